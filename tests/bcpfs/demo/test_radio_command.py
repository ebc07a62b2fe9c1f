"""`bcpfs radio`, and how it finds the nodes."""

import asyncio
import json
import os
import sys

import pytest

from bcpfs import Blueprint, Cluster, InputError, Rules, VerificationError
from bcpfs.cluster.founding import deadline_ms
from bcpfs.demo import endpoints
from bcpfs_radio.live.emulator import Emulator


@pytest.fixture
def cluster(tmp_path):
    founded = Cluster.create(tmp_path / "cluster", Blueprint(operators=1))
    yield founded
    founded.ports.release()


async def radio(*arguments, **variables):
    command = [sys.executable, "-m", "bcpfs", "radio", "--lockstep", *map(str, arguments)]
    process = await asyncio.create_subprocess_exec(
        *command, stdout=asyncio.subprocess.PIPE, env={**os.environ, **variables}
    )
    output, _ = await process.communicate()
    assert process.returncode == 0
    return output.decode()


@pytest.mark.slow
async def test_it_waits_for_the_nodes_and_needs_only_genesis_urls_and_tokens(cluster):
    node = cluster.node("op1")
    flags = ["--genesis", cluster.folder / "genesis.json", "--node", f"op1={node.url()}"]
    early = asyncio.create_task(
        radio(*flags, "--users", 3, "--slots", 5, "--json", BCPFS_TOKEN_OP1=node.token("odu"))
    )
    async with cluster:
        result = json.loads(await early)
        assert (result["users"], result["certified_slots"]) == (["ue-1", "ue-2", "ue-3"], 5)
        text = await radio(cluster.folder, "--slots", 5)
    assert "1 operator, 3 users" in text
    assert "5 certified, 100% of grants on time" in text


async def test_it_gives_up_when_no_node_answers(cluster):
    emulator = Emulator(cluster.genesis, [cluster.endpoint("op1")], wait_s=0)
    with pytest.raises(VerificationError, match="after 0 s: no node answered: cannot reach op1"):
        await emulator.run()


@pytest.mark.parametrize(
    ("nodes", "tokens", "cause"),
    [
        (["op1"], [], "--node takes OPERATOR=URL"),
        (["op1=127.0.0.1:8101"], [], "is not a node's URL"),
        (["op1=http://127.0.0.1:port"], [], "is not a node's URL"),
        (["op1=http://127.0.0.1", "op1=http://127.0.0.1"], [], "given twice for op1"),
        (["op-1=http://127.0.0.1"], [], "set BCPFS_TOKEN_OP_1"),
        (["op1=http://127.0.0.1"], ["op2=token"], "op2 has a --token-file but no --node"),
        (["op1=http://127.0.0.1"], [f"op1={__file__}"], "must hold one token"),
    ],
)
def test_a_wrong_flag_is_refused_with_its_cause(cluster, nodes, tokens, cause):
    with pytest.raises(InputError, match=cause):
        endpoints.from_flags(cluster.folder / "genesis.json", nodes, tokens, None)


@pytest.mark.slow
async def test_it_takes_the_mode_the_slot_and_unequal_operators_from_the_network(tmp_path):
    rules = Rules(slot_ms=60, deadline_ms=deadline_ms(60, lockstep=True), mode="instant")
    blueprint = Blueprint(operators=2, users=(1, 3), rules=rules)
    async with Cluster.create(tmp_path / "c", blueprint) as cluster:
        text = await radio(cluster.folder, "--slots", 5, "--tti-ms", 3)
    assert "4 users, 60 ms slots in lockstep, instant mode, 3 ms TTIs" in text
    assert "5 certified, 100% of TTIs on valid weights" in text
