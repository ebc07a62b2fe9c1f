"""Fairness between operators: everyone gains, and whatever op4 does, the others lose nothing."""

import numpy as np
import pytest
from msgspec.structs import replace

from bcpfs_contracts.common import events as ev
from bcpfs_contracts.common import transactions as tx
from bcpfs_contracts.common.limits import MAX_USERS
from bcpfs_contracts.edge_chain.fairness.view import view_of
from bcpfs_contracts.edge_chain.packing import runs_of
from bcpfs_contracts.edge_chain.registration import Registrar, Registry, User, registration_of
from bcpfs_ledger.keys import SigningKey
from tests.contracts.edge_chain.pool import Odu, Pool

HONEST = ("op1", "op2", "op3")
both_modes = pytest.mark.parametrize("mode", ["paper", "instant"])


def guarded(mode, users=10, **settings):
    return Pool(users, mode=mode, fairness="operators", **settings)


def measured(pool, slots=None):
    """The paper's mode makes a tenth as many choices in a slot, so it is watched for longer."""
    pool.start_measuring()
    return pool.run(slots or (250 if pool.ttis > 1 else 700))


@both_modes
def test_operators_of_any_size_all_gain(mode):
    pool = measured(guarded(mode, (5, 10, 20, 40)).run(100))
    assert min(pool.gain_by_home().values()) > 1.25 and not pool.seen(ev.Disputed)


def test_two_hundred_more_users_win_their_operator_nothing():
    pool = measured(guarded("instant", (10, 10, 10, 210), ttis=50).run(100), 100)
    assert max(pool.airtime(name, "op4") for name in HONEST) < 0.3


def test_a_share_set_by_vote_takes_the_place_of_spectrum():
    pool = guarded("instant")
    pool.configure(shares_ppm={"op1": 400_000})
    assert pool.state.config.shares == {"op1": 400_000} | dict.fromkeys(
        ("op2", "op3", "op4"), 200_000
    )
    assert measured(pool, 150).airtime("op2", "op1") == pytest.approx(0.4, abs=0.04)


class InflatesRivals(Odu):
    """Says that its rivals' users are at 60 dB, and sends them nothing."""

    def claimed(self, rates_bps):
        return np.where(self.own, rates_bps, 19_931_570)

    def sent(self, claimed_bps, true_bps):
        return np.where(claimed_bps > true_bps, 0, claimed_bps)


class PicksOnOneUser(InflatesRivals):
    def claimed(self, rates_bps):
        return np.where(self.pool.ids == 1, 19_931_570, 0 * rates_bps)


class GivesNothing(Odu):
    """And understates its own service, so that its users seem starved."""

    def claimed(self, rates_bps):
        return rates_bps * self.own // 100


class GivesCrumbs(Odu):
    def claimed(self, rates_bps):
        return rates_bps // 100


class Denies(Odu):
    def counted(self, bits):
        return 0 * bits


class CallsRivalsIdle(Odu):
    def say(self, report):
        if isinstance(report, tx.ServiceReport):
            return [replace(report, active=b"")]
        return [replace(report, backlog_bytes=(self.own * (2**32 - 1)).astype("<u4").tobytes())]


class Vanishes(Odu):
    def claimed(self, rates_bps):
        return 0 * rates_bps

    def say(self, report):
        return []


DISPUTES = {InflatesRivals: 3, PicksOnOneUser: 1, Denies: 3}
ATTACKS = [*DISPUTES, GivesNothing, GivesCrumbs, CallsRivalsIdle, Vanishes]


@both_modes
@pytest.mark.parametrize("attack", ATTACKS)
def test_within_ten_seconds_the_honest_do_better_than_alone(mode, attack):
    pool = guarded(mode).run(100)
    pool.odus["op4"].__class__ = attack
    disputes = pool.run(200).seen(ev.Disputed)
    assert len(disputes) == DISPUTES.get(attack, 0)
    assert all("op4" in (one.operator, one.home) for one in disputes)
    gains = measured(pool).gain_by_home()
    assert min(gains[name] for name in HONEST) > 1.1 and pool.gains()[0] > 0.95
    assert max(pool.airtime(name, "op4") for name in HONEST) < 0.4
    assert pool.airtime("op1", "op2") > 0.2


@both_modes
@pytest.mark.parametrize("attack", [InflatesRivals, PicksOnOneUser])
def test_homes_that_send_no_counts_still_do_no_worse_than_alone(mode, attack):
    pool = guarded(mode, has_counts=False).run(100)
    pool.odus["op4"].__class__ = attack
    gains = measured(pool.run(200)).gain_by_home()
    assert min(gains[name] for name in HONEST) > 1 and pool.gains()[0] > 0.75
    assert max(pool.airtime(name, "op4") for name in HONEST) < 0.4


def test_an_operator_that_was_down_is_not_disputed_and_gets_its_share_back():
    pool = guarded("instant").run(100)
    pool.odus["op4"].__class__ = Vanishes
    pool.run(150).odus["op4"].__class__ = Odu
    assert not pool.run(150).seen(ev.Disputed) and not pool.seen(ev.WrongChoice)
    assert measured(pool, 100).gain_by_home()["op4"] > 1.3


@pytest.mark.parametrize("skew_slots", [-5, 5])
def test_counts_that_are_some_slots_off_are_no_dispute(skew_slots):
    pool = guarded("instant").run(10)
    honest = pool.odus["op2"].counts
    pool.odus["op2"].counts = lambda slot, bits: honest(slot + skew_slots, bits)
    assert not measured(pool, 150).seen(ev.Disputed)
    assert pool.airtime("op1", "op2") == pytest.approx(0.25, abs=0.04)


@both_modes
def test_a_home_that_keeps_losing_its_counts_starts_no_dispute(mode):
    pool = guarded(mode)
    honest = pool.odus["op2"].counts
    pool.odus["op2"].counts = lambda slot, bits: honest(slot, bits) if slot % 30 > 9 else ()
    assert not pool.run(200).seen(ev.Disputed)


def test_a_dispute_ends_and_the_next_lasts_twice_as_long():
    pool = guarded("instant", 2, ttis=4, slot_ms=100)
    pool.odus["op4"].counted = lambda bits: bits // 2
    disputes = pool.run(450).seen(ev.Disputed)
    first, second = [one for one in disputes if (one.operator, one.home) == ("op1", "op4")]
    assert 600 < second.until_slot - first.until_slot < 700
    view = view_of(pool.state.config, pool.state.fairness)
    disputed = {(one.operator, one.home) for one in view.pairs if one.disputed_until_slot}
    assert disputed == {pair for name in HONEST for pair in ((name, "op4"), ("op4", name))}


@both_modes
@pytest.mark.parametrize("operators", [3, 4])
def test_slots_far_ahead_are_not_billed_and_close_nobodys(mode, operators):
    pool = guarded(mode, operators=operators).run(30)
    pool.odus["op1"].say = lambda report: []
    before = pool.state.averages.gathered.copy()
    for slot in (*range(1000, 1020), 2**53 - 1):
        ahead = tx.ServiceReport(slot, runs_of(pool.ids))
        if mode == "paper":
            values = np.full(len(pool.ids), 10**6).tobytes()
            ahead = tx.Report(
                slot, pool.ids.tobytes(), values, delivered=(tx.Delivery(slot - 1, 9),)
            )
        events = pool.block(("op1", ahead))
        assert not [one for one in events if isinstance(one, ev.Delivered | ev.Rejected)]
    assert (pool.state.closed_slot, pool.state.averages.gathered.tolist()) == (30, before.tolist())
    assert not measured(pool, 10).seen(ev.Rejected) and pool.airtime("op2", "op3") > 0


def test_a_grant_that_is_unconfirmed_or_empty_is_not_billed_and_counts_in_no_average():
    pool = guarded("paper", operators=2)
    pool.odus["op1"].say = lambda report: [replace(report, delivered=())]
    pool.odus["op2"].say = lambda r: [replace(r, delivered=(tx.Delivery(r.slot - 1, 0),))]
    assert not pool.run(30).seen(ev.Delivered) and not pool.state.averages.throughput.any()


@both_modes
@pytest.mark.parametrize("fairness", ["users", "operators"])
def test_a_pair_closed_by_its_terms_is_not_served(mode, fairness):
    pool = Pool(mode=mode, fairness=fairness)
    pool.configure(closed=(("op4", "op1"),))
    assert pool.run(60).airtime("op4", "op1") == 0 < pool.airtime("op1", "op4")


def test_no_member_takes_the_places_kept_for_the_rest():
    most = MAX_USERS * 5 // 8
    users = tuple(User(id, f"ue-{id}", "op4", b"") for id in range(1, most))
    registrar = Registrar(b"", Registry(users, most))
    registrar.members = (*HONEST, "op4")
    registrar.add("last", "op4", b"")
    with pytest.raises(ev.RefusedError, match="op4 has its quota"):
        registrar.add("one-more", "op4", b"")
    assert registrar.add("first", "op1", b"").home == "op1"


def test_at_version_1_any_member_can_have_quotas_enforced():
    pool = Pool(1, protocol=1)
    newcomer = registration_of(pool.genesis.network_id, "new", "op2", SigningKey(bytes(32)))
    pool.call("op2", tx.EnforceQuotas(), newcomer)
    assert pool.state.progress.has_quotas and len(pool.state.registry.users) == 5


def test_a_home_cannot_swell_the_state_with_counts_of_service_that_nobody_claims():
    pool = guarded("instant", (1, 1, 1, 1000), ttis=1).run(2)
    invented = tuple(tx.Received("op1", id, 8) for id in pool.ids[3:].tolist())
    pool.odus["op4"].counts = lambda slot, bits: (tx.HomeCount(slot, invented),)
    assert sum(len(one.bits) for one in pool.run(20).state.fairness.counts) <= 9000
