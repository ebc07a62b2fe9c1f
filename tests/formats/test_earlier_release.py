"""This release beside the real one before it, which is taken from the git history."""

import asyncio
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from bcpfs import AddRegion, Holding, Rules, run_audit, settle
from bcpfs_contracts.common import legacy
from bcpfs_contracts.common.directives import Directive
from bcpfs_contracts.common.events import EpochClosed
from bcpfs_contracts.common.transactions import Body, EdgeCall
from bcpfs_contracts.global_chain.calls import GlobalCall
from tests.formats.shapes import described
from tests.node.serving import enact, serve
from tests.releases import Mixed
from tests.waiting import until

NAMES = ("op1", "op2", "op3", "op4")
NEW, OLD = {"global": 2, "r1": 2}, {"global": 1, "r1": 1}


def in_earlier(release, script, *arguments):
    """Run one of this folder's scripts on the earlier release's packages."""
    path = Path(__file__).with_name(script)
    command = [sys.executable, "-P", path, *map(str, arguments)]
    environment = {**os.environ, "PYTHONPATH": str(release.parent)}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=120)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_version_1_reads_exactly_the_inputs_that_the_earlier_release_reads(earlier_release):
    kinds = (Body, EdgeCall, GlobalCall, Directive, EpochClosed)
    ours = [described(legacy.shape_of(kind)) for kind in kinds]
    assert ours == in_earlier(earlier_release, "shapes.py")
    assert ours != [described(kind) for kind in kinds]


@pytest.mark.slow
@pytest.mark.parametrize("fairness", ["users", "operators"])
@pytest.mark.parametrize("mode", ["paper", "instant"])
async def test_the_earlier_client_verifies_what_a_new_network_gives(
    host, earlier_release, mode, fairness
):
    cluster = await host(operators=2, rules=Rules(deadline_ms=10_000, mode=mode, fairness=fairness))
    holdings = (Holding("op1", 10**6), Holding("op2", 10**6))
    await enact(cluster, AddRegion("east", holdings), ("op1", "op2"))
    await until(lambda: all("east" in node.chains for node in cluster.nodes.values()))
    await cluster.wait_ready()
    seen = await asyncio.to_thread(in_earlier, earlier_release, "odu.py", cluster.folder, mode)
    assert seen["version"] == "0.1.0" and cluster.genesis.protocol == 2
    assert seen["network_id"] == cluster.genesis.network_id.hex()
    assert seen["verified"] == {"r1": 8, "east": 8} and seen["proved_slots"] > 0


@pytest.fixture
async def mixed(tmp_path, earlier_release):
    made = []

    def found(**settings):
        made.append(Mixed.found(tmp_path / "cluster", earlier_release, **settings))
        return made[0]

    yield found
    await made[0].close()


async def assert_goes_on_without_blame(cluster, operators=NAMES):
    await serve(cluster, 3, operators=operators)
    for node in cluster.nodes.values():
        assert not node.mesh.offences and not node.global_chain.state.barred
        assert not any(chain.evidence for chain in node.chains.values())


@pytest.mark.slow
async def test_one_can_go_back_until_the_last_operator_has_upgraded(mixed):
    cluster = mixed(protocol=1)
    cluster.run_earlier("op3", "op4")
    await cluster.run("op1", "op2")
    await cluster.wait_ready(NAMES)
    await assert_goes_on_without_blame(cluster)
    status = await cluster.odu("op1").status()
    assert status.peer_versions == {"op2": "0.2.0", "op3": "0.1.0", "op4": "0.1.0"}

    await cluster.halt("op2")
    cluster.run_earlier("op2")
    await cluster.upgrade("op3")
    await cluster.upgrade("op4")
    await cluster.wait_ready(NAMES)
    await assert_goes_on_without_blame(cluster)
    assert cluster.protocols("op1") == OLD and "misbehaves" not in cluster.log("op2")

    await cluster.upgrade("op2")
    await until(lambda: all(cluster.protocols(name) == NEW for name in NAMES))
    await assert_goes_on_without_blame(cluster)
    await settle(cluster)
    await cluster.halt("op2")
    assert run_audit([cluster.node("op2").path]).ok
    cluster.run_earlier("op2")
    assert await cluster.children["op2"].wait() == 2
    assert "has format version 2, and this release reads version 1" in cluster.last_words("op2")


@pytest.mark.slow
async def test_a_vote_leaves_a_laggard_behind_which_says_so_and_is_not_blamed(mixed):
    cluster = mixed(protocol=1)
    cluster.run_earlier("op4")
    await cluster.run(*NAMES[:3])
    await cluster.wait_ready(NAMES)
    await cluster.odu("op1").governance.vote_for_protocol()
    await cluster.halt("op1")
    await cluster.run("op1")
    await cluster.wait_ready(NAMES)
    await cluster.odu("op2").governance.vote_for_protocol()
    await until(lambda: cluster.nodes["op3"].adopter.consenting == ["op1", "op2"])
    assert cluster.protocols("op3") == OLD

    await cluster.odu("op3").governance.vote_for_protocol()
    await until(lambda: all(cluster.protocols(name) == NEW for name in NAMES[:3]))

    async def says_so():
        return "too old for the network" in ((await cluster.odu("op4").status()).link_trouble or "")

    await until(says_so)
    assert "op4 runs release 0.1.0" in (await cluster.odu("op1").status()).link_trouble
    await assert_goes_on_without_blame(cluster, NAMES[:3])
    assert "misbehaves" not in cluster.log("op4")

    await cluster.upgrade("op4")
    await cluster.wait_ready(NAMES)
    await until(lambda: cluster.protocols("op4") == NEW)
    await assert_goes_on_without_blame(cluster)


@pytest.mark.slow
async def test_a_region_that_needs_the_laggard_goes_on_at_its_version(mixed):
    cluster = mixed(protocol=1, regions=2, serving={"r2": ["op3", "op4"]})
    cluster.run_earlier("op4")
    await cluster.run(*NAMES[:3])
    await cluster.wait_ready(NAMES)
    for name in NAMES[:3]:
        await cluster.odu(name).governance.vote_for_protocol()
    await until(lambda: cluster.protocols("op3") == {**NEW, "r2": 1})
    assert len(await serve(cluster, 3, "r2", ("op3", "op4"))) == 6
    await cluster.upgrade("op4")
    await until(lambda: cluster.protocols("op3") == cluster.protocols("op4") == {**NEW, "r2": 2})
    await cluster.wait_ready(NAMES)
    await assert_goes_on_without_blame(cluster)


@pytest.mark.slow
async def test_an_earlier_node_in_a_new_network_is_told_that_it_is_too_old(mixed):
    cluster = mixed()
    cluster.run_earlier("op4")
    await cluster.run(*NAMES[:3])
    await until(lambda: "too old for the network's protocol version 2" in cluster.log("op4"))
    await assert_goes_on_without_blame(cluster, NAMES[:3])
