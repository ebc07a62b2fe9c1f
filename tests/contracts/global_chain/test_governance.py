"""Votes, changes of members, policy and bars, as both layers see them."""

from collections import Counter

import pytest
from msgspec.structs import replace

from bcpfs_contracts.common.directives import MAX_ORDERS, Directive, Weight
from bcpfs_contracts.common.events import Scheduled
from bcpfs_contracts.common.genesis import GLOBAL, Holding, OperatorRecord
from bcpfs_contracts.common.transactions import ApplyDirective, Batch, Report
from bcpfs_contracts.edge_chain.registration import registration_of
from bcpfs_contracts.global_chain import calls
from bcpfs_contracts.global_chain.events import ProposalClosed
from bcpfs_contracts.global_chain.governance import MAX_OPEN_PROPOSALS
from bcpfs_ledger.certificates import RESULT
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.evidence import DoubleSigning, SignedResult
from tests.contracts.layers import KEYS, Layers, causes, certify, only

WIDER = calls.AssignSpectrum("r1", "op1", 5 * 10**6)


def admission(name, key=None):
    record = OperatorRecord(name, KEYS[key or name].public, "127.0.0.1:9")
    return calls.AdmitOperator(record, {"r1": 10**6})


def verdicts(events):
    return [event.verdict for event in only(ProposalClosed, events)]


def members(validators):
    return list(validators.keys)


def test_a_motion_takes_a_quorum_and_one_operator_counts_once():
    layers = Layers()
    layers.call("op1", calls.Propose(WIDER), calls.Propose(WIDER), calls.Vote(1, True))
    layers.call("op2", calls.Vote(1, True))
    assert layers.state.config.regions["r1"].holdings["op1"] == 10**6
    assert verdicts(layers.call("op3", calls.Propose(WIDER))) == ["enacted"]
    assert causes(layers.call("op4", calls.Vote(1, True), calls.Vote(2, True))) == [
        "stale",
        "unknown",
    ]
    layers.relay()
    assert [grant.rate_bps for grant in only(Scheduled, layers.slot())][:2] == [5 * 10**6, 10**6]


def test_a_proposal_ends_when_it_cannot_pass_or_its_proposer_turns_against_it():
    layers = Layers()
    layers.call("op1", calls.Propose(WIDER), calls.Propose(calls.RemoveOperator("op4")))
    assert not verdicts(layers.call("op2", calls.Vote(1, False)))
    assert verdicts(layers.call("op3", calls.Vote(1, False))) == ["rejected"]
    assert verdicts(layers.call("op1", calls.Vote(2, False))) == ["withdrawn"]
    assert not layers.state.config.proposals


def test_one_proposer_cannot_fill_the_state():
    layers = Layers()
    many = [calls.AssignSpectrum("r1", "op1", hz) for hz in range(MAX_OPEN_PROPOSALS + 1)]
    assert causes(layers.call("op1", *map(calls.Propose, many))) == ["limit"]
    assert not causes(layers.call("op2", calls.Propose(WIDER)))


@pytest.mark.parametrize(
    ("motion", "cause"),
    [
        (admission("op2", "op5"), "conflict"),
        (admission("op5", "op2"), "conflict"),
        (replace(admission("op5"), regions={"r9": 1}), "unknown"),
        (calls.RotateKey("op1", KEYS["op2"].public), "conflict"),
        (calls.RemoveOperator("op9"), "unknown"),
        (calls.RemoveOperator("op4"), "conflict"),
        (calls.AssignSpectrum("r2", "op4", None), "conflict"),
        (calls.AddRegion("global", (Holding("op1", 1),)), "conflict"),
        (calls.AddRegion("R1", (Holding("op1", 1),)), "conflict"),
        (calls.AddRegion("r3", (Holding("op1", 1), Holding("op1", 2))), "invalid"),
        (calls.AddRegion("r3", (Holding("op9", 1),)), "unknown"),
        (calls.LiftBar("op1"), "unknown"),
        (calls.SetPolicy("p", calls.Policy()), "invalid"),
        (calls.SetPolicy("p", calls.Policy(alpha_inverse=1)), "invalid"),
    ],
)
def test_a_motion_that_could_not_be_carried_out_is_refused_at_once(motion, cause):
    layers = Layers(regions=2, serving={"r2": ["op4"]})
    assert causes(layers.call("op1", calls.Propose(motion))) == [cause]


def test_a_motion_that_events_have_overtaken_fails_with_its_reason():
    layers = Layers()
    layers.call("op1", calls.Propose(calls.AssignSpectrum("r1", "op4", 7)))
    layers.call("op4", calls.Vote(1, True), calls.Propose(WIDER))
    assert verdicts(layers.enact(calls.RemoveOperator("op4"))) == ["enacted", "withdrawn"]
    (closed,) = only(ProposalClosed, layers.call("op2", calls.Vote(1, True)))
    assert (closed.verdict, closed.reason) == ("failed", "unknown operator op4")


def test_a_new_operator_has_no_say_until_it_takes_its_seat_and_then_serves():
    layers = Layers()
    layers.enact(admission("op5"))
    assert len(layers.state.validators.members) == 4
    early = layers.call("op5", calls.Propose(WIDER), calls.TakeSeat("r1"))
    assert causes(early) == ["forbidden", "conflict"]
    assert causes(layers.call("op4", calls.TakeSeat(GLOBAL))) == ["stale"]
    layers.call("op5", calls.TakeSeat(GLOBAL), calls.TakeSeat("r1"))
    layers.relay()
    assert (layers.state.validators.quorum, layers.edge().validators.quorum) == (4, 4)
    layers.slot()
    layers.slot()
    layers.settle()
    assert sum(layers.state.books.earned["op5"].values()) == 500


def test_members_change_one_at_a_time():
    layers = Layers()
    layers.enact(admission("op5"))
    assert causes(layers.enact(admission("op6"))) == ["conflict"]
    assert verdicts(layers.enact(calls.RemoveOperator("op5"))) == ["enacted"]

    rotations = [calls.Propose(calls.RotateKey(*pair)) for pair in ROTATIONS]
    layers.call("op1", *rotations)
    layers.call("op2", *rotations)
    assert causes(layers.call("op3", *rotations)) == ["conflict"]
    assert verdicts(layers.call("op3", rotations[1])) == ["enacted"]
    layers.relay()
    assert layers.state.validators == layers.edge().validators
    assert layers.state.validators.era == 2


ROTATIONS = [("op1", KEYS["op6"].public), ("op2", KEYS["op7"].public)]


def test_a_removed_operator_loses_its_seats_and_users_but_not_its_debts():
    layers = Layers()
    layers.slot(snr={"ue-4": 9 * 10**6})
    layers.slot()
    layers.enact(calls.RemoveOperator("op4"))
    layers.relay()
    assert members(layers.edge().validators) == ["op1", "op2", "op3"]
    assert [user.name for user in layers.edge().registry.users] == ["ue-1", "ue-2", "ue-3"]
    assert not layers.state.accounts.named("ue-4")
    assert layers.state.books.charged["op4"] == 2000
    assert causes(layers.call("op4", calls.SetPrice(1))) == ["forbidden"]
    assert causes(layers.block("r1", ("op4", Report(9, b"", b"")))) == ["forbidden"]
    layers.assert_conserved()


def test_keys_that_were_retired_certify_nothing_for_the_other_layer():
    layers = Layers(operators=1, epoch_slots=1)
    layers.enact(calls.RotateKey("op1", KEYS["op5"].public))
    layers.relay()
    layers.slot()
    layers.call("op1", calls.SetPrice(1))

    def by_old_key(chain, proof):
        result = replace(proof.certificate.result, era=0)
        certificate = certify(layers.genesis.chain_id(chain), result, {"op1": KEYS["op1"]})
        return replace(proof, certificate=certificate)

    up, down = by_old_key("r1", layers.summaries["r1"][-1]), layers.directives["r1"][-1]
    assert causes(layers.call("op1", calls.Anchor("r1", up, 0))) == ["invalid"]
    down = ApplyDirective(by_old_key(GLOBAL, down))
    assert causes(layers.call("op1", down, chain="r1")) == ["invalid"]
    layers.relay()
    assert layers.edge().config.offers["op1"].price == 1


def test_an_added_region_starts_under_the_present_policy_and_is_settled():
    layers = Layers()
    layers.enact(calls.SetPolicy("fast", calls.Policy(alpha_inverse=50)))
    layers.enact(calls.AddRegion("east", (Holding("op2", 2 * 10**6), Holding("op3", 0))))
    layers.call("op2", calls.MoveUser("ue-2", "east"))
    layers.relay()
    assert layers.edge("east").config.rules.alpha_inverse == 50
    layers.slot("east")
    layers.slot("east")
    layers.settle()
    assert layers.account("ue-2").balance == -1000


@pytest.mark.parametrize(("protocol", "at_once"), [(1, [MAX_ORDERS, 64]), (2, [MAX_ORDERS])])
def test_many_orders_in_one_block_go_down_in_several_directives(protocol, at_once):
    layers = Layers(operators=1, regions=2, users=MAX_ORDERS + 64, protocol=protocol)
    moves = [encode(calls.MoveUser(f"ue-{n}", "r2")) for n in range(1, MAX_ORDERS + 65)]
    batches = [("op1", Batch(n + 1, tuple(moves[64 * n :][:64]))) for n in range(len(moves) // 64)]
    directives = only(Directive, layers.block(GLOBAL, *batches))
    assert [len(one.orders) for one in directives] == at_once
    layers.relay()
    assert [len(layers.edge(r).registry.users) for r in ("r1", "r2")] == [0, 2 * len(moves)]


def shares(layers, slots):
    return Counter(g.user for _ in range(slots) for g in only(Scheduled, layers.slot(bits=None)))


def test_a_weight_takes_a_quorum_and_then_sets_the_share_from_a_known_height():
    layers = Layers(alpha_inverse=100)
    motion = calls.SetPolicy("p", calls.Policy(weights=(Weight("ue-1", "op1", 3000),)))
    layers.call("op1", calls.Propose(motion))
    layers.relay()
    assert set(shares(layers, 8).values()) == {8}
    layers.enact(motion)
    assert layers.state.config.policies["p"].in_force == {}
    layers.relay()
    assert layers.state.config.policies["p"].in_force == {"r1": layers.tip("r1").height + 1}
    shares(layers, 20)
    assert shares(layers, 60)["ue-1"] == pytest.approx(120, abs=8)  # 3 parts in 6
    layers.enact(calls.SetPolicy("p", None))
    layers.relay()
    assert layers.edge().user_policy.weights is None


def test_a_rival_cannot_take_a_weight_by_registering_the_same_name():
    layers = Layers(regions=2)
    layers.enact(calls.SetPolicy("p", calls.Policy(weights=(Weight("ue-1", "op1", 9000),))))
    namesake = registration_of(layers.genesis.network_id, "ue-1", "op4", KEYS["op7"])
    layers.call("op4", namesake, chain="r2")
    layers.relay()
    assert [layers.edge(r).user_policy.weights.max() for r in ("r1", "r2")] == [9000, 1000]


def test_policies_may_not_contradict_each_other():
    layers = Layers(operators=1, regions=2)
    assert not causes(layers.enact(calls.SetPolicy("a", calls.Policy("r1", 50))))
    assert not causes(layers.enact(calls.SetPolicy("b", calls.Policy("r2", 60))))
    assert causes(layers.enact(calls.SetPolicy("c", calls.Policy(None, 70)))) == ["conflict"]
    assert not causes(layers.enact(calls.SetPolicy("a", calls.Policy("r1", 70))))


def accusation(layers, chain, offender, *, key=None, height=None):
    tip, key = layers.tip(chain), KEYS[key or offender]
    one = replace(tip.certificate.result, height=height or tip.height)
    signed = [
        SignedResult(result, key.sign(tip.lineage.chain_id, RESULT, encode(result)))
        for result in (one, replace(one, state_hash=bytes(32)))
    ]
    return calls.Accuse(chain, DoubleSigning(offender, *signed), tip.lineage.transitions)


def test_evidence_bars_the_offender_on_every_chain_until_a_vote_lifts_it():
    layers = Layers(regions=2)
    layers.slot()
    assert causes(layers.call("op1", accusation(layers, "r1", "op2", key="op1"))) == ["invalid"]
    assert not layers.state.barred
    first, other = accusation(layers, "r1", "op2", height=10**9), accusation(layers, "r1", "op2")
    assert causes(layers.call("op1", first, other)) == ["stale"]
    layers.relay()
    assert layers.state.barred == layers.edge("r1").barred == layers.edge("r2").barred == ("op2",)

    layers.enact(calls.LiftBar("op2"))
    layers.relay()
    assert causes(layers.call("op1", first, other)) == ["stale", "stale"]
    assert layers.state.barred == layers.edge("r2").barred == ()
    layers.slot()
    assert not causes(layers.call("op1", accusation(layers, "r1", "op2")))


def test_evidence_follows_changes_of_members_but_not_a_retired_key():
    layers = Layers()
    layers.slot()
    by_leaked_key = accusation(layers, "r1", "op2")
    layers.enact(calls.RotateKey("op2", KEYS["op6"].public))
    layers.relay()
    layers.slot()
    assert causes(layers.call("op1", by_leaked_key)) == ["stale"]
    assert not causes(layers.call("op1", accusation(layers, GLOBAL, "op2", key="op6")))
    assert not causes(layers.call("op1", accusation(layers, "r1", "op3")))
