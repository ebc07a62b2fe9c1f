"""The edge chain's transition, one block at a time."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bcpfs.cluster.founding import Blueprint, genesis_of
from bcpfs_contracts.common import events as ev
from bcpfs_contracts.common.genesis import Rules
from bcpfs_contracts.common.transactions import (
    Batch,
    Delivery,
    DeregisterUser,
    RegisterUser,
    Report,
)
from bcpfs_contracts.edge_chain.registration import registration_of
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.edge_chain.transition import EDGE_MACHINE
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.keys import SigningKey

KEYS = {f"op{n}": SigningKey(bytes([n]) * 32) for n in range(1, 5)}
USER_KEY = SigningKey(b"u" * 32)


class Edge:
    """Four operators with one user each. Checking signatures is the replica's business."""

    def __init__(self, **rules):
        blueprint = Blueprint(users=1, rules=Rules(**rules))
        self.genesis = genesis_of(blueprint, KEYS, dict.fromkeys(KEYS, "127.0.0.1:1"))
        self.state, self.height = EdgeState.at_genesis(self.genesis, "r1"), 0

    def run(self, *inputs):
        self.height += 1
        bodies = ((who, body if isinstance(body, bytes) else encode(body)) for who, body in inputs)
        transactions = tuple(Transaction(who, body, bytes(64)) for who, body in bodies)
        self.state, events = EDGE_MACHINE.apply(
            self.state, Block(self.height, bytes(32), transactions)
        )
        return events

    def call(self, operator, *calls):
        batch = Batch(self.state.nonce_of(operator) + 1, tuple(map(encode, calls)))
        return self.run((operator, batch))

    def newcomer(self, name, home):
        return registration_of(self.genesis.network_id, name, home, USER_KEY)


def report(slot, snr_by_id, **columns):
    ids, values = np.array(list(snr_by_id), "<u4"), np.array(list(snr_by_id.values()), "<i8")
    return Report(slot, ids.tobytes(), values.tobytes(), **columns)


def only(kind, events):
    return [event for event in events if isinstance(event, kind)]


def causes(events):
    return [event.cause for event in only(ev.Rejected, events)]


def test_an_operator_serves_the_best_user_of_any_operator_at_shannons_rate():
    (grant,) = only(ev.Scheduled, Edge().run(("op1", report(1, {1: 10**6, 3: 3 * 10**6}))))
    assert (grant.operator, grant.user, grant.rate_bps) == ("op1", "ue-3", 2_000_000)
    assert grant.bits == 100_000


def test_the_order_of_reports_in_a_block_changes_no_grant():
    backlog = np.array([100, 9000], "<u4").tobytes()
    inputs = [(name, report(1, {1: 9 * 10**6, 2: 10**5}, backlog_bytes=backlog)) for name in KEYS]
    assert only(ev.Scheduled, Edge().run(*inputs)) == only(ev.Scheduled, Edge().run(*inputs[::-1]))


def test_a_replayed_report_schedules_nobody():
    edge = Edge()
    edge.run(("op1", report(1, {1: 500})))
    averages = edge.state.averages.throughput.tolist()
    events = edge.run(("op1", report(1, {1: 500})))
    assert causes(events) == ["stale"] and not only(ev.Scheduled, events)
    assert edge.state.averages.throughput.tolist() == averages


def test_one_operator_racing_ahead_does_not_make_the_others_stale():
    edge = Edge()
    edge.run(("op1", report(10**9, {1: 500})))
    assert not causes(edge.run(("op2", report(1, {1: 500})), ("op3", report(1, {1: 500}))))
    assert causes(edge.run(("op4", report(1, {1: 500})))) == ["stale"]


@pytest.mark.parametrize(
    ("signer", "body", "cause"),
    [
        ("op1", report(1, {1: -1}), "invalid"),
        ("op1", report(1, {1: 10**14 + 1}), "invalid"),
        ("op1", report(1, {1: 1835}, is_cqi=b"\1"), "invalid"),
        ("op1", report(1, {2: 5, 1: 5}), "invalid"),
        ("op1", report(1, {1: 5}, backlog_bytes=b"\1"), "invalid"),
        ("op1", report(1, {9: 5}), "unknown"),
        ("op9", report(1, {1: 5}), "forbidden"),
        ("op1", b"\xc1", "invalid"),
        ("op1", Batch(7, (b"",)), "nonce"),
    ],
)
def test_a_bad_input_gets_a_receipt_and_spoils_nothing_else(signer, body, cause):
    events = Edge().run((signer, body), ("op2", report(1, {1: 500})))
    assert causes(events) == [cause]
    assert [grant.operator for grant in only(ev.Scheduled, events)] == ["op2"]


def test_ids_count_up_and_are_never_used_again():
    edge = Edge()
    edge.call("op1", edge.newcomer("a", "op1"), DeregisterUser("a"))
    (event,) = only(ev.RegistrationSuccess, edge.call("op1", edge.newcomer("a", "op1")))
    assert event.id == 6


def test_a_registration_needs_the_users_proof_for_that_name_and_home():
    edge = Edge()
    good = edge.newcomer("a", "op1")
    assert causes(edge.call("op2", good)) == ["invalid"]
    assert causes(edge.call("op1", RegisterUser("b", good.key, good.proof))) == ["invalid"]
    assert not causes(edge.call("op1", good, good))
    assert causes(edge.call("op2", edge.newcomer("a", "op2"))) == ["conflict"]
    assert causes(edge.call("op2", DeregisterUser("a"))) == ["forbidden"]


def test_a_user_leaving_keeps_the_averages_of_the_rest():
    edge = Edge()
    edge.run(("op1", report(1, {3: 10**6})))
    before = edge.state.averages.throughput.tolist()
    edge.call("op1", DeregisterUser("ue-1"))
    assert edge.state.averages.throughput.tolist() == before[1:] and before[2] > 0


def test_a_rival_cannot_call_a_user_idle():
    idle = np.array([0], "<u4").tobytes()
    events = Edge().run(
        ("op1", report(1, {1: 99})), ("op2", report(1, {1: 99}, backlog_bytes=idle))
    )
    assert [grant.user for grant in only(ev.Scheduled, events)] == ["ue-1", "ue-1"]


def test_service_is_recorded_once_and_only_if_confirmed():
    edge = Edge(epoch_slots=3)
    served = (Delivery(1, 10**9), Delivery(1, 10**9))
    edge.run(("op1", report(1, {2: 10**6})))
    edge.run(("op1", report(2, {2: 10**6}, delivered=served)))
    (closed,) = only(ev.EpochClosed, edge.run(("op1", report(3, {2: 10**6}, delivered=served))))
    (total,) = closed.service
    assert (closed.slots, total.user, total.slots, total.delivered_bits) == (3, "ue-2", 1, 50_000)


def test_a_restored_state_has_the_same_hash_and_future():
    edge = Edge()
    edge.run(("op1", report(1, {1: 70, 2: 900})))
    edge.run(("op1", report(2, {1: 70, 2: 900}, delivered=(Delivery(1, 5),))))
    twin = Edge()
    twin.state, twin.height = EdgeState.restore(edge.state.dump()), edge.height
    assert twin.state.hash == edge.state.hash
    following = ("op1", report(3, {1: 70, 2: 900}, delivered=(Delivery(2, 5),)))
    assert twin.run(following) == edge.run(following)
    assert twin.state.hash == edge.state.hash


_columns = st.binary(max_size=4) | st.just(b"")
_reports = st.builds(
    report,
    st.integers(0, 2**53 - 1),
    st.dictionaries(st.integers(0, 5), st.integers(-1, 10**14 + 1), max_size=4),
    is_cqi=_columns,
    is_uplink=_columns,
    backlog_bytes=st.sampled_from([b"", bytes(4), b"\xff" * 8, b"\1" * 16]),
)


@given(st.lists(st.tuples(st.sampled_from(list(KEYS)), _reports | st.binary()), max_size=6))
def test_any_block_applies_and_leaves_the_earlier_state_alone(inputs):
    edge = Edge()
    before, dumped = edge.state, edge.state.dump()
    events = edge.run(*inputs)
    assert len(only(ev.Scheduled, events)) + len(causes(events)) == len(inputs)
    assert before.dump() == dumped
