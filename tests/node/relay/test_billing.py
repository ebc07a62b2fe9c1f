"""Bills against what the O-DUs saw, worked out here with no help from the contracts."""

import json
import subprocess
import sys
from collections import Counter

import pytest

from bcpfs import Emulator, Rules, Scenario, settle
from benchmarks import membership
from tests.waiting import until


async def test_two_regions_are_billed_what_their_grants_cost(host):
    rules = Rules(deadline_ms=10_000, epoch_slots=7)
    cluster = await host(operators=2, regions=2, rules=rules, bandwidth_hz=1_400_000)
    await cluster.odu("op2").accounting.set_price(23)
    edges = [service.chain for node in cluster.nodes.values() for service in node.services.values()]
    await until(lambda: all(edge.state.config.directive for edge in edges))
    seen, endpoints = [], [cluster.endpoint(name) for name in cluster.names]
    shape = {"operators": 2, "users": 2, "regions": 2, "bandwidth_hz": 1_400_000}
    scenario = Scenario(**shape, slots=20, lockstep=True)
    result = await Emulator(cluster.genesis, endpoints, scenario, observer=seen.append).run()
    books = await settle(cluster)

    spent, earned = Counter(), Counter()
    for outcome in seen:
        cost = {"op1": 10, "op2": 23}[outcome.operator] * 50 * 14 // 10
        spent[outcome.grant.user] += cost
        earned[outcome.operator] += cost
    accounts = await cluster.odu("op1").accounting.accounts()
    assert {account.user: -account.balance for account in accounts} == spent
    assert {operator.name: operator.earned for operator in books.operators} == earned
    assert books.anchored_slots == result.certified_slots == 40
    assert sum(operator.net for operator in books.operators) == 0


@pytest.mark.slow
def test_the_demo_settles_two_regions():
    command = [sys.executable, "-m", "bcpfs", "demo", "--regions", "2", "--slots", "200", "--json"]
    result = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    books, served = result["settlement"], sum(one["on_time"] for one in result["operators"])
    assert books["anchored_slots"] == result["certified_slots"] > 0
    assert books["charged"] == books["earned"] == served * 10 * 50


@pytest.mark.slow
async def test_a_fifth_process_joins_under_load_and_earns_and_a_founder_leaves(tmp_path):
    figures = await membership.measure(tmp_path / "cluster")
    assert 0 < figures["newcomer_earned"] <= 500 * figures["newcomer_grants"]
