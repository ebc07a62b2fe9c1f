"""A leader's pool and builder against a follower's watchdog, on a clock that the test moves."""

from random import Random

import numpy as np
import pytest
from msgspec.structs import replace

from bcpfs import Blueprint, Rules
from bcpfs.cluster.founding import genesis_of
from bcpfs_consensus.detectors.watchdog import Pace, Watchdog
from bcpfs_contracts.common.events import Rejected, ReportSubmitted
from bcpfs_contracts.common.protocol import NEWEST
from bcpfs_contracts.common.transactions import (
    ApplyDirective,
    Batch,
    CloseEpoch,
    HomeCount,
    Received,
    Report,
    Service,
    ServiceReport,
)
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.edge_chain.transition import EDGE_MACHINE
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.keys import SigningKey
from bcpfs_node.production.allowances import EDGE_CALLS, edge_intake
from bcpfs_node.production.builder import EdgeBuilder
from bcpfs_node.production.inputs import PendingInput, inputs_of
from bcpfs_node.production.meter import Meter
from bcpfs_node.production.pool import Pool

NAMES = Blueprint().names
STEP_MS = 5


class Region:
    """op1 is an honest leader, op2 a witness, and a block takes one step."""

    def __init__(self, users=1, protocol=NEWEST, **rules):
        keys = {name: SigningKey(name.encode().ljust(32)) for name in NAMES}
        blueprint = Blueprint(users=users, protocol=protocol, rules=Rules(**rules))
        genesis = genesis_of(blueprint, keys, dict.fromkeys(NAMES, "127.0.0.1:1"))
        self.intake = edge_intake(EdgeState.at_genesis(genesis, "r1"))
        self.now_ms, self.blocks, self.events, self.complaints = 0, [], [], set()
        self.meter, self.witness_meter = (Meter(lambda: self.now_ms) for _ in range(2))
        self.pool, self.watchdog = Pool(self.meter), Watchdog(600, Pace(50, 25))
        self.builder = EdgeBuilder(self.pool, lambda name: True)
        self.watchdog.metering = self.witness_meter.longest_wait_ms

    def item(self, name, body):
        return PendingInput.of(Transaction(name, encode(body), bytes(64)), self.intake, self.now_ms)

    def report(self, slot):
        return ServiceReport(slot) if self.intake.reports_afterwards else Report(slot, b"", b"")

    def offer(self, item):
        if self.pool.wants(item, self.intake):
            self.pool.add(item, self.intake, self.now_ms)

    def send(self, name, body, *, is_watched=False):
        item = self.item(name, body)
        if is_watched:
            if not self.watchdog.is_new(item, self.intake):
                return
            self.watchdog.watch(item, self.intake, self.now_ms, is_own=name == "op2")
        self.offer(item)

    def run(self, duration_ms, act=lambda: None, honest=NAMES[:3]):
        for _ in range(duration_ms // STEP_MS):
            self.now_ms += STEP_MS
            act()
            for name in honest if self.now_ms % 50 == 0 else ():
                self.send(name, self.report(self.now_ms // 50), is_watched=name == "op2")
            for item in self.watchdog.unanswered(self.now_ms) if self.now_ms % 100 == 0 else ():
                self.offer(item)
            if transactions := self.builder.take(self.intake, self.now_ms)[0]:
                self.certify(Block(len(self.blocks) + 1, bytes(32), tuple(transactions)))
            self.complaints.add(self.watchdog.complaint(self.now_ms))
        return self

    def certify(self, block):
        parent = self.intake
        state, events = EDGE_MACHINE.apply(parent.state, block)
        self.intake, taken = edge_intake(state), inputs_of(block, parent)
        self.blocks.append(block)
        self.events += events
        self.meter.charge(taken, parent, events, is_fresh=False)
        if favoured := self.witness_meter.charge(taken, parent, events, is_fresh=True):
            self.watchdog.note_excess(favoured)
        self.pool.on_certified(self.intake, self.now_ms)
        self.builder.on_certified(self.now_ms)
        for name in self.watchdog.on_certified(taken, self.intake, self.now_ms):
            self.builder.note_vouched(name)

    def inputs_by(self, name):
        return [one for block in self.blocks for one in block.transactions if one.signer == name]

    def slots_of(self, name):
        return [e.slot for e in self.events if type(e) is ReportSubmitted and e.operator == name]


def batch(nonce, size_bytes=1):
    return Batch(nonce, (bytes(size_bytes),))


@pytest.mark.parametrize(("mode", "burst"), [("paper", 25), ("instant", 80)])
def test_reports_far_ahead_pass_no_faster_than_air_and_cost_the_others_nothing(mode, burst):
    region, slots = Region(mode=mode), iter(range(1000, 10**6))
    region.run(10_000, lambda: region.send("op4", region.report(next(slots))))
    assert 50 < len(region.inputs_by("op4")) <= burst + 1.02 * 200
    assert region.slots_of("op2")[:199] == list(range(1, 200))
    assert region.complaints == {None}


def test_in_lockstep_reports_are_not_metered():
    region = Region(deadline_ms=10_000)
    for slot in range(1, 201):
        for name in NAMES:
            region.send(name, region.report(slot))
        region.run(STEP_MS, honest=())
    assert len(region.blocks) == 200


def test_a_report_sent_early_does_not_start_the_others_deadline():
    region = Region().run(500, honest=NAMES)
    region.send("op4", region.report(11))
    region.run(20, honest=())
    region.send("op1", region.report(11))
    region.run(15, honest=())
    region.send("op2", region.report(11))
    assert region.run(5, honest=()).slots_of("op1")[-1] == 10
    region.send("op3", region.report(11))
    assert region.run(STEP_MS, honest=()).slots_of("op3")[-1] == 11


@pytest.mark.parametrize("offset_ms", [0, 15, 30, 45])
def test_instant_mode_makes_about_one_block_a_slot_however_the_reports_are_spread(offset_ms):
    region = Region(mode="instant")

    def report_late():
        if region.now_ms % 50 == offset_ms:
            region.send("op4", region.report(region.now_ms // 50 + 1))

    assert 95 <= len(region.run(5000, report_late).blocks) <= 105


def test_calls_are_held_to_their_allowance_and_the_witness_knows_it():
    region = Region()

    def flood():
        nonce = region.intake.state.nonce_of("op4") + 1
        region.send("op4", batch(nonce, 200_000), is_watched=True)

    region.run(8000, flood)
    stored_bytes = sum(len(one.body) for one in region.inputs_by("op4"))
    assert 0.9 * EDGE_CALLS.burst < stored_bytes <= EDGE_CALLS.burst + 8000 * EDGE_CALLS.per_ms
    assert region.complaints == {None}


def test_a_leader_that_ignores_the_meter_is_complained_of():
    region = Region()
    for nonce in range(1, 6):
        region.certify(
            Block(nonce, bytes(32), (region.item("op1", batch(nonce, 2 * 10**6)).transaction,))
        )
    assert "op1 more than its allowance" in region.watchdog.complaint(0)


def test_a_leader_that_drops_an_affordable_input_is_complained_of_within_a_second():
    region = Region().run(500)
    region.offer = lambda item: item.operator == "op4" or Region.offer(region, item)
    region.send("op4", batch(1), is_watched=True)
    assert "it has not ordered an input of op4" in region.run(1000).complaints


def test_carrying_another_chains_word_is_free_unless_it_is_refused():
    region, relay = Region(), encode(ApplyDirective(bytes(300_000)))
    item = region.item("op4", Batch(1, (relay, encode(CloseEpoch()))))
    for events, is_free in (([], True), ([Rejected(0, 0, "stale", "")], False)):
        for _ in range(40):
            region.meter.charge([item], region.intake, events, is_fresh=False)
        assert (region.meter.wait_ms([item], region.intake) == 0) == is_free


@pytest.mark.parametrize("mode", ["paper", "instant"])
@pytest.mark.parametrize("seed", range(6))
def test_nothing_that_a_follower_sends_turns_a_witness_against_an_honest_leader(mode, seed):
    region, random = Region(mode=mode), Random(seed)
    eagerness = random.choice([0.05, 0.3, 1])

    def act():
        while random.random() < eagerness / 1.5:
            state, size_bytes = region.intake.state, random.choice([0, 0, 0, 30_000, 400_000])
            slot = max(state.first_fresh_slot("op4"), region.now_ms // 50)
            slot += random.choice([0, 0, 1, 1, 2, 5] + [40] * (seed % 2))
            junk = bytes(size_bytes + random.choice([0, 0, 1]))
            if random.random() < 0.3:
                body = batch(state.nonce_of("op4") + random.randint(1, 2), size_bytes + 1)
            elif mode == "paper":
                body = replace(region.report(slot), values=junk)
            else:
                body = ServiceReport(slot, junk, after=random.choice([0, slot - 1, slot + 1]))
            region.send("op4", body, is_watched=random.random() < 0.5)

    assert region.run(4000, act).complaints == {None}
    assert region.slots_of("op2")[:78] == list(range(1, 79))


def serving(slot, users):
    choices = np.arange(users, dtype="<u2").tobytes()
    return ServiceReport(slot, service=Service(1, b"", users, 1, choices, b"", bytes(32)))


def counting(slot, users):
    counts = (HomeCount(slot, (Received("op1", 1, 1),) * users),)
    return Report(slot, b"", b"", counts=counts)


@pytest.mark.parametrize(("mode", "heavy"), [("instant", serving), ("paper", counting)])
def test_reports_pass_by_their_work_and_the_witness_knows_it(mode, heavy):
    region = Region(mode=mode)

    def flood():
        slot = max(region.intake.state.first_fresh_slot("op4"), region.now_ms // 50)
        region.send("op4", heavy(slot, 1000), is_watched=True)

    region.run(10_000, flood)
    # 8 lines a millisecond, and 1.25 s of them at once.
    assert 75 <= len(region.inputs_by("op4")) <= 1.02 * 8 * 11_250 / 1000
    assert region.slots_of("op2")[:199] == list(range(1, 200))
    assert region.complaints == {None}


@pytest.mark.parametrize(
    ("mode", "body"),
    [
        ("instant", serving(1, 4096)),
        ("instant", replace(serving(1, 1), counts=counting(1, 16_000).counts)),
        ("instant", ServiceReport(1, bytes(2 * 10**6))),
        ("paper", counting(1, 1500)),
    ],
    ids=["users", "counts", "bytes", "counts in the paper's mode"],
)
def test_no_registrations_of_its_own_let_an_operators_heaviest_reports_in(mode, body):
    for protocol, taken in ((1, 1), (2, 0)):
        region = Region(users=[10, 10, 10, 4096], protocol=protocol, mode=mode)
        region.send("op4", body, is_watched=True)
        assert region.run(1500).complaints == {None}
        assert len(region.inputs_by("op4")) == taken


def test_operators_who_are_all_large_may_serve_a_thousand_users_in_every_slot():
    region = Region(users=250, mode="instant")

    def report():
        if region.now_ms % 50 == 0:
            region.send("op4", replace(serving(region.now_ms // 50, 850), active=bytes(250_000)))

    assert len(region.run(10_000, report).inputs_by("op4")) == 200
