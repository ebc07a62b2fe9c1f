"""Controllers and the JSON route on live nodes."""

import asyncio
from contextlib import AsyncExitStack

import numpy as np
import pytest
from msgspec.structs import replace

from bcpfs import (
    ApiError,
    Blueprint,
    Cells,
    Cluster,
    Controller,
    InputError,
    Rules,
    SetRules,
    SteeringCore,
    verify_line,
)
from bcpfs.audit import audit
from bcpfs_contracts.common.transactions import SteeringReport
from bcpfs_ledger.errors import VerificationError
from tests.node.serving import enact
from tests.waiting import until

STEERING = Rules(mode="steering", fairness="operators", slot_ms=1000, deadline_ms=10_000)
ROUTE = "/v1/regions/r1/steering"
HEARD = {("op1", 7): 1e6, ("op2", 7): 2e6}


async def opened(stack, cluster):
    return [
        await stack.enter_async_context(Controller(cluster.odu(k), "r1")) for k in cluster.names
    ]


async def end_slot(controllers):
    for one in controllers:
        one.end_slot({7: 0.5})
    await asyncio.gather(*(one.ready() for one in controllers))


def serve(host, home, user_id):
    host.hosted(home.operator, 0.05, 100_000)
    home.received(user_id, (host.operator, 7), 100_000, 0.05, 2e6)


async def test_guests_are_placed_admitted_billed_proved_and_audited(host):
    cluster = await host(rules=STEERING)
    async with AsyncExitStack() as stack:
        controllers = op1, op2, *_ = await opened(stack, cluster)
        assert op1.place(1, HEARD) == ("op1", 7) and not op2.admits("op1")
        await end_slot(controllers)
        assert op1.place(1, HEARD) == ("op2", 7) and op2.admits("op1")
        assert op1.place(1, {("op2", 8): 1e9}) is op1.place(1, {}) is None
        for _ in range(4):
            serve(op2, op1, 1)
            await end_slot(controllers)
        serve(op2, op1, 2)  # Closing reports it.
        await asyncio.gather(*(one.close() for one in controllers))
    client = cluster.odu("op1")
    assert (await client.crowds("r1")).debts_s["op2"]["op1"] == pytest.approx(0.25, abs=0.01)
    await client.accounting.settle("r1")
    lines = [line async for line in client.accounting.statement()]
    assert {(one.operator, one.user): one.delivered_bits for one in lines} == {
        ("op2", "op1"): 500_000,
        ("op1", "ue-1"): 400_000,
        ("op1", "ue-2"): 100_000,
    }
    (owed,) = (await client.accounting.settlement()).positions
    assert (owed.debtor, owed.creditor, owed.amount) == ("op1", "op2", 2500)
    for line in lines:
        proved = verify_line(cluster.genesis, await client.accounting.proof(line.line))
        assert proved.payment.cost == sum(slot.cost for slot in proved.slots) == line.cost
    await cluster.wait_level()
    assert (await asyncio.to_thread(audit, [cluster.node("op1").path])).ok


async def test_with_the_chain_away_users_go_home_and_afterwards_all_is_billed_once(host):
    cluster = await host(operators=2, rules=replace(STEERING, slot_ms=100, deadline_ms=50))
    async with AsyncExitStack() as stack:
        controllers = op1, op2 = await opened(stack, cluster)
        for _ in range(2):
            await end_slot(controllers)
        await cluster.halt("op2")
        for _ in range(3):
            serve(op2, op1, 1)
            op1.end_slot({7: 0})
            op2.end_slot({7: 0})
            await asyncio.sleep(0)
        await until(lambda: not (op1.is_pooled or op2.is_pooled))
        assert op1.place(1, HEARD, present=("op2", 7)) == ("op1", 7) and not op2.admits("op1")
        await cluster.run("op2")
        await asyncio.gather(op1.ready(), op2.ready())
    (owed,) = (await cluster.odu("op1").accounting.settle("r1")).positions
    assert owed.amount == 1500


async def test_the_json_route_refuses_each_bad_report_with_its_cause(host):
    cluster = await host(operators=1, rules=STEERING)

    async def post(**fields):
        body = {"slot": 6, "cells": [{"id": 7, "crowd": 40}], **fields}
        return await cluster.odu("op1").transport.request("POST", ROUTE, dict, body=body)

    answer = await post(slot=5, users={"ue-1": 8})
    assert answer["cells"] == {"op1": [{"id": 7, "crowd": 4}]} and answer["valid_s"] == 10
    many = [{"id": id, "crowd": 0} for id in range(1025)]
    for fields, status, words in (
        ({"slot": 5}, 409, "slot 5 is stale"),
        ({"slot": 10**15}, 422, "far ahead of real time"),
        ({"cells": many}, 422, "length <= 1024"),
        ({"cells": many[:1] * 2}, 422, "repeated"),
        ({"cells": [{"id": 1, "crowd": float("nan")}]}, 422, "crowd"),
        ({"hosted": {"op1": {"airtime_s": 250, "bits": 1}}}, 422, "more airtime than 1 cells"),
        ({"hosted": {"op9": {"airtime_s": 0, "bits": 1}}}, 422, "op9 holds no spectrum"),
        ({"received": {"op1": {"bits": 1}}}, 422, "waited_s"),
        ({"users": {"bob": 1}}, 422, "op1 has no user bob"),
    ):
        with pytest.raises(ApiError, match=words) as refusal:
            await post(**fields)
        assert refusal.value.status == status, words
    assert (await post(cells=many[:1024]))["height"] == answer["height"] + 1


async def test_both_ways_to_report_reach_a_region_in_a_worker(tmp_path):
    blueprint = Blueprint(operators=1, workers=1, rules=STEERING)
    async with (
        Cluster.create(tmp_path / "net", blueprint) as cluster,
        cluster.client("op1") as client,
    ):
        await client.transport.request("POST", ROUTE, dict, body={"slot": 1, "cells": []})
        async with Controller(client, "r1") as controller:
            await end_slot([controller])
            assert [cell.id for cell in (await client.crowds("r1")).cells["op1"]] == [7]


async def test_a_controller_follows_a_vote_into_steering_and_out_again(host):
    cluster = await host(operators=1)
    client = cluster.odu("op1")

    async def vote(mode):
        await enact(cluster, SetRules("r1", mode, "operators"), ["op1"])
        await until(
            lambda: (
                (cluster.nodes["op1"].services["r1"].chain.state.config.rules.mode or "paper")
                == mode
            )
        )

    with pytest.raises(InputError, match="not in steering mode"):
        await Controller(client, "r1").open()
    with pytest.raises(ApiError, match="no crowds or tolls"):
        await client.crowds("r1")
    await vote("steering")
    async with Controller(client, "r1") as controller:
        await end_slot([controller])
        await vote("paper")
        await end_slot([controller])
    assert (controller.certified, controller.refused, controller.mode) == (
        1,
        {"conflict": 1},
        "paper",
    )


async def test_old_figures_cannot_pass_for_the_answer_to_a_report(host):
    cluster = await host(operators=1, rules=STEERING)
    client, service = cluster.odu("op1"), cluster.nodes["op1"].services["r1"]
    old = await service.submit_service(SteeringReport(1))

    async def replay(report):
        return old

    service.submit_service = replay
    with pytest.raises(VerificationError, match="from before slot 2"):
        await client.report_steering("r1", SteeringReport(2))


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda core, cells: core.place(cells, [[np.nan]], 0), "a rate must be finite"),
        (lambda core, cells: core.place(cells, [[1, 2]], 0), "a rate for each"),
        (lambda core, cells: core.note_hosted("op2", -1, 0), "not negative"),
        (lambda core, cells: core.note_received(cells, [0], [np.inf], [1], [1]), "bits must be"),
        (lambda core, cells: core.note_received(cells, [-1], [1], [1], [1]), "not one of the 1"),
        (lambda core, cells: core.note_received(cells, [0], [1], [1], [1], [-1]), "a user's id"),
        (lambda core, cells: core.note_received(cells, [0], [1], [1], [1], ["bob"]), "a user's id"),
        (lambda core, cells: core.report(1, ["a"], [0]), "a whole number"),
        (lambda core, cells: core.report(1, [1, 2], [0]), "one crowd"),
        (lambda core, cells: core.report(1, range(1025), np.zeros(1025)), "at most 1024"),
    ],
)
def test_the_core_names_what_is_wrong_with_an_input_and_keeps_none_of_it(use, words):
    core = SteeringCore("op1", STEERING)
    with pytest.raises(InputError, match=words):
        use(core, Cells(["op1"], [0]))
    assert not core.has_unreported


def test_ten_thousand_busy_users_are_each_billed_within_minutes_in_small_reports():
    core, users = SteeringCore("op1", replace(STEERING, slot_ms=250)), np.arange(1, 10_001)
    ones, billed = np.ones(len(users)), []
    core.note_received(Cells(["op1"], [0]), 0 * users, ones, ones, ones, users)
    for slot in range(1, 4 * 60 * 15):
        billed += (report := core.report(slot, [], [])).users
        assert len(report.users) <= 9
    assert [one.user_id for one in billed] == users.tolist()
