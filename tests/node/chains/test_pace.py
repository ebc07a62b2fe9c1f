"""Slot numbers against real time."""

import dataclasses

import pytest
from msgspec.structs import replace

from bcpfs import ApiError, Rules, UserCsi
from bcpfs_contracts.common.events import RefusedError
from bcpfs_ledger.encoding import MAX_COUNT
from bcpfs_node.chains.pace import SlotPace
from tests.contracts.edge_chain.pool import Pool
from tests.node.serving import PATIENT

UNIX_S = 1.8e9


class Region:
    """As op1's node sees it, with 50 ms slots."""

    def __init__(self, **rules):
        self.state = Pool(1, **rules).state
        self.pace = SlotPace("op1", self.state, 0)

    def at(self, now_s, **slots):
        progress = replace(self.state.progress, last_slots=self.state.progress.last_slots | slots)
        self.state = dataclasses.replace(self.state, progress=progress)
        self.pace.note(self.state, now_s)
        return self.pace.region_slot(self.state, now_s, UNIX_S)

    def takes(self, now_s, slot):
        try:
            self.pace.check(self.state, slot, now_s, UNIX_S)
        except RefusedError:
            return False
        return True


def test_one_operator_ahead_is_followed_only_as_far_as_time_has_passed():
    region = Region()
    assert region.at(1, op1=20, op2=20, op4=25) == 20
    assert region.at(1.3) == 25
    assert region.at(100, op4=10**6) == 20


def test_in_instant_mode_those_who_come_back_join_the_one_that_went_on():
    region = Region(mode="instant")
    assert region.at(1, op1=20, op2=20, op4=10**6) == 20
    assert region.at(2.1) == 10**6
    assert region.at(2.2, op4=MAX_COUNT) == 20


def test_an_odu_alone_may_start_anywhere_but_cannot_outrun_the_clock():
    region, first = Region(), int(UNIX_S * 20)
    assert region.takes(0, first) and not region.takes(0, 2 * first)
    region.at(0, op1=first)
    for step in range(1, 41):
        assert region.takes(0, first + step)
        region.at(0, op1=first + step)
    assert not region.takes(0, first + 41)
    assert region.takes(3600, first + 72_000)


def test_a_block_that_comes_late_does_not_hold_the_clock_back():
    region = Region()
    region.at(1, op1=20, op2=20)
    region.at(61, op1=21, op2=21)
    assert region.takes(61, 1221) and not region.takes(61, 1400)


@pytest.mark.parametrize("rules", [PATIENT, Rules(slot_ms=1000, deadline_ms=1)])
async def test_among_three_operators_the_last_slot_there_is_closes_nothing(host, rules):
    cluster = await host(operators=3, rules=rules)
    with pytest.raises(ApiError, match="far ahead of real time"):
        await cluster.odu("op3").report("r1", [UserCsi("ue-1", cqi=9)], slot=MAX_COUNT)
    assert (await cluster.odu("op1").region("r1")).next_slot == 1
