"""Operators' own terms: nobody owes, or is owed, more than it agreed to."""

from itertools import permutations

from hypothesis import given, settings
from hypothesis import strategies as st

from bcpfs_contracts.common.events import Scheduled, ServiceTotal
from bcpfs_contracts.common.genesis import GLOBAL, MAX_AMOUNT, MAX_PRICE, Rules
from bcpfs_contracts.global_chain import calls
from bcpfs_contracts.global_chain.calls import RecordPayment, SetPrice, SetTerms, Terms
from bcpfs_contracts.global_chain.events import PairClosed, PairOpened, PaymentProcessed
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_contracts.global_chain.terms import lag_slots
from tests.contracts.layers import Layers, causes, only

LAG_SLOTS = lag_slots(Rules())
RESERVE = 500 * (100 + LAG_SLOTS)


def service(server, home, slots, price=10):
    return ServiceTotal(server, f"ue-{home[2]}", home, price, 10**6, slots, 1, 1)


def bill(layers, *totals, **fields):
    return only(PaymentProcessed, layers.anchor(service=totals, **fields))


def let_notice_pass(layers):
    layers.anchor(parameters_height=layers.tip(GLOBAL).height)
    layers.anchor(slots=LAG_SLOTS)


def agreed(**terms_by_operator):
    layers = Layers(fairness="operators")
    for name, terms in terms_by_operator.items():
        layers.call(name, SetTerms(terms))
    let_notice_pass(layers)
    return layers


def closed(layers):
    return layers.state.config.parameters("r1").closed


def test_by_default_a_rival_that_names_any_price_neither_serves_nor_is_served():
    layers = Layers(fairness="operators")
    layers.call("op4", SetPrice(20))
    assert closed(layers) == ()
    events = layers.call("op4", SetPrice(MAX_PRICE))
    assert [event.cause for event in only(PairClosed, events)] == ["price"] * 6
    layers.relay()
    grants = [grant for _ in range(12) for grant in only(Scheduled, layers.slot())]
    layers.settle()
    assert all((grant.operator == "op4") == (grant.user == "ue-4") for grant in grants)
    assert len(layers.state.books.earned["op1"]) == 3
    assert set(layers.state.books.earned["op4"]) == {"op4"}
    assert len(only(PairOpened, layers.call("op4", SetPrice(10)))) == 6


def test_terms_bind_only_where_a_region_is_fair_between_operators():
    layers = Layers(regions=2)
    layers.call("op1", SetTerms(Terms(max_price=5)))
    assert not layers.directives
    layers.enact(calls.SetRules("r2", fairness="operators"))
    assert closed(layers) == ()
    assert ["op1" in pair for pair in layers.state.config.parameters("r2").closed] == [True] * 6
    assert [paid.cost for paid in bill(layers, service("op2", "op1", 1))] == [500]


def test_service_given_all_the_same_is_billed_at_no_more_than_the_accepted_price():
    layers = agreed()
    (paid,) = bill(layers, service("op4", "op1", 2, MAX_PRICE))
    assert (paid.cost, paid.cost + paid.waived) == (2 * 1000, 2 * 50 * MAX_PRICE)


def test_no_rivals_price_brings_a_user_to_its_credit_limit_any_sooner():
    layers = Layers(fairness="operators", credit_limit=5000)
    (paid,) = bill(layers, service("op4", "op1", 10, price=20))
    account = layers.account("ue-1")
    assert (paid.cost, paid.borne_by_home) == (10_000, 5000)
    assert (account.balance, account.is_suspended) == (-5000, False)
    layers.assert_conserved()


def test_a_pair_closes_short_of_its_limit_and_opens_when_the_creditor_has_been_paid():
    layers = agreed(op1=Terms(max_credit=4 * RESERVE))
    layers.call("op4", calls.TopUp("ue-4", MAX_AMOUNT))  # Backed by nothing, and so no help.
    bill(layers, service("op1", "op4", 3 * RESERVE // 500))
    assert closed(layers) == ()
    assert not bill(layers, service("op1", "op4", 1))[0].waived
    assert closed(layers) == (("op1", "op4"),)
    bill(layers, service("op1", "op4", 10_000))
    assert layers.state.books.owed("op1", "op4") == 4 * RESERVE

    assert (
        causes(layers.call("op4", RecordPayment("op1", 1), RecordPayment("op4", 1)))
        == ["conflict"] * 2
    )
    too_much, stranger = RecordPayment("op4", 4 * RESERVE + 1), RecordPayment("op9", 1)
    assert causes(layers.call("op1", too_much, stranger)) == ["conflict", "unknown"]
    layers.call("op1", *[RecordPayment("op4", RESERVE, "march")] * 2)
    assert (layers.state.books.owed("op1", "op4"), len(closed(layers))) == (3 * RESERVE, 1)
    layers.call("op1", RecordPayment("op4", RESERVE, "april"))
    assert closed(layers) == ()
    assert GlobalState.restore(layers.state.dump()).hash == layers.state.hash


def test_service_in_return_is_set_off_before_anything_is_waived():
    layers = agreed(op1=Terms(max_credit=1000, max_debt=1000))
    payments = bill(layers, service("op1", "op2", 50), service("op2", "op1", 49))
    assert [paid.waived for paid in payments] == [0, 0]


def test_a_home_cannot_tighten_its_terms_to_escape_the_bill_for_service_that_it_has_had():
    layers, nothing = agreed(), SetTerms(Terms(max_price=0, max_debt=0))
    had = layers.made_up_summary(service=(service("op1", "op4", 50),))
    events = layers.call("op4", nothing, calls.Anchor("r1", had, 0))
    assert [paid.cost for paid in only(PaymentProcessed, events)] == [25_000]
    assert ("op1", "op4") in closed(layers)
    heard = {"parameters_height": layers.tip(GLOBAL).height}
    for fields in ({"slots": 1000}, heard, {"slots": LAG_SLOTS}):
        assert bill(layers, service("op1", "op4", 1), **fields)[0].cost == 500
    assert bill(layers, service("op1", "op4", 1))[0].cost == 0


def test_the_last_service_of_a_removed_operator_is_billed_and_its_debt_can_be_paid():
    layers = agreed()
    layers.enact(calls.RemoveOperator("op4"))
    assert bill(layers, service("op1", "op4", 2))[0].cost == 1000
    assert not causes(layers.call("op1", RecordPayment("op4", 1000)))


NAME, LIMIT = st.sampled_from(["op1", "op2", "op3"]), st.integers(0, 200_000)
TOTAL = st.builds(service, NAME, NAME, st.integers(1, 400), st.sampled_from([0, 7, 20, MAX_PRICE]))
STEP = st.one_of(
    st.lists(TOTAL, max_size=6),
    st.tuples(NAME, st.builds(RecordPayment, NAME, st.integers(1, 50_000))),
    st.tuples(NAME, st.builds(SetPrice, st.integers(0, MAX_PRICE))),
)


@settings(max_examples=25)
@given(st.lists(st.tuples(LIMIT, LIMIT), min_size=3, max_size=3), st.lists(STEP, max_size=12))
def test_whatever_a_region_reports_no_debt_passes_either_sides_limit(limits, steps):
    terms = {f"op{n}": Terms(15, *pair) for n, pair in enumerate(limits, 1)}
    layers = agreed(**terms)
    for step in steps:
        if isinstance(step, list):
            for paid in bill(layers, *step):
                assert paid.operator == paid.home or paid.cost <= 15 * 50 * paid.slots
        else:
            layers.call(*step)
        for server, home in permutations(terms, 2):
            limit = min(terms[server].max_credit, terms[home].max_debt)
            assert layers.state.books.owed(server, home) <= limit
    layers.assert_conserved()


def test_a_region_stops_serving_a_debtor_in_time_so_that_nothing_is_waived():
    layers, limit = Layers(operators=2, fairness="operators", epoch_slots=10), 70_000
    layers.call("op2", SetTerms(Terms(max_debt=limit)), SetPrice(0))
    layers.relay()

    def rivals_grants(slots):
        grants = []
        for _ in range(slots):
            grants += only(Scheduled, layers.slot())
            layers.relay()
        return sum((grant.operator, grant.user) == ("op1", "ue-2") for grant in grants)

    assert rivals_grants(100) > 0 == rivals_grants(20)
    owed = layers.state.books.owed("op1", "op2")
    assert 0 < owed < limit
    assert not any(paid.waived for paid in only(PaymentProcessed, layers.events[GLOBAL]))
    layers.call("op1", RecordPayment("op2", owed))
    assert rivals_grants(10) > 0
