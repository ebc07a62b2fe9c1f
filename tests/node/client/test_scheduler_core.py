"""The scheduler without I/O, against the real contracts."""

from random import Random

import numpy as np
import pytest

from bcpfs import InputError, Rules
from bcpfs_contracts.common import limits
from bcpfs_contracts.common.events import Rejected, Served, Unpaid, WrongChoice
from bcpfs_node.client.scheduling.core import SchedulerCore
from tests.contracts.edge_chain.pool import Pool

TTIS, SUBBANDS, USERS = 10, 3, 8


class Region:
    def __init__(self, **rules):
        self.pool, self.random = Pool(2, mode="instant", **rules), np.random.default_rng(1)
        rules = self.pool.genesis.rules
        self.cores = [
            SchedulerCore(name, rules, SUBBANDS, TTIS, random=Random(name), bandwidth_hz=10**6)
            for name in self.pool.odus
        ]
        self.idle(1)

    def certify(self, reports):
        self.pool.block(*((core.operator, report) for core, report in reports))
        for core in self.cores:
            core.accept(*reversed(self.pool.newest))

    def idle(self, slots):
        for _ in range(slots):
            self.certify([(core, core.idle_report()) for core in self.cores])

    def rates_bps(self):
        return self.random.integers(0, 10**6, (TTIS, SUBBANDS, USERS))

    def faults(self):
        return self.pool.seen(Rejected | Unpaid | WrongChoice)


def test_whatever_it_is_given_its_choices_pass_the_check_and_are_paid():
    region = Region(fairness="operators")
    random = region.random
    for _ in range(30):
        for core in region.cores:
            ids = np.sort(random.choice(np.arange(1, 12), USERS, replace=False))
            core.begin_slot(ids)
            # Some rates are past what a subband carries, or past 32 bits.
            rates_bps = region.rates_bps() << random.choice([0, 6, 20], (TTIS, 1, 1))
            backlog_bits = random.integers(0, 9000, (TTIS, USERS)) << random.choice([0, 40])
            core.decide_many(rates_bps[:3])
            core.decide(rates_bps[3].astype(np.uint64), backlog_bits[3])
            core.decide_many(rates_bps[4:8], backlog_bits[4:8])
        region.certify([(core, core.report(core.end_slot())) for core in region.cores])
    region.idle(3)
    assert not region.faults() and len(region.pool.seen(Served)) == 120


@pytest.mark.parametrize("has_backlogs", [False, True])
def test_a_batch_gives_the_choices_and_the_report_of_single_ttis(has_backlogs):
    single, batch = Region().cores[0], (region := Region()).cores[0]
    rates_bps = region.rates_bps()
    bits = region.random.integers(0, 9000, (TTIS, USERS)) if has_backlogs else None
    single.begin_slot(), batch.begin_slot()
    chosen = [single.decide(rates_bps[t], bits[t] if has_backlogs else None) for t in range(TTIS)]
    assert (batch.decide_many(rates_bps, bits) == chosen).all()
    assert batch.report(batch.end_slot()) == single.report(single.end_slot())


def test_late_bits_carry_over_to_the_users_next_grant():
    region, to_first = Region(), np.zeros((TTIS, SUBBANDS, USERS), np.uint32)
    to_first[:, 0, 0] = 20_000
    core, *others = region.cores
    for rates_bps, bits in ((to_first, 600), (0 * to_first, 300), (to_first, 900), (to_first, 0)):
        core.begin_slot()
        core.decide_many(rates_bps)
        report = core.report(core.end_slot([bits] + [0] * (USERS - 1)))
        region.certify([(core, report), *((other, other.idle_report()) for other in others)])
    region.idle(3)
    usages = [paid.users[0] for paid in region.pool.seen(Served)]
    assert [(u.granted_bits, u.delivered_bits) for u in usages] == [
        (1000, 600),
        (1000, 1000),
        (1000, 200),
    ]


def test_what_a_lost_report_carried_goes_into_a_later_one():
    region, lost, counted = Region(), {5, 6, 11}, set()
    first, received = region.cores[0], {"op2": np.arange(1, USERS + 1)}
    for _ in range(15):
        for core in region.cores:
            core.begin_slot()
            core.decide_many(region.rates_bps())
        reports = [(core, core.report(core.end_slot(None, received))) for core in region.cores]
        if reports[0][1].slot in lost:
            del reports[0]
        else:
            counted |= {count.slot for count in reports[0][1].counts}
            assert {r.user_id for c in reports[0][1].counts for r in c.received} == {1, 2}
        region.certify(reports)
    region.idle(4)
    paid = {one.slot for one in region.pool.seen(Served) if one.operator == first.operator}
    assert not region.faults() and paid == set(range(2, 17)) - lost
    assert counted == set(range(2, 17))


def test_without_weights_its_own_users_get_equal_airtime_whatever_their_rates():
    core, served = SchedulerCore("op1", Rules(), own_ids=[2, 3, 5]), np.zeros(5, int)
    for _ in range(150):
        assert not core.begin_slot([1, 2, 3, 4, 5]).is_pooled
        served[core.decide([[10**6, 10**3, 10**4, 10**6, 10**5]])] += 1
        assert core.report(core.end_slot()).service is None
    assert served.tolist() == pytest.approx([0, 50, 50, 0, 50], abs=2)


def test_a_slot_serves_no_more_users_than_a_report_may_hold(monkeypatch):
    monkeypatch.setattr(limits, "MAX_SERVED_USERS", 5)
    region = Region()
    for core in region.cores:
        core.begin_slot()
        assert 3 <= len(set(core.decide_many(region.rates_bps()).flat)) <= 5
    region.certify([(core, core.report(core.end_slot())) for core in region.cores])
    region.idle(3)
    assert not region.faults() and len(region.pool.seen(Served)) == 4


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda core: core.decide([[1, 2, 3]]), r"shape \(1, 3\), where this slot takes \(1, 2\)"),
        (lambda core: core.decide([[1.5, np.nan]]), "must hold integers"),
        (lambda core: core.decide([[1, -2]]), "rates_bps holds a negative"),
        (lambda core: core.decide([[1, 2]], [5, -1]), "backlog_bits holds a negative"),
        (lambda core: core.decide_many(np.ones((3, 1, 2), int)), "only 2 TTIs"),
        (lambda core: core.end_slot([1]), "delivered_bits has the shape"),
        (lambda core: core.end_slot(None, {"no such name": [1, 1]}), "is no operator's name"),
        (lambda core: core.begin_slot(), "slot 1 has not ended"),
    ],
)
def test_misuse_is_named_and_leaves_the_slot_as_it_was(misuse, cause):
    core = SchedulerCore("op1", Rules(), 1, 2, own_ids=[1, 2])
    core.begin_slot()
    with pytest.raises(InputError, match=cause):
        misuse(core)
    assert core.decide([[1, 2]]).tolist() == [1] and core.end_slot().ttis == 1


def test_a_region_without_users_serves_nobody():
    core = SchedulerCore("op1", Rules(), 2)
    core.begin_slot()
    assert core.decide(np.zeros((2, 0)), []).tolist() == [-1, -1]
    assert core.decide_many(np.zeros((1, 2, 0))).tolist() == [[-1, -1]]
    assert core.report(core.end_slot([], {"op2": []})).service is None
