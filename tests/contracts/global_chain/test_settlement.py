"""Anchoring and money: each epoch once and in order, and every unit accounted for."""

from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from bcpfs_contracts.common.events import (
    Delivered,
    EpochClosed,
    Scheduled,
    ServiceTotal,
    UserChange,
)
from bcpfs_contracts.common.genesis import GLOBAL, MAX_AMOUNT, MAX_PRICE
from bcpfs_contracts.common.transactions import MAX_CALLS, ApplyDirective, Batch, DeregisterUser
from bcpfs_contracts.edge_chain.registration import registration_of
from bcpfs_contracts.edge_chain.service import MAX_EPOCH_DELIVERIES
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.global_chain import calls
from bcpfs_contracts.global_chain.events import EpochAnchored, PaymentProcessed
from bcpfs_contracts.global_chain.settlement import slot_cost
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_ledger import merkle
from bcpfs_ledger.blocks import MAX_BLOCK_TRANSACTIONS, MAX_TRANSACTION_BYTES
from bcpfs_ledger.certificates import EventProof
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.keys import SigningKey
from tests.contracts.layers import KEYS, Layers, causes, certify, only

USER_KEY = SigningKey(b"u" * 32)


def served(layers, slots, region="r1", **options):
    events = [event for _ in range(slots) for event in layers.slot(region, **options)]
    return Counter(grant.user for grant in only(Scheduled, events))


def recertified(layers, region, summary, keys):
    """A summary of our own making, in a block that `keys` sign."""
    genuine, event = layers.summaries[region][0].certificate.result, encode(summary)
    result = replace(genuine, events_root=merkle.root([event]))
    return EventProof(event, (), certify(layers.genesis.chain_id(region), result, keys))


def register(layers, region, name, home):
    call = registration_of(layers.genesis.network_id, name, home, USER_KEY)
    return layers.call(home, call, chain=region)


@pytest.mark.parametrize(
    ("price", "slot_ms", "bandwidth_hz", "cost"),
    [(10, 50, 10**6, 500), (7, 10, 20 * 10**6, 1400), (1, 1, 180_000, 1), (0, 50, 10**6, 0)],
)
def test_a_slot_costs_price_times_duration_times_bandwidth(price, slot_ms, bandwidth_hz, cost):
    assert slot_cost(price, slot_ms, bandwidth_hz) == cost


def test_the_user_pays_the_serving_operator_and_the_record_shows_the_quality():
    layers = Layers()
    layers.slot(snr={"ue-2": 3 * 10**6})
    layers.slot(bits=40_000)
    layers.settle()
    payments = only(PaymentProcessed, layers.events[GLOBAL])
    assert [(p.operator, p.user, p.cost) for p in payments] == [
        (f"op{n}", "ue-2", 500) for n in (1, 2, 3, 4)
    ]
    assert {(p.granted_bits, p.delivered_bits) for p in payments} == {(100_000, 40_000)}
    assert layers.account("ue-2").balance == -2000
    assert layers.state.books.earned["op3"] == {"op2": 500}


def test_a_grant_that_is_never_confirmed_is_not_billed():
    layers = Layers()
    served(layers, 5, bits=None)
    layers.settle()
    assert layers.state.books.regions["r1"].slots == 5
    assert not only(PaymentProcessed, layers.events[GLOBAL])


def test_a_slot_is_billed_at_the_price_in_force_when_it_was_granted():
    layers = Layers(operators=1)
    layers.slot()
    layers.call("op1", calls.SetPrice(30))
    layers.slot()  # The region has not heard yet.
    layers.relay()
    served(layers, 2)
    layers.settle()
    paid = [(p.price, p.cost) for p in only(PaymentProcessed, layers.events[GLOBAL])]
    assert paid == [(10, 500), (10, 500), (30, 1500)]


def test_a_replayed_skipped_forged_or_misplaced_summary_is_refused():
    layers = Layers(regions=2, epoch_slots=2)
    served(layers, 6)
    served(layers, 2, "r2")
    first, second, third = layers.summaries["r1"]
    inflated = replace(layers.summary("r1", 1), slots=999)

    def anchor(proof, region="r1"):
        return causes(layers.call("op4", calls.Anchor(region, proof, 0)))

    assert anchor(second) == ["conflict"]
    assert anchor(replace(first, event=encode(inflated))) == ["invalid"]
    two = {name: KEYS[name] for name in ("op3", "op4")}
    assert anchor(recertified(layers, "r1", inflated, two)) == ["invalid"]
    assert anchor(recertified(layers, "r1", inflated, {**two, "op1": KEYS["op5"]})) == ["invalid"]
    assert anchor(layers.summaries["r2"][0]) == ["invalid"]
    assert anchor(first, "r9") == ["unknown"]
    assert not only(EpochAnchored, layers.events[GLOBAL])
    assert [anchor(p) for p in (first, first, third, second)] == [[], ["stale"], ["conflict"], []]
    assert [one.epoch for one in only(EpochAnchored, layers.events[GLOBAL])] == [1, 2]


def test_a_region_whose_own_quorum_cheats_cannot_bill_an_outsider_or_pick_its_successors():
    layers = Layers(regions=2, serving={"r2": ["op4"]}, epoch_slots=1)
    layers.slot("r2")
    honest = layers.summary("r2", 1)
    for change in (
        {"service": (ServiceTotal("op4", "ue-1", "op1", 10, 10**6, 1, 1, 1),)},
        {"service": (ServiceTotal("op4", "ue-5", "op4", 10, 10**6, -1, 1, 1),)},
        {"users": (UserChange("ue-1", "op1", None),)},
        {"validators": replace(layers.state.validators, era=1)},
    ):
        proof = recertified(layers, "r2", replace(honest, **change), {"op4": KEYS["op4"]})
        assert causes(layers.call("op4", calls.Anchor("r2", proof, 0))) == ["invalid"]


def test_an_edge_takes_only_its_own_certified_directives_in_order():
    layers = Layers(regions=2, protocol=1)  # Which sends a directive before the last is confirmed.
    layers.call("op1", calls.SetPrice(11))
    layers.call("op1", calls.SetPrice(12))
    first, second = layers.directives["r1"]
    short = replace(first.certificate, signatures=first.certificate.signatures[:2])

    def bring(*proofs):
        return causes(layers.call("op2", *map(ApplyDirective, proofs), chain="r1"))

    assert bring(second, layers.directives["r2"][0], replace(first, certificate=short)) == [
        "conflict",
        "invalid",
        "invalid",
    ]
    assert layers.edge().config.offers["op1"].price == 10
    assert [bring(first), bring(first), bring(second)] == [[], ["stale"], []]
    assert layers.edge().config.offers["op1"].price == 12


def test_a_user_past_its_credit_limit_is_not_scheduled_until_it_is_topped_up():
    layers = Layers(operators=2, credit_limit=1000)
    layers.call("op2", calls.TopUp("ue-2", 10**6))
    served(layers, 6)
    layers.settle()
    debt = -layers.account("ue-1").balance
    assert debt > 1000
    assert set(served(layers, 4, bits=None)) == {"ue-2"}
    layers.call("op1", calls.TopUp("ue-1", debt - 1001))
    layers.relay()
    assert set(served(layers, 2, bits=None)) == {"ue-2"}
    layers.call("op1", calls.TopUp("ue-1", 1))
    layers.relay()
    assert "ue-1" in served(layers, 2)


def test_only_the_home_operator_touches_an_account_and_a_reference_counts_once():
    layers = Layers(regions=2)
    theirs = (calls.TopUp("ue-1", 5), calls.SetCreditLimit("ue-1", 0), calls.MoveUser("ue-1", "r2"))
    assert causes(layers.call("op2", *theirs)) == ["forbidden"] * 3
    assert causes(layers.call("op1", calls.TopUp("ue-99", 5), calls.TopUp("ue-1", -5))) == [
        "unknown",
        "invalid",
    ]
    layers.call("op1", *(calls.TopUp("ue-1", 5, name) for name in ("a", "a", "b", None, None)))
    assert layers.account("ue-1").balance == 20


def test_a_user_moves_with_its_balance_and_its_suspension():
    layers = Layers(operators=1, regions=2, credit_limit=0)
    served(layers, 2)
    layers.settle()
    layers.call("op1", calls.MoveUser("ue-1", "r2"))
    layers.relay()
    assert (layers.account("ue-1").regions, layers.account("ue-1").balance) == (("r2",), -500)
    assert not layers.edge("r1").registry.users
    assert not layers.edge("r1").config.suspended
    assert set(served(layers, 2, "r2", bits=None)) == {"ue-2"}
    layers.call("op1", calls.TopUp("ue-1", 500))
    layers.relay()
    assert "ue-1" in served(layers, 1, "r2")


def test_a_move_that_the_new_region_refuses_leaves_the_user_where_it_was():
    layers = Layers(regions=2)
    layers.call("op1", calls.MoveUser("ue-1", "r2"))
    register(layers, "r2", "ue-1", "op2")
    layers.relay()
    mine, namesake = layers.state.accounts.named("ue-1")
    assert (mine.regions, mine.moving_to, namesake.regions) == (("r1",), None, ("r2",))
    assert "ue-1" in layers.edge("r1").registry.by_name


def test_a_closed_account_falls_to_its_home_and_so_does_service_confirmed_later():
    layers = Layers(operators=1)
    layers.call("op1", calls.TopUp("ue-1", 9000))
    served(layers, 2)
    layers.call("op1", DeregisterUser("ue-1"), chain="r1")
    layers.slot()
    layers.settle()
    assert not list(layers.state.accounts)
    assert layers.state.books.funded == layers.state.books.charged == {"op1": 1000}


def test_at_version_1_sums_of_money_have_no_ceiling():
    layers = Layers(operators=1, protocol=1)
    for _ in range(5):
        nonce = layers.state.nonce_of("op1")
        top_ups = (encode(calls.TopUp("ue-1", MAX_AMOUNT)),) * MAX_CALLS
        layers.block(GLOBAL, *(("op1", Batch(nonce + n, top_ups)) for n in range(1, 65)))
    restored = GlobalState.restore(layers.state.dump())
    assert restored.accounts.find("ue-1", "op1").balance == 5 * 64 * 64 * MAX_AMOUNT > 2**64


def test_the_largest_summary_fits_in_one_call():
    name = "n" * 64
    total = ServiceTotal(name, name, name, MAX_PRICE, 4 * 10**8, 5000, 2**62, 2**62)
    change = UserChange(name, name, bytes(32))
    service = (total,) * (MAX_EPOCH_DELIVERIES + 32 * 33)
    users = (change,) * (MAX_BLOCK_TRANSACTIONS * MAX_CALLS + 512)
    summary = EpochClosed(1, 1, 1, bytes(32), 1, 1, service, users)
    assert len(encode(summary)) < MAX_TRANSACTION_BYTES - 50_000


def test_the_state_does_not_grow_with_the_chain():
    layers, sizes = Layers(epoch_slots=2), []
    for _ in range(2):
        served(layers, 40)
        layers.relay()
        sizes.append(len(layers.state.dump()))
    assert sizes[1] - sizes[0] < 50  # longer numbers


REGION, OPERATOR = st.sampled_from(["r1", "r2"]), st.sampled_from(["op1", "op2"])
USER = st.sampled_from(["ue-1", "ue-2", "ue-3", "ue-4"])
NEAR = st.lists(st.integers(-2, 2), min_size=1, max_size=3)
STEPS = st.one_of(
    st.tuples(st.just("slots"), REGION, st.sampled_from([None, 7, 10**9])),
    st.tuples(st.just("up"), REGION, OPERATOR, NEAR),
    st.tuples(st.just("down"), REGION, OPERATOR, NEAR),
    st.tuples(st.just("register"), REGION, OPERATOR, USER),
    st.tuples(st.just("deregister"), REGION, OPERATOR, USER),
    st.tuples(st.just("call"), OPERATOR, st.builds(calls.MoveUser, USER, REGION)),
    st.tuples(st.just("call"), OPERATOR, st.builds(calls.TopUp, USER, st.integers(1, 5000))),
    st.tuples(st.just("call"), OPERATOR, st.builds(calls.SetPrice, st.integers(0, 30))),
    st.tuples(st.just("restart")),
)


def take(layers, step):
    """Relays pick messages near the next one: so some are repeated, some early, some never sent."""
    match step:
        case ("slots", region, bits):
            served(layers, 2, region, bits=bits)
        case ("up", region, relay, offsets) if proofs := layers.summaries.get(region):
            at = layers.state.books.regions[region].epoch
            picked = (proofs[(at + offset) % len(proofs)] for offset in offsets)
            layers.call(relay, *(calls.Anchor(region, proof, 0) for proof in picked))
        case ("down", region, relay, offsets) if proofs := layers.directives.get(region):
            at = layers.edge(region).config.directive
            picked = (proofs[(at + offset) % len(proofs)] for offset in offsets)
            layers.call(relay, *map(ApplyDirective, picked), chain=region)
        case ("register", region, home, user):
            register(layers, region, user, home)
        case ("deregister", region, home, user):
            layers.call(home, DeregisterUser(user), chain=region)
        case ("call", operator, call):
            layers.call(operator, call)
        case ("restart",):
            for chain, tip in layers.tips.items():
                state = (GlobalState if chain == GLOBAL else EdgeState).restore(tip.state.dump())
                assert state.hash == tip.state.hash
                layers.tips[chain] = type(tip)(tip.lineage, state, tip.certificate)


@settings(max_examples=50)
@given(st.lists(STEPS, min_size=10, max_size=40))
def test_money_is_conserved_and_service_billed_once_whatever_the_relays_do(steps):
    layers = Layers(operators=2, regions=2, epoch_slots=3, credit_limit=1000)
    for step in steps:
        take(layers, step)
    layers.assert_conserved()
    layers.settle()
    layers.assert_conserved()

    due, paid = Counter(), Counter()
    for region in ("r1", "r2"):
        deliveries = only(Delivered, layers.events[region])
        assert len({(one.operator, one.slot) for one in deliveries}) == len(deliveries)
        for one in deliveries:
            due[region, one.operator, one.user, one.home] += one.price * 50
    for one in only(PaymentProcessed, layers.events[GLOBAL]):
        paid[one.region, one.operator, one.user, one.home] += one.cost
    assert paid == due
    assert sum(layers.state.books.charged.values()) == due.total()

    # And the two layers agree on who is where, and who may be scheduled.
    accounts = list(layers.state.accounts)
    for region in ("r1", "r2"):
        edge, here = layers.edge(region), [one for one in accounts if region in one.regions]
        assert {(u.name, u.home) for u in edge.registry.users} == {(a.user, a.home) for a in here}
        assert set(edge.config.suspended) == {(a.user, a.home) for a in here if a.is_suspended}
        assert layers.state.books.regions[region].slots == edge.progress.slots
    assert not any(one.moving_to for one in accounts)


@settings(max_examples=60)
@given(st.data())
def test_no_call_however_mangled_makes_the_global_chain_raise(data):
    layers = Layers(operators=1, epoch_slots=2)
    served(layers, 2)
    sound = data.draw(
        st.sampled_from(
            [
                calls.Anchor("r1", layers.summaries["r1"][0], 0),
                calls.TopUp("ue-1", 5, "a"),
                calls.Propose(calls.AssignSpectrum("r1", "op1", 5)),
                calls.Propose(calls.SetPolicy("p", calls.Policy("r1", 50))),
            ]
        )
    )
    mangled = bytearray(encode(sound))
    mangled[data.draw(st.integers(0, len(mangled) - 1))] = data.draw(st.integers(0, 255))
    layers.block(GLOBAL, ("op1", Batch(1, (bytes(mangled),))), ("op1", bytes(mangled)))
    layers.relay()
    layers.assert_conserved()
