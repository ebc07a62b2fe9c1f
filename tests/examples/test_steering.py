"""Steering's test vectors, and the controller in JavaScript."""

import asyncio
import json
import runpy
import shutil
import subprocess
from pathlib import Path

import msgspec
import pytest

from bcpfs import Cells, CertifiedCrowds, Genesis, Rules, SteeringCore
from bcpfs_contracts.common.events import Crowds
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_ledger.encoding import decode, encode
from bcpfs_node.schema.steering import SteeringRequest

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
VECTORS = json.loads((EXAMPLES / "steering-vectors.json").read_text())
GENESIS = Genesis.from_json(json.dumps(VECTORS["genesis"]))
ANSWER = msgspec.convert(VECTORS["answer"], CertifiedCrowds, str_keys=True)
needs_node = pytest.mark.skipif(not shutil.which("node"), reason="Node.js is not installed")


def test_the_request_is_signed_as_those_bytes():
    request = msgspec.convert(VECTORS["request"], SteeringRequest)
    report = request.packed("op1", EdgeState.at_genesis(GENESIS, "r1"))
    assert encode(report).hex() == VECTORS["signed_body"]


def test_the_answer_is_certified_by_the_verifier_that_uses_nothing_of_ours(tmp_path):
    example = runpy.run_path(str(EXAMPLES / "verify_grant.py"))
    (tmp_path / "v1/chains/r1").mkdir(parents=True)
    (tmp_path / "v1/chains/r1/transitions").write_text('{"transitions": []}')
    genesis = json.loads(json.dumps(VECTORS["genesis"]), object_hook=example["with_bytes"])
    event = example["verify_event"](genesis, "r1", VECTORS["answer"]["proof"], str(tmp_path))
    assert event["tolls"]["op2"]["op1"] / 1000 == ANSWER.tolls["op2"]["op1"] > 0
    assert CertifiedCrowds.of("r1", GENESIS.rules, ANSWER.proof) == ANSWER


@pytest.mark.parametrize("case", VECTORS["placements"], ids=lambda case: case["shows"])
def test_the_core_gives_each_placement(case):
    core, heard = SteeringCore("op1", GENESIS.rules), case["heard"]
    core.accept(decode(ANSWER.proof.event, Crowds), 0)
    keys = [{"operator": one["operator"], "id": one["id"]} for one in heard]
    cells = Cells([one["operator"] for one in heard], [one["id"] for one in heard])
    present = keys.index(case["present"]) if case["present"] else -1
    given = ([[one["rate_bps"] for one in heard]], case["age_s"], [present], [case["user_id"]])
    assert core.scores(cells, *given)[0] == pytest.approx(case["scores"], abs=1)
    assert core.place(cells, *given)[0] == (-1 if case["best"] is None else case["best"])


@needs_node
def test_the_javascript_gives_each_placement():
    script = f"""
        import {{ place }} from "{(EXAMPLES / "controller.mjs").as_uri()}";
        const {{ answer, placements }} = {json.dumps(VECTORS)};
        console.log(JSON.stringify(placements.map(({{ heard, present, user_id, age_s }}) => {{
            const figures = age_s < answer.valid_s ? answer : null;
            return heard.indexOf(place(figures, "op1", heard, present, answer.weights[user_id]));
        }})));
    """
    printed = subprocess.check_output(["node", "--input-type=module"], input=script.encode())
    expected = [-1 if one["best"] is None else one["best"] for one in VECTORS["placements"]]
    assert json.loads(printed) == expected


@needs_node
async def test_the_javascript_runs_on_a_live_cluster_until_it_is_paid(host):
    rules = Rules(mode="steering", fairness="operators", slot_ms=100, deadline_ms=10_000)
    cluster = await host(rules=rules)
    operators = [
        f"{name},{cluster.endpoint(name).url},{cluster.node(name).path / 'tokens/odu'}"
        for name in cluster.names
    ]
    process = await asyncio.create_subprocess_exec(
        "node", EXAMPLES / "controller.mjs", *operators, stdout=subprocess.PIPE
    )
    try:
        printed, _ = await asyncio.wait_for(process.communicate(), 120)
    finally:
        if process.returncode is None:
            process.kill()
    assert process.returncode == 0
    books = await cluster.odu("op1").accounting.settlement()
    earnings = ", ".join(f"{one.name} earned {one.earned}" for one in books.operators)
    assert printed.decode().splitlines()[-1].endswith(earnings)
    assert all(one.earned for one in books.operators)
    # Each user fetches 1 Mbit in a slot of 100 ms, at 20 to 80 Mbit/s.
    pool = await cluster.odu("op1").fairness("r1")
    assert all(0.1 < one.airtime_ppm / 250_000 < 1 for one in pool.operators)
