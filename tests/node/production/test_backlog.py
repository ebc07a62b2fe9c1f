"""A leader near the limit of its machine, on a clock that the test moves."""

from itertools import chain, cycle, repeat

import pytest

from bcpfs_ledger.blocks import Block
from bcpfs_node.production.paper_slots import Backlog
from tests.node.production.test_metering import NAMES, Region


def play(cycles_ms, slots=200):
    """Each certified slot's latency, and the witness's complaints. A block takes its cycle."""
    region, latencies_ms, in_flight = Region(), {}, None
    for region.now_ms in range(1, 50 * slots + 500):
        now_ms = region.now_ms
        for name in NAMES if now_ms % 50 == 0 and now_ms <= 50 * slots else ():
            region.send(name, region.report(now_ms // 50), is_watched=name == "op2")
        if in_flight and now_ms >= in_flight[0]:
            region.certify(in_flight[1])
            slot, in_flight = region.intake.state.closed_slot, None
            latencies_ms[slot] = now_ms - 50 * slot
        if not in_flight and (transactions := region.builder.take(region.intake, now_ms)[0]):
            region.watchdog.on_proposed(now_ms)
            block = Block(len(region.blocks) + 1, bytes(32), tuple(transactions))
            in_flight = (now_ms + next(cycles_ms), block)
        region.complaints.add(region.watchdog.complaint(now_ms))
    return latencies_ms, region.complaints - {None}


def crowded():
    """One stall, after which blocks take nearly a whole slot."""
    return chain(repeat(35, 40), [90], cycle([50] * 15 + [38]))


def on_time(latencies_ms):
    return sum(ms <= 50 for ms in latencies_ms.values())


def test_giving_up_one_slot_puts_those_after_a_stall_on_time_again(monkeypatch):
    latencies_ms, complaints = play(crowded())
    assert (on_time(latencies_ms), len(latencies_ms), complaints) == (197, 199, set())
    monkeypatch.setattr(Backlog, "passes_over", lambda *_: False)
    assert on_time(play(crowded())[0]) < 170


@pytest.mark.parametrize("usual_ms", [8, 24])
def test_short_blocks_catch_up_and_lose_no_slot(usual_ms):
    latencies_ms, _ = play(chain(repeat(usual_ms, 40), [70], repeat(usual_ms)))
    assert len(latencies_ms) == 200


def test_no_slot_is_given_up_where_none_can_be_on_time(monkeypatch):
    latencies_ms, _ = play(repeat(60))
    monkeypatch.setattr(Backlog, "passes_over", lambda *_: False)
    assert play(repeat(60))[0] == latencies_ms


def test_a_slot_that_was_passed_over_is_certified_if_it_is_the_last():
    (skipped,) = set(range(1, 201)) - play(crowded())[0].keys()
    latencies_ms, _ = play(crowded(), slots=skipped)
    assert latencies_ms[skipped] >= 100 and len(latencies_ms) == skipped
