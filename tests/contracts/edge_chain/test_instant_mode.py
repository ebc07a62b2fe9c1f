"""Instant mode on the chain: weights, samples, payment, and what is refused."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from bcpfs_contracts.common import events as ev
from bcpfs_contracts.common import transactions as tx
from bcpfs_contracts.common.genesis import Rules
from bcpfs_contracts.edge_chain.choice import Ranking, choose
from bcpfs_contracts.edge_chain.packing import runs_of
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.edge_chain.transition import EDGE_MACHINE
from tests.contracts.edge_chain.pool import Odu, Pool


def paid(pool, operator):
    return [one.slot for one in pool.seen(ev.Served) if one.operator == operator]


def test_weights_two_slots_old_give_the_whole_pooling_gain():
    gains = Pool(mode="instant", ttis=50).run(300).gains()
    assert gains.min() > 1.33 and 1.38 < gains.mean() < 1.46


def test_every_slot_is_paid_once_for_the_airtime_that_it_used():
    pool = Pool(mode="instant").run(60)
    for _ in range(3):
        pool.latched = None
        pool.block(*pool.reports())
    pool.call("op1", tx.CloseEpoch())
    assert not pool.state.instant.pending + pool.state.instant.held
    assert all(paid(pool, name) == list(range(3, 61)) for name in pool.odus)
    totals = [total for epoch in pool.seen(ev.EpochClosed) for total in epoch.airtime]
    for total in totals:
        column = pool.state.registry.by_name[total.user].id - 1
        assert total.airtime_ppm == pool.cells[total.operator][column] * 10**6 // pool.ttis
    assert sum(total.delivered_bits for total in totals) == pytest.approx(pool.bits.sum(), 1e-4)
    assert pool.state.progress.slots == 58


class Favouring(Odu):
    def decide(self, rates_bps, ranking):
        columns, served_bps = choose(rates_bps, ranking)
        own = choose(rates_bps, Ranking(ranking.weights * self.own))
        wrong = self.pool.random.permutation((columns != own[0]).nonzero()[0])[: len(columns) // 10]
        columns[wrong], served_bps[wrong] = own[0][wrong], own[1][wrong]
        return columns, served_bps


@pytest.mark.parametrize("seed", range(5))
def test_a_cheat_in_a_tenth_of_the_ttis_is_proved_in_two_seconds_and_then_unpaid(seed):
    pool = Pool(mode="instant", seed=seed).run(10)
    pool.odus["op4"].__class__ = Favouring
    proofs = pool.run(40).seen(ev.WrongChoice)
    assert {proof.operator for proof in proofs} == {"op4"}
    assert max(paid(pool.run(60), "op4"), default=0) <= 10
    assert pool.seen(ev.EpochClosed)[0].wrong_choices == (proofs[0],)
    assert len(paid(pool, "op1")) == 86


def test_an_odu_that_mends_its_ways_is_paid_again():
    pool = Pool(mode="instant").run(5)
    pool.odus["op4"].__class__ = Favouring
    pool.run(30).odus["op4"].__class__ = Odu
    assert paid(pool.run(80), "op4")[-1] == 93


def test_an_odu_that_lost_its_csi_is_not_paid_for_those_slots_and_not_blamed():
    pool = Pool(mode="instant").run(20)
    pool.odus["op2"].kept.clear()
    pool.run(50)
    assert [(one.operator, one.slot, one.cause) for one in pool.seen(ev.Unpaid)] == [
        ("op2", 19, "unopened"),
        ("op2", 20, "unopened"),
    ]
    assert not pool.seen(ev.WrongChoice) and len(paid(pool, "op2")) == 44


@pytest.mark.parametrize("say", [lambda r: [], lambda r: [replace(r, challenge=b"")]])
def test_a_rival_that_names_no_ttis_only_delays_payment(say):
    pool = Pool(mode="instant").run(10)
    pool.odus["op4"].say = say
    assert paid(pool.run(80), "op1")[:40] == list(range(3, 43))


def test_a_challenge_made_before_a_report_was_certified_names_nothing_in_it():
    pool = Pool(mode="instant").run(5)
    pool.block(*pool.reports())
    assert all(one.challengers == () for one in pool.state.instant.pending if one.bill.slot == 6)


def with_service(**changes):
    return lambda report: replace(report, service=replace(report.service, **changes))


def with_opening(**changes):
    return lambda report: replace(report, openings=(replace(report.openings[0], **changes),))


@pytest.mark.parametrize(
    ("change", "cause", "words"),
    [
        (lambda r: replace(r, slot=r.slot - 1), "stale", "is stale"),
        (lambda r: replace(r, slot=r.slot + 19), "invalid", "too old: they last 20 slots"),
        (lambda r: replace(r, slot=r.slot + 1, after=r.slot), "conflict", "must come first"),
        (lambda r: replace(r, seen_height=99), "unknown", "no weights"),
        (lambda r: replace(r, active=b"odd"), "invalid", "malformed"),
        (lambda r: tx.Report(r.slot, b"", b""), "conflict", "instant mode"),
        (with_service(weights_height=2), "invalid", "too old: op1 has used"),
        (with_service(weights_height=99), "unknown", "no weights"),
        (with_service(choices=b"\0\0"), "invalid", "choices does not hold"),
        (with_service(choices=b"\xff" * 20), "invalid", "not one of the 40 users"),
        (with_service(rates_bps=b"\xff" * 40), "invalid", "all that a subband carries"),
        (with_service(delivered_bits=b"\0"), "invalid", "delivered_bits"),
        (with_service(users=runs_of([5, 3])), "invalid", "out of order"),
        (with_service(ttis=4096, subbands=100), "limit", "TTIs times subbands"),
        (with_service(users=runs_of(range(1, 9000)), subbands=50), "limit", "users times"),
        (with_opening(rates_bps=bytes(160)), "invalid", "not the CSI that was signed"),
        (with_opening(path=bytes(32)), "invalid", "not the CSI that was signed"),
        (with_opening(backlog_bps=b"\0"), "invalid", "backlogs"),
    ],
)
def test_a_bad_report_is_refused_with_its_cause_and_changes_nothing(change, cause, words):
    pool = Pool(mode="instant").run(10)
    before, report = pool.state, dict(pool.reports())["op1"]
    (event,) = pool.block(("op1", change(report)))
    assert (event.cause, words in event.reason) == (cause, True), event
    assert (pool.state.instant, pool.state.progress) == (before.instant, before.progress)
    assert pool.state.averages is before.averages


def test_another_ttis_opening_does_not_pass_for_the_one_named():
    pool = Pool(mode="instant", ttis=64).run(10)
    report = dict(pool.reports())["op1"]
    first, second = report.openings[:2]
    (event,) = pool.block(("op1", replace(report, openings=(replace(first, tti=second.tti),))))
    assert "not the CSI that was signed" in event.reason


def test_one_block_takes_several_slots_but_each_only_once():
    pool = Pool(mode="instant").run(10)
    first, second = pool.reports(), pool.reports()
    events = pool.block(*first, *second, first[0])
    assert [one.cause for one in events if isinstance(one, ev.Rejected)] == ["stale"]
    assert pool.newest[1].slots == dict.fromkeys(pool.odus, 12)


@pytest.mark.parametrize("fairness", ["users", "operators"])
def test_a_snapshot_goes_on_as_the_state_does_and_stays_small(fairness):
    pool = Pool(mode="instant", fairness=fairness).run(105)
    restored = EdgeState.restore(pool.state.dump())
    assert restored.hash == pool.state.hash and len(pool.state.instant.weights) < 8
    pool.run(1)
    assert EDGE_MACHINE.apply(restored, pool.last_block)[0].hash == pool.state.hash


def test_a_window_too_short_for_the_weights_age_is_refused_by_name():
    with pytest.raises(ValueError, match="alpha_inverse"):
        Pool(mode="instant", alpha_inverse=39)


def test_the_new_rules_leave_a_default_networks_id_alone():
    assert Rules(mode="paper", fairness="users", cqi_mapping="capacity") == Rules()


def rows(low, high, count):
    return st.lists(st.integers(low, high), min_size=count, max_size=count)


@given(st.lists(rows(0, 6, 4), min_size=1, max_size=5), rows(0, 3, 4), rows(0, 1, 4), rows(0, 9, 4))
def test_the_choice_is_the_documented_rule(rates, weights, held, backlog):
    left, expected = list(backlog), []
    for row in rates:
        rank = {n: (not held[n], min(row[n], left[n]) * weights[n], -n) for n in range(4)}
        best = max((n for n in rank if rank[n][1]), key=rank.get, default=-1)
        expected.append((best, min(row[best], left[best]) if best >= 0 else 0))
        left[best] -= expected[-1][1]
    ranking = Ranking.of(np.array(weights), np.array(held, bool), None)
    chosen = choose(np.array(rates, np.uint32), ranking, np.array(backlog))
    assert list(zip(*chosen, strict=True)) == expected
