"""Fairness between operators: everyone gains, and whatever op4 does, the others lose nothing."""

import numpy as np
import pytest
from msgspec.structs import replace

from bcpfs_contracts.common import events as ev
from bcpfs_contracts.common import transactions as tx
from bcpfs_contracts.common.limits import MAX_USERS
from bcpfs_contracts.edge_chain.guards.view import view_of
from bcpfs_contracts.edge_chain.packing import runs_of
from bcpfs_contracts.edge_chain.registration import Registrar, Registry, User, registration_of
from bcpfs_ledger.encoding import encode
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
    assert min(pool.gain_by_home().values()) > 1.15 and not pool.seen(ev.Disputed)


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


ATTACKS = [
    InflatesRivals,
    PicksOnOneUser,
    Denies,
    GivesNothing,
    GivesCrumbs,
    CallsRivalsIdle,
    Vanishes,
]


@both_modes
@pytest.mark.parametrize("attack", ATTACKS)
def test_within_ten_seconds_the_honest_do_better_than_alone(mode, attack):
    pool = guarded(mode).run(100)
    pool.odus["op4"].__class__ = attack
    assert all("op4" in (one.operator, one.home) for one in pool.run(200).seen(ev.Disputed))
    gains = measured(pool).gain_by_home()
    assert min(gains[name] for name in HONEST) > 1.1 and pool.gains()[0] > 0.95
    most = 0.3 if attack is CallsRivalsIdle else 0.03
    assert max(pool.airtime(name, "op4") for name in HONEST) < most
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
def test_a_home_that_keeps_losing_a_few_counts_starts_no_dispute(mode):
    pool = guarded(mode)
    honest = pool.odus["op2"].counts
    pool.odus["op2"].counts = lambda slot, bits: honest(slot, bits) if slot % 30 > 1 else ()
    assert not pool.run(200).seen(ev.Disputed)


def test_a_weak_operator_trades_bits_for_bits_and_all_gain():
    pool = guarded("instant", ttis=5)
    pool.mean_snr["op4"] = pool.mean_snr["op4"] / 10
    gains = measured(pool.run(300)).gain_by_home()
    assert min(gains.values()) > 1.25 and not pool.seen(ev.Disputed)
    assert pool.airtime("op4", "op1") > 0.25 > 5 * pool.airtime("op1", "op4") > 0.1


def test_an_operator_that_was_idle_gains_again_soon_after_it_wakes():
    pool = guarded("instant", 5, ttis=5)
    awake, asleep = pool.mean_snr, runs_of(pool.ids[pool.homes != "op4"])
    pool.mean_snr = {name: means * (pool.homes != "op4") for name, means in awake.items()}
    pool.odus["op4"].say = lambda report: [replace(report, active=asleep)]
    assert pool.run(500).airtime("op4", "op1") > 0.25
    pool.mean_snr, pool.odus["op4"].say = awake, lambda report: [report]
    gains = measured(pool.run(200), 200).gain_by_home()
    assert min(gains.values()) > 1.3 and not pool.seen(ev.Disputed)


def test_service_to_a_user_who_has_left_is_charged_and_billed_to_its_home():
    pool = guarded("instant", 1, operators=2, has_counts=False).run(5)
    pool.mean_snr["op1"], pool.mean_snr["op2"] = np.array([0, 1]), np.array([0, 1])
    reports, before = pool.reports(), pool.state.guards.accounts.debts_ppm["op1"]["op2"]
    pool.call("op2", tx.DeregisterUser("ue-2"))
    pool.block(*reports)
    assert pool.state.guards.accounts.debts_ppm["op1"]["op2"] - before > 980_000
    (usage,) = pool.state.instant.pending_slot("op1", pool.slot).bill.users
    assert (usage.user, usage.home, usage.airtime_ppm) == ("op2", "op2", 10**6)


@both_modes
def test_service_that_is_claimed_and_not_given_is_paid_for_half_a_second_once(mode):
    pool = guarded(mode, 2, operators=2, ttis=2).run(10)
    cheat = pool.odus["op2"]
    cheat.claimed = lambda rates_bps: rates_bps * ~cheat.own
    cheat.sent = lambda claimed_bps, true_bps: 0 * claimed_bps
    pool.start_measuring()
    first, second = pool.run(700).seen(ev.Disputed)
    assert 1200 < second.until_slot - first.until_slot < 1250
    disputed = view_of(pool.state.config, pool.state.guards).disputed
    assert disputed == dict.fromkeys((("op1", "op2"), ("op2", "op1")), second.until_slot)
    bills = [one for one in pool.seen(ev.Served | ev.Delivered) if one.operator == "op2"]
    paid = [one for one in bills if one.slot > 10 and (mode == "paper" or one.users)]
    assert 5 < len(paid) <= 11


@both_modes
def test_honest_service_is_all_billed(mode):
    pool = guarded(mode).run(100)
    bills = [one for one in pool.seen(ev.Served | ev.Delivered) if 10 < one.slot <= 60]
    assert len(bills) == 4 * 50
    assert mode == "paper" or {sum(u.airtime_ppm for u in one.users) for one in bills} == {10**6}


@both_modes
def test_the_guards_of_version_1_still_stop_a_cheat(mode):
    pool = guarded(mode, protocol=1).run(30)
    pool.odus["op4"].__class__ = InflatesRivals
    assert len(pool.run(120).seen(ev.Disputed)) == 3 and pool.state.guards is None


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
    pool = guarded("paper", operators=2, has_counts=False)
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
    assert len(encode(pool.run(20).state.guards)) < 1500
