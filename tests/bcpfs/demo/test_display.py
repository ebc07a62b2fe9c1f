"""The live view and the summary, on made-up results."""

import pytest
from msgspec.structs import asdict, replace

from bcpfs.demo.run import ChainState, DemoResult, NodeState
from bcpfs.demo.summary import summary
from bcpfs.demo.view import screen
from bcpfs_radio.live.results import LatencyPercentiles, OperatorResult, RadioResult
from bcpfs_radio.scenario.settings import Scenario
from bcpfs_radio.world import build_world


def made_up(users):
    world = build_world(Scenario(operators=2, users=users))
    return world, RadioResult(
        slots=10_000,
        users=world.users,
        homes=["op1"] * users + ["op2"] * users,
        throughput_kbps=[30.0, 5.0] * users,
        isolated_throughput_kbps=[20.0, 10.0] * users,
        pooling_gain=None,
        certified_slots=10_000,
        on_time_fraction=19_999 / 20_000,
        realised_rate_fraction=0.9,
        latency_ms=LatencyPercentiles(5, 9, 12),
        operators=[OperatorResult(name="op1"), OperatorResult(name="op2")],
        dropped_bits=0,
        duration_s=500,
        notes=[],
    )


def text_of(lines):
    return ["".join(segment.text for segment in line) for line in lines]


@pytest.mark.parametrize(("width", "height"), [(80, 23), (30, 14), (200, 60), (80, 5)])
@pytest.mark.parametrize("users", [1, 10, 5000])
def test_the_view_fits_the_terminal(users, width, height):
    world, result = made_up(users)
    lines = text_of(screen(world, result, result, width, height))
    assert len(lines) <= height
    assert max(map(len, lines)) <= width


def test_the_view_says_who_has_been_on_local_pf_since_the_last_frame():
    world, before = made_up(1)
    counts = [OperatorResult(name="op1", on_time=10), OperatorResult(name="op2", failed=10)]
    text = "\n".join(text_of(screen(world, before, replace(before, operators=counts), 80, 24)))
    assert "op1 pooled  op2 alone" in text
    assert "99.9% of grants on time" in text


def test_the_summary_names_nodes_that_are_down_or_disagree():
    world, result = made_up(1)
    nodes = [NodeState(f"op{k}", 7, h, [ChainState("r1", 7, h)]) for k, h in enumerate("aab", 1)]
    down = NodeState("op4", None, None, [])
    result = DemoResult(**asdict(result), nodes=[*nodes, down], settlement=None)
    text = summary(world, result)
    assert "op1, op2 at height 7 of r1, state a" in text
    assert "op4 is down" in text
    assert result.disagreement() == "nodes disagree on the state of r1 at height 7"
    assert replace(result, nodes=nodes[:2]).disagreement() is None


def test_a_nodes_error_cannot_steer_the_terminal():
    world, result = made_up(1)
    result.operators[0] = OperatorResult(name="op1", failed=1, last_error="\x1b[2Jgone")
    assert "the last:  [2Jgone" in summary(world, result)
