"""No accepted input makes a contract raise, or passes a bound, at the limits' full sizes."""

import dataclasses
from itertools import count, islice, product
from zlib import crc32

import pytest
from msgspec.structs import replace

from bcpfs_contracts.common import events as ev
from bcpfs_contracts.common import transactions as tx
from bcpfs_contracts.common.directives import Resume
from bcpfs_contracts.common.limits import MAX_PENDING, MAX_USERS
from bcpfs_contracts.edge_chain.instant.state import HeldBill
from bcpfs_contracts.edge_chain.scheduling import Averages, mean_bps
from bcpfs_contracts.global_chain.accounts import MAX_IN_A_PAGE, PAGES
from bcpfs_contracts.global_chain.calls import SetPrice
from bcpfs_contracts.global_chain.events import PaymentProcessed
from bcpfs_ledger.encoding import MAX_COUNT
from bcpfs_ledger.validators import MAX_OPERATORS
from tests.contracts.edge_chain.pool import Pool
from tests.contracts.extremes import fuzz
from tests.contracts.extremes.network import REGION, USER_KEY, Network
from tests.contracts.layers import Layers, causes

MODES = ["paper", "instant"]


@pytest.mark.parametrize(("mode", "protocol"), [*product(MODES, [1, 2]), ("steering", 2)])
def test_thousands_of_users_with_extreme_values(mode, protocol):
    net = fuzz.play(
        1, 60, operators=4, users=5200, protocol=protocol, mode=mode, fairness="operators"
    )
    assert net.seen[ev.ReportSubmitted] > 20 and net.seen[PaymentProcessed]


@pytest.mark.slow
@pytest.mark.parametrize("mode", [*MODES, "steering"])
@pytest.mark.parametrize(("operators", "users"), [(4, MAX_USERS), (MAX_OPERATORS, 70)])
def test_the_most_users_and_the_most_operators(mode, operators, users):
    shape = {"operators": operators, "users": users, "protocol": 2}
    net = fuzz.play(2, 50, **shape, mode=mode, fairness="operators")
    assert net.seen[ev.ReportSubmitted] > 20


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_an_upgrade_amid_extreme_values(mode):
    shape = {"operators": 4, "users": 8, "protocol": 1, "may_adopt": True}
    assert fuzz.play(2, 600, **shape, mode=mode, fairness="operators").edge().protocol == 2


@pytest.mark.soak
@pytest.mark.timeout(600)
@pytest.mark.parametrize("seed", range(300))
def test_any_network(seed):
    assert fuzz.play_any(seed).seen[ev.ReportSubmitted]


@pytest.mark.parametrize("protocol", [1, 2])
@pytest.mark.parametrize("mode", MODES)
def test_the_largest_count_that_there_is(mode, protocol):
    users = 6 + tx.MAX_RECEIVED
    net = Network(0, operators=4, users=users, protocol=protocol, mode=mode, fairness="operators")
    received = tuple(tx.Received("op1", id, MAX_COUNT) for id in range(7, users + 1))
    report = tx.ServiceReport(1) if mode == "instant" else tx.Report(1, b"", b"")
    report = replace(report, counts=(tx.HomeCount(1, received),))
    assert not causes(net.block(REGION, ("op4", report)))


def test_a_mean_saturates_where_an_average_has_gathered_next_to_nothing():
    averages = Averages.zeros(1)
    averages.throughput[0], averages.gathered[0] = 1 << 56, 1
    assert mean_bps(averages).tolist() == [2**63 - 1]


def test_an_operator_whose_bills_outrun_the_blocks_is_refused_and_no_other():
    pool = Pool(2, mode="instant").run(4)
    bill = HeldBill(ev.Served(1, "op4", 1, 10, 10**6, ()), pool.slot)
    instant = replace(pool.state.instant, held=(bill,) * MAX_PENDING * 5)
    pool.state = dataclasses.replace(pool.state, instant=instant)
    events = pool.block(*pool.reports())
    assert [(e.transaction, e.cause) for e in events if isinstance(e, ev.Rejected)] == [
        (3, "limit")
    ]
    assert not causes(pool.block(*pool.reports()))


@pytest.mark.parametrize(("protocol", "accounts"), [(1, MAX_IN_A_PAGE + 1), (2, MAX_IN_A_PAGE)])
def test_names_that_are_chosen_for_one_page_do_not_fill_it(protocol, accounts):
    layers = Layers(users=0, protocol=protocol)
    names = (name for n in count() if crc32(name := b"u%d" % n) % PAGES == 0)
    *others, last = [name.decode() for name in islice(names, MAX_IN_A_PAGE + 1)]
    changes = [ev.UserChange(name, "op4", USER_KEY.public) for name in (*others, last)]
    layers.anchor(users=(*changes, ev.UserChange(last, "op1", USER_KEY.public)))
    assert [one.home for one in layers.state.accounts.page(0)] == ["op4"] * accounts + ["op1"]
    layers.anchor(service=(ev.ServiceTotal("op1", last, "op4", 10, 10**6, 1, 1, 1),))
    assert layers.state.books.owed("op1", "op4") == 500
    layers.assert_conserved()


def test_orders_for_closed_accounts_do_not_pile_up_for_a_region_that_confirms_nothing():
    layers = Layers()
    layers.call("op1", SetPrice(11))
    regions, kept = layers.state.books.regions, Resume("ue-1", "op1")
    closed = (Resume(f"gone-{n}", "op4") for n in range(MAX_USERS))
    regions["r1"] = replace(regions["r1"], held=(kept, *closed))
    layers.call("op1", SetPrice(12))
    assert layers.state.books.regions["r1"].held == (kept,)
