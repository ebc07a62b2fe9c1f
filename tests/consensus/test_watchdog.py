"""A follower's judgement of its leader, at 50 ms slots with a deadline of 25 ms."""

import pytest

from bcpfs.cluster.founding import Blueprint, genesis_of
from bcpfs_consensus.detectors.watchdog import Pace, Watchdog
from bcpfs_contracts.common.transactions import Report
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.edge_chain.transition import EDGE_MACHINE
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.keys import SigningKey
from bcpfs_node.production.allowances import edge_intake
from bcpfs_node.production.inputs import PendingInput, inputs_of

NAMES = Blueprint().names


def report(operator, slot):
    return Transaction(operator, encode(Report(slot, b"", b"")), bytes(64))


class Follower:
    """op1, whose own timer fires `lag_ms` late."""

    def __init__(self, lag_ms=0):
        keys = {name: SigningKey.generate() for name in NAMES}
        genesis = genesis_of(Blueprint(), keys, dict.fromkeys(NAMES, "127.0.0.1:1"))
        self.state, self.height = EdgeState.at_genesis(genesis, "r1"), 0
        self.watchdog = Watchdog(600, Pace(50, 25))
        self.watchdog.lag_ms = lag_ms

    def send(self, slot, operator="op1", late_ms=0):
        """Another operator's report is a plea."""
        intake, now_ms = edge_intake(self.state), 50 * slot + late_ms
        item = PendingInput.of(report(operator, slot), intake, now_ms)
        if self.watchdog.is_new(item, intake):
            self.watchdog.watch(item, intake, now_ms, is_own=operator == "op1")

    def see_block(self, slot, operators, held_ms, certifying_ms=5):
        self.height, now_ms = self.height + 1, 50 * slot + held_ms
        block = Block(self.height, bytes(32), tuple(report(name, slot) for name in operators))
        self.watchdog.on_proposed(now_ms)
        taken = inputs_of(block, edge_intake(self.state))
        self.state = EDGE_MACHINE.apply(self.state, block)[0]
        self.watchdog.on_certified(taken, edge_intake(self.state), now_ms + certifying_ms)
        return self.watchdog.complaint(now_ms + certifying_ms)

    def first_complaint(self, operators=NAMES, held_ms=2, certifying_ms=5, plea_ms=None):
        for slot in range(1, 100):
            self.send(slot)
            if plea_ms is not None:
                self.send(slot, "op4", plea_ms)
            if self.see_block(slot, operators, held_ms, certifying_ms):
                return slot
        return None


def test_a_leader_that_waits_for_the_deadline_is_left_alone():
    assert Follower().first_complaint(held_ms=26) is None


@pytest.mark.parametrize("lag_ms", [0, 20])
def test_a_censor_is_voted_against_within_a_second_however_busy_we_are(lag_ms):
    assert Follower(lag_ms).first_complaint(operators=NAMES[1:]) <= 20


def test_late_blocks_count_against_the_leader_unless_we_are_late_ourselves():
    assert Follower().first_complaint(held_ms=46) <= 20
    assert Follower(lag_ms=5).first_complaint(held_ms=46) <= 20
    assert Follower(lag_ms=10).first_complaint(held_ms=46) is None
    assert Follower(lag_ms=10).first_complaint(held_ms=100) <= 20


def test_a_chain_that_cannot_keep_up_does_not_blame_its_leader():
    assert Follower().first_complaint(held_ms=100, certifying_ms=30) is None
    assert Follower().first_complaint(NAMES[1:], held_ms=100, certifying_ms=30) is None


def test_slow_certificates_are_no_cover_for_censoring_a_block_that_comes_in_time():
    assert Follower().first_complaint(NAMES[1:], held_ms=2, certifying_ms=30) <= 20


def test_a_witness_holds_the_leader_to_a_prompt_plea_but_not_to_one_timed_to_miss_the_block():
    assert Follower().first_complaint(NAMES[:3], held_ms=25, plea_ms=1) <= 20
    assert Follower().first_complaint(NAMES[:3], held_ms=25, plea_ms=24) is None


def test_a_follower_that_is_served_first_still_minds_that_the_others_are_served_late():
    follower = Follower()
    for slot in range(1, 21):
        follower.send(slot)
        follower.send(slot, "op4")
        follower.see_block(slot, NAMES[:1], held_ms=1, certifying_ms=1)
        if cause := follower.see_block(slot, NAMES[1:], held_ms=47, certifying_ms=1):
            break
    assert "reports of op4" in cause


@pytest.mark.parametrize(("one_in", "is_deposed"), [(2, True), (3, True), (5, False)])
def test_leaving_out_a_part_of_the_reports_is_censorship_too(one_in, is_deposed):
    follower, causes = Follower(), []
    for slot in range(1, 200):
        follower.send(slot)
        causes.append(follower.see_block(slot, NAMES[slot % one_in == 0 :], held_ms=2))
    assert any(causes) == is_deposed


def test_a_backlog_skipped_by_one_block_is_one_omission():
    follower = Follower()
    for slot in range(1, 15):
        follower.send(slot)
    assert follower.see_block(14, NAMES[1:], held_ms=2) is None


@pytest.mark.parametrize(("lag_ms", "patient_ms", "late_ms"), [(0, 700, 800), (45, 1200, 1400)])
def test_a_stalling_leader_gets_more_time_from_a_starved_follower(lag_ms, patient_ms, late_ms):
    follower = Follower(lag_ms)
    follower.send(1)
    assert follower.watchdog.complaint(50 + patient_ms) is None
    assert "not ordered" in follower.watchdog.complaint(50 + late_ms)
