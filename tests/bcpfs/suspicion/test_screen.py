"""The screen, on blocks that the real contracts have run."""

import numpy as np
import pytest

from bcpfs.cluster.founding import Blueprint, genesis_of
from bcpfs.lab.lying import spoils_of_lie
from bcpfs.suspicion import Screen, describe, favour
from bcpfs.suspicion.history import History
from bcpfs_contracts.common.transactions import Batch, DeregisterUser, Report
from bcpfs_contracts.edge_chain.registration import registration_of
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.edge_chain.transition import EDGE_MACHINE
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.keys import SigningKey
from bcpfs_radio.scenario.settings import Scenario

USERS = 8
HOME = np.repeat(range(4), USERS)
OWN = np.arange(4)[:, None] == HOME


class Region:
    """Operators report fading around means in dB, [operators, users]. NaN leaves a user out."""

    def __init__(self, operators=4, **options):
        keys = {f"op{n}": SigningKey(bytes([n]) * 32) for n in range(1, operators + 1)}
        blueprint = Blueprint(operators=operators, users=USERS)
        self.genesis = genesis_of(blueprint, keys, dict.fromkeys(keys, "127.0.0.1:1"))
        self.state, self.screen = EdgeState.at_genesis(self.genesis, "r1"), Screen(**options)
        self.random, self.height, self.slot = np.random.default_rng(3), 0, 0

    def run(self, *inputs):
        self.height += 1
        transactions = tuple(Transaction(who, encode(body), bytes(64)) for who, body in inputs)
        block, before = Block(self.height, bytes(32), transactions), self.state
        self.state, events = EDGE_MACHINE.apply(before, block)
        self.screen.observe(before, block, events)

    def play(self, mean_db, slots=64, told=lambda snr: snr, as_cqi=(), also=()):
        for _ in range(slots):
            self.slot += 1
            snr = told(self.random.exponential(size=mean_db.shape) * 10 ** (mean_db / 10))
            rows = [(f"op{k + 1}", row) for k, row in enumerate(snr) if not np.isnan(row).all()]
            self.run(*((name, self.report(row, name in as_cqi)) for name, row in rows), *also)
        return self.screen.result()

    def report(self, snr, as_cqi):
        ids, snr = self.state.registry.ids[~np.isnan(snr)], snr[~np.isnan(snr)]
        values = np.clip(5 * np.log10(snr) + 5, 0, 15) if as_cqi else snr * 1e6
        flags = b"\1" * len(ids) * as_cqi
        return Report(self.slot, ids.tobytes(), values.astype("<i8").tobytes(), flags)


def coverage(shadowing_db=0.0):
    random = np.random.default_rng(1)
    return random.normal(random.uniform(-20, -10, len(HOME)), shadowing_db, OWN.shape)


def lie(db, liar=0, against=None):
    victims = ~OWN[liar] if against is None else OWN[against]
    return np.where(np.outer(np.arange(4) == liar, victims), db, 0.0)


def test_a_steady_liar_is_suspected_with_the_size_of_its_lie():
    found = Region().play(coverage() - lie(10, liar=2))
    liar = found.operators[2]
    assert (found.region, found.slots, found.suspects) == ("r1", 64, ["op3"])
    assert liar.standing.excess_db == pytest.approx(10, abs=1)
    assert liar.own_share > 0.8
    (line,) = describe(found)
    assert "op3 is suspected of false CSI, which is not proof. In slots 1 to 64" in line


@pytest.mark.parametrize(
    "mean_db",
    [
        coverage(),
        coverage(8),
        coverage() + np.array([[15], [0], [-10], [0]]),
        coverage() + 12 * OWN[0],
        coverage() + 10 * OWN,
    ],
    ids=["even", "shadowing", "unequal networks", "strong users", "all better at home"],
)
def test_honest_operators_are_not_suspected_for_uneven_coverage(mean_db):
    found = Region().play(mean_db)
    assert (found.suspects, found.undecided) == ([], None)
    assert "no sign of false CSI in 64 slots" in describe(found)[0]


def test_coverage_that_is_better_at_home_for_one_alone_looks_like_a_lie_unless_tolerated():
    mean_db = coverage() + 8 * OWN * OWN[0]
    assert Region().play(mean_db).suspects == ["op1"]
    assert Region(tolerance_db=10).play(mean_db).suspects == []


@pytest.mark.parametrize(("lies_db", "slots"), [((0, 5), (161, 320)), ((5, 0), (1, 160))])
def test_a_lie_that_starts_or_stops_is_dated_however_uneven_the_coverage(lies_db, slots):
    region = Region()
    for lie_db in lies_db:
        found = region.play(coverage(8) - lie(lie_db), 160)
    standing, change = found.operators[0].standing, found.operators[0].change
    assert (found.suspects, standing.is_suspicious) == (["op1"], False)
    assert (change.first_slot, change.last_slot) == slots


def test_leaving_rivals_out_or_shaving_their_peaks_is_under_reporting_too():
    assert Region().play(coverage() + lie(np.nan)).suspects == ["op1"]
    cap = 10 ** ((coverage() + np.where(lie(1), 0, np.inf)) / 10)
    shaved = Region(tolerance_db=3).play(coverage(), told=lambda snr: np.minimum(snr, cap))
    assert shaved.suspects == ["op1"]


@pytest.mark.parametrize("operators", [3, 4])
@pytest.mark.parametrize("lie_db", [25, -25])
def test_no_operator_can_frame_another(operators, lie_db):
    mean_db = (coverage() - lie(lie_db, against=1))[:operators, : operators * USERS]
    assert set(Region(operators).play(mean_db).suspects) <= {"op1"}


def test_two_liars_among_four_are_both_suspected():
    assert Region().play(coverage() - lie(10) - lie(10, liar=3)).suspects == ["op1", "op4"]


def test_cqi_reports_are_compared_with_snr_reports():
    mean_db, as_cqi = coverage() + 18, ("op1", "op2")
    assert Region().play(mean_db, as_cqi=as_cqi).suspects == []
    assert Region().play(mean_db - lie(10), as_cqi=as_cqi).suspects == ["op1"]


def test_outages_refused_reports_and_changing_users_raise_no_suspicion():
    region, mean_db = Region(), coverage(3)
    region.play(mean_db, 24, also=[("op2", Report(1, b"\1\0\0\0", b"bad"))])
    region.play(mean_db + np.array([[0], [np.nan], [0], [0]]), 40)
    joining = registration_of(region.genesis.network_id, "new", "op1", SigningKey(bytes(32)))
    region.run(("op1", Batch(1, (encode(DeregisterUser("ue-1")), encode(joining)))))
    mean_db = np.roll(mean_db, -1, axis=1)
    assert region.play(mean_db).suspects == []
    assert region.play(mean_db - np.roll(lie(10), -1, axis=1)).suspects == ["op1"]


def test_too_little_to_go_on_is_said_and_not_taken_for_honesty():
    assert "there are 0" in Screen().result().undecided
    assert "32 slots, and there are 20" in Region().play(coverage() - lie(10), 20).undecided
    assert "three operators" in describe(Region(2).play(coverage()[:2, : 2 * USERS], 32))[0]
    assert "too few users" in Region().play(np.where(OWN, 0, np.nan), 32).undecided
    with pytest.raises(InputError, match="tolerance_db"):
        Screen(float("nan"))


def test_false_alarms_stay_near_their_stated_rate_without_the_tolerance():
    random, alarms = np.random.default_rng(2), 0
    for _ in range(300):
        history, mean_db = History(), random.normal(50, 6, OWN.shape)
        for slot in range(2):
            peaks = 10 ** (random.normal(mean_db, 1.5) / 10)
            history.add(slot, slot, peaks.astype(np.int64), np.ones(4, bool))
        findings = favour.standing(history.levels(*OWN.shape), HOME, 1e-9)
        alarms += any(finding.is_suspicious for finding in findings)
    assert alarms <= 2 * 300 * favour.FALSE_ALARM_RATE


def test_a_long_history_keeps_few_stretches_and_all_its_slots():
    history = History()
    for slot in range(1, 1001):
        history.add(slot, slot, np.full((3, 1), 10 if slot <= 500 else 1000), np.ones(3, bool))
    levels = history.levels(3, 1)
    assert (len(levels.spans), levels.spans[0], levels.spans[-1]) == (16, (1, 64), (961, 1000))
    assert levels.whole == pytest.approx(20)


def test_a_10_db_lie_keeps_the_channel_and_costs_the_rest_more_than_it_wins():
    honest, lying = (spoils_of_lie(Scenario(slots=6000), lie_db) for lie_db in (0, 10))
    assert honest.own_share == pytest.approx(0.25, abs=0.02)
    assert lying.own_share > 0.995
    assert (lying.own_kbps / honest.own_kbps).mean() == pytest.approx(1.09, abs=0.02)
    assert (lying.rivals_kbps / honest.rivals_kbps).mean() == pytest.approx(0.85, abs=0.02)
