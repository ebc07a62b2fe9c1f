"""Steering's contract: crowds, tolls, bills and refusals, and what a lie can get."""

import numpy as np
import pytest
from msgspec.structs import replace

from bcpfs import Cells, Genesis, InputError, Policy, RemoveOperator, SetPolicy, SetRules, Weight
from bcpfs_contracts.common.events import Disputed, Rejected
from bcpfs_contracts.common.limits import MAX_BILLED_USERS, MAX_CELLS, MAX_REPORTED
from bcpfs_contracts.common.transactions import (
    Exchange,
    Report,
    ServiceReport,
    SteeringReport,
    UserBits,
)
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.global_chain.calls import SetCreditLimit, SetPrice, SetTerms, Terms
from bcpfs_contracts.global_chain.terms import reserve
from bcpfs_ledger.encoding import encode
from bcpfs_node.schema.steering import packed_cells
from tests.contracts.edge_chain.steered import RULES, Steered
from tests.contracts.layers import Layers, causes, only


def crowds_of(chain, host):
    return (np.frombuffer(chain.figures.crowds[host], "<u2") / 64).tolist()


def test_a_crowd_is_averaged_over_ten_seconds_and_cells_come_and_go():
    chain = Steered()
    chain.crowds["op1"] = {7: 4.0, 3: 1.0}
    chain.play(40)
    risen = 1 - (1 - 1 / 40) ** 40
    assert crowds_of(chain, "op1") == pytest.approx([risen, 4 * risen], abs=1 / 64)
    chain.crowds["op1"] = {2**36 - 1: 8.0, 7: 4 * risen}
    chain.play()
    assert np.frombuffer(chain.figures.cells["op1"], "<u8").tolist() == [7, 2**36 - 1]
    assert crowds_of(chain, "op1") == pytest.approx([4 * risen, 8 / 40], abs=1 / 64)
    chain.crowds["op1"] = {}
    assert chain.play().cells["op1"] == b""


def test_a_toll_is_half_as_much_again_as_the_debt_and_service_in_return_pays_it_off():
    chain = Steered()
    figures = chain.play(4, lambda: chain.serve("op1", "op2", 0.2))
    assert figures.debts["op1"]["op2"] == pytest.approx(400, abs=3)  # 0.8 s over two cells
    assert figures.debts["op2"]["op1"] == pytest.approx(-400, abs=3)
    assert figures.tolls["op1"] == {"op2": figures.debts["op1"]["op2"] * 3 // 2, "op3": 0, "op4": 0}
    assert figures.tolls["op2"]["op1"] == 0
    assert chain.play(4, lambda: chain.serve("op2", "op1", 0.2)).tolls["op1"]["op2"] == 0


def test_what_a_home_got_is_worth_what_it_would_have_cost_on_its_own_cells():
    chain = Steered()

    def traffic():
        chain.cores["op2"].note_hosted("op2", 0.4, 0.4 * 8e6)

    chain.play(100, traffic)
    chain.serve("op1", "op2", 0.4)
    debts = chain.play(1, traffic).debts
    assert (debts["op1"]["op2"], debts["op2"]["op1"]) == pytest.approx((200, -50), abs=2)


def test_lending_is_off_until_the_terms_say_so_and_what_is_lent_is_paid_for():
    chain = Steered()
    chain.call("op1", SetTerms(Terms(lend_ppm=50_000)))
    chain.relay()
    figures = chain.play(40, lambda: [chain.serve(k, "op2", 0.025) for k in ("op1", "op3")])
    assert figures.tolls["op1"]["op2"] == 0 and figures.tolls["op3"]["op2"] > 700
    assert chain.paid("op1", "op2") == 1


def test_bills_are_exact_and_made_once_at_the_price_of_their_time():
    chain = Steered(epoch_slots=7)

    def traffic():
        chain.serve("op1", "op2", 0.125, user=2)
        chain.serve("op2", "op1", 0.1)

    chain.play(20, traffic)
    chain.call("op1", SetPrice(20))
    chain.relay()
    chain.play(4, traffic)
    assert (chain.paid("op1", "op2"), chain.paid("op2", "op1")) == (3, 2.4)
    assert chain.state.books.earned["op1"] == {"op2": 2500 * 10 + 500 * 20}
    # The user pays its own home, at that one's price.
    account = chain.account("ue-2")
    assert account.delivered_bits == 6_000_000
    assert account.balance == pytest.approx(-3000 * 10, abs=1)
    chain.play(3)
    assert chain.paid("op1", "op2") == 3


def test_a_count_that_comes_a_block_after_the_claim_loses_nothing():
    chain = Steered(epoch_slots=3)
    chain.play()
    for _ in range(10):
        chain.number += 1
        chain.serve("op1", "op2", 0.1)
        for name in ("op1", "op3", "op2"):
            chain.block("r1", (name, chain.report(name)))
    assert chain.paid("op1", "op2") == 1


def test_the_terms_reserve_and_default_limits_grow_with_an_operators_own_cells():
    chain = Steered(cells=1)
    before = chain.state.config
    chain.crowds["op1"] = dict.fromkeys(range(57), 0)
    chain.play()
    chain.settle()
    after = chain.state.config
    assert reserve(after, "op1", "op2") == 57 * reserve(before, "op1", "op2")
    assert after.bounds["op1"].max_credit == 57 * before.bounds["op1"].max_credit
    assert (after.bounds["op2"], after.closed) == (before.bounds["op2"], {})


def test_a_home_bills_only_its_own_users():
    chain = Steered()
    users = (UserBits(1, 10**6), UserBits(2, 10**6), UserBits(99, 10**6))
    chain.block("r1", ("op1", SteeringReport(1, users=users)))
    chain.settle()
    assert chain.account("ue-1").balance < 0 == chain.account("ue-2").balance


def test_a_home_that_ignores_tolls_is_shut_out_alone_until_it_gives_back():
    chain = Steered()
    chain.play()
    chain.play(60, lambda: chain.is_open("op1", "op4") and chain.serve("op1", "op4", 0.5))
    assert chain.paid("op1", "op4") <= 3  # Of 30 s that it asked for.
    chain.serve("op1", "op4", 0.5)
    assert chain.play().closed == {"op1": ("op4",)}
    assert chain.play(4, lambda: chain.serve("op4", "op1", 0.5)).closed == {}


@pytest.mark.parametrize("hides", ["bits and time", "time"])
def test_a_home_that_denies_service_soon_gets_no_more(hides):
    chain, given = Steered(), []
    chain.call("op1", SetTerms(Terms(lend_ppm=10**6)))
    chain.relay()
    chain.play()

    def traffic():
        if chain.is_open("op1", "op4"):
            given.append(0.5)
            chain.serve("op1", "op4", 0.5, counted=hides == "time", slowness=0.01)

    chain.play(120, traffic)
    assert only(Disputed, chain.events["r1"]) and sum(given) <= 25
    assert chain.figures.closed == {"op1": ("op4",), "op4": ("op1",)}


def test_a_host_is_paid_nothing_for_cells_and_service_that_it_invents():
    chain = Steered()
    chain.crowds["op4"] = dict.fromkeys(range(MAX_CELLS), 0)
    figures = chain.play(40, lambda: chain.serve("op4", "op1", 100, counted=0))
    assert chain.paid("op4", "op1") == 0
    assert figures.debts["op1"]["op4"] == 0 and "op2" not in figures.closed


def test_a_host_that_inflates_airtime_is_paid_for_no_longer_than_its_guests_waited():
    chain = Steered()

    def traffic():
        chain.serve("op4", "op1", 0.05, slowness=1.2)
        chain.cores["op4"].note_hosted("op1", 0.4, 0)

    chain.play(100, traffic)
    assert chain.paid("op4", "op1") <= 100 * 0.05 * 1.2
    assert only(Disputed, chain.events["r1"])


def test_a_host_that_is_slower_than_its_crowds_promise_gets_a_surcharge_that_wears_off():
    chain = Steered(cells=50)

    def traffic():
        for host, slowness in (("op1", 1.5), ("op2", 2), ("op4", 6)):
            chain.serve(host, "op1", 1, slowness=slowness)
            chain.serve("op1", host, 1 if host != "op1" else 0)

    tolls = chain.play(40, traffic).tolls
    assert tolls["op4"]["op1"] > 3000 and tolls["op2"]["op1"] < 50 and tolls["op4"]["op2"] == 0
    assert chain.play(240).tolls["op4"]["op1"] < 500


def test_a_silent_operator_is_left_out_both_ways_until_it_is_back():
    chain = Steered()
    chain.play()
    assert chain.play(10, silent=["op4"]).closed == {}
    closed = chain.play(silent=["op4"]).closed
    assert closed == dict.fromkeys(["op1", "op2", "op3"], ("op4",)) | {"op4": ("op1", "op2", "op3")}
    assert chain.play().closed == {}


def test_no_numbering_of_one_operators_makes_the_others_late_or_silent():
    chain = Steered()
    chain.play()
    for slot in range(10**9, 10**9 + 30):
        chain.block("r1", ("op4", SteeringReport(slot)))
    assert chain.play(silent=["op4"]).closed == {}


def test_a_weight_divides_the_toll_and_a_user_past_its_credit_stays_at_home():
    chain = Steered(users=3)
    chain.enact(SetPolicy("gold", Policy(weights=(Weight("ue-1", "op1", 4000),))))
    chain.call("op1", SetCreditLimit("ue-3", 0))
    chain.relay()
    chain.play(4, lambda: chain.serve("op2", "op1", 0.25, user=3))
    chain.settle()
    toll, cells = chain.play().tolls["op2"]["op1"] / 1000, Cells(["op1", "op2"], [0, 0])
    scores = chain.cores["op1"].scores(cells, np.ones((3, 2)), chain.now_s, users=[1, 2, 3])
    assert scores == pytest.approx(
        np.array([[1.2, np.exp(-toll / 4)], [1.2, np.exp(-toll)], [1.2, 0]])
    )


def reported(slot=51, ids=(0, 1), **fields):
    return replace(SteeringReport(slot, *packed_cells(ids, np.zeros(len(ids)))), **fields)


@pytest.mark.parametrize(
    ("report", "cause", "words"),
    [
        (reported(3), "stale", "slot 3 is stale"),
        (reported(9), "stale", "the next open one is 11"),
        (reported(after=50), "conflict", "slot 50 must come first"),
        (reported(crowds=b"\0"), "invalid", "one value for each cell"),
        (reported(cells=bytes(6)), "invalid", "one value for each cell"),
        (reported(ids=(5, 5)), "invalid", "repeated or out of order"),
        (reported(cells=bytes(8) + b"\xff" * 8), "invalid", "id is at most"),
        (reported(crowds=bytes(2 * MAX_CELLS + 2)), "limit", "at most 1024 cells"),
        (reported(exchanges={"op2": Exchange(10**9, 1, 0, 0, 0)}), "invalid", "more airtime"),
        (reported(exchanges={"op2": Exchange(0, 2**53, 0, 0, 0)}), "invalid", "malformed"),
        (reported(users=(UserBits(1, 1),) * (MAX_BILLED_USERS + 1)), "invalid", "malformed"),
        (encode(reported())[:-1], "invalid", "malformed"),
        (ServiceReport(51), "conflict", "is in steering mode: report crowds"),
        (Report(51, b"", b""), "conflict", "is in steering mode: report crowds"),
    ],
)
def test_a_bad_report_is_refused_with_its_cause_and_changes_nothing(behind, report, cause, words):
    before = behind.edge()
    (refusal,) = behind.block("r1", ("op1", report))
    assert (type(refusal), refusal.cause) == (Rejected, cause) and words in refusal.reason
    assert (behind.edge().steering, behind.edge().progress) == (before.steering, before.progress)


@pytest.fixture(scope="module")
def behind():
    """op1 has reported slot 3, and the others slot 50."""
    chain = Steered()
    chain.play(3)
    chain.play(47, silent=["op1"])
    return chain


@pytest.mark.parametrize(("operators", "slot_ms"), [(7, 1), (2, 60_000)])
def test_the_largest_reports_are_settled_and_leave_a_state_that_restores(operators, slot_ms):
    chain = Steered(operators=operators, users=MAX_BILLED_USERS, slot_ms=slot_ms)
    cells = packed_cells(2**53 - 1 - np.arange(MAX_CELLS), np.full(MAX_CELLS, 1000))
    exchanges = dict.fromkeys(chain.names, Exchange(*[MAX_REPORTED] * 5))

    def report(place, slot):
        ids = range(place * MAX_BILLED_USERS + 1, (place + 1) * MAX_BILLED_USERS + 1)
        return SteeringReport(
            slot, *cells, exchanges, tuple(UserBits(k, MAX_REPORTED) for k in ids)
        )

    for slot in range(10**6, 9 * 10**6, 10**6):
        reports = ((name, report(place, slot)) for place, name in enumerate(chain.names))
        assert not causes(chain.block("r1", *reports))
        assert EdgeState.restore(chain.edge().dump()).hash == chain.edge().hash
    chain.settle()
    chain.assert_conserved()


def test_one_operators_flood_of_bills_is_refused_at_its_own_quota():
    chain, users = Steered(), (UserBits(1, 1),) * MAX_BILLED_USERS
    flood = [("op1", SteeringReport(slot, users=users)) for slot in range(1, 18)]
    events = chain.block("r1", *flood, ("op2", SteeringReport(1, users=users)))
    assert [(one.transaction, one.cause) for one in only(Rejected, events)] == [(16, "limit")]
    assert not causes(chain.block("r1", flood[-1]))


def test_what_is_owed_is_billed_when_an_operator_leaves_and_when_the_mode_ends():
    chain = Steered(operators=5)
    chain.play(2, lambda: [chain.serve("op5", "op1", 0.1), chain.serve("op1", "op2", 0.1)])
    chain.enact(RemoveOperator("op5"))
    chain.relay()
    chain.names.remove("op5")
    chain.serve("op1", "op5", 0.1)  # It has yet to hear.
    assert list(chain.play(1, lambda: chain.serve("op1", "op2", 0.1)).slots) == chain.names
    chain.enact(SetRules("r1", "paper"))
    chain.relay()
    assert chain.edge().steering is None
    assert (chain.paid("op5", "op1"), chain.paid("op1", "op2")) == (0.2, 0.3)


def test_a_running_network_adopts_steering_by_vote_once_it_is_at_version_2():
    chain = Layers(protocol=1)
    chain.slot()
    assert causes(chain.enact(SetRules("r1", "steering", "operators"))) == ["invalid"]
    assert causes(chain.block("r1", ("op1", SteeringReport(2)))) == ["invalid"]
    chain.adopt()
    assert causes(chain.enact(SetRules("r1", "steering"))) == ["conflict"]
    chain.enact(SetRules("r1", "steering", "operators"))
    chain.relay()
    assert not causes(chain.block("r1", ("op1", SteeringReport(2))))


def test_a_genesis_cannot_steer_at_version_1_or_without_the_guards():
    with pytest.raises(InputError, match="needs protocol version 2"):
        Layers(protocol=1, **RULES)
    text = Steered().genesis.to_json().replace(b'"fairness": "operators"', b'"fairness": "users"')
    with pytest.raises(InputError, match="needs fairness between operators"):
        Genesis.from_json(text)
