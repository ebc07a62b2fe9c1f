"""The limits on backlogs, sums and churn."""

from bcpfs_contracts.common.directives import MAX_ORDERS, Weight
from bcpfs_contracts.common.genesis import GLOBAL, MAX_AMOUNT
from bcpfs_contracts.common.transactions import MAX_CALLS
from bcpfs_contracts.edge_chain.registration import registration_of
from bcpfs_contracts.global_chain import calls
from bcpfs_contracts.global_chain.dispatch import MAX_UNCONFIRMED
from bcpfs_contracts.global_chain.events import ProposalClosed
from bcpfs_contracts.global_chain.limits import MAX_FUNDED, MAX_PROPOSED_BYTES
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_ledger.encoding import encode
from tests.contracts.layers import KEYS, Layers, causes, only

REMOVAL = calls.RemoveOperator("op4")


def asked_for_at_version_1():
    layers = Layers(protocol=1)
    assert causes(layers.call("op2", calls.EnforceLimits(), calls.EnforceLimits())) == ["stale"]
    return layers


def backlog(layers, region="r1"):
    return layers.state.books.regions[region].directives - layers.edge(region).config.directive


def in_debt(layers):
    for _ in range(6):
        layers.slot()
    layers.settle()
    assert layers.account("ue-4").balance < 0


def test_price_changes_build_no_backlog_and_the_last_one_reaches_the_region():
    for layers, most in ((Layers(protocol=1), 30), (asked_for_at_version_1(), 1), (Layers(), 1)):
        for price in range(11, 41):
            layers.call("op4", calls.SetPrice(price))
        assert backlog(layers) == most
        layers.relay()
        assert layers.edge().config.offers["op4"].price == 40


def test_a_removal_overtakes_all_that_the_operator_has_asked_for():
    layers = Layers(regions=2)
    in_debt(layers)
    for turn in range(40):
        layers.call("op4", calls.SetCreditLimit("ue-4", MAX_AMOUNT * (turn % 2)))
    assert backlog(layers) == MAX_UNCONFIRMED
    layers.call("op4", calls.MoveUser("ue-8", "r1"))
    layers.enact(REMOVAL)
    assert backlog(layers) == MAX_UNCONFIRMED + 1
    layers.relay()
    assert "op4" not in layers.edge().validators.keys
    assert {user.home for user in layers.edge().registry.users} == {"op1", "op2", "op3"}
    assert {account.home for account in layers.state.accounts} == {"op1", "op2", "op3"}
    assert not layers.edge().config.suspended


def test_orders_that_are_held_back_all_arrive_and_survive_a_restart():
    layers, names = Layers(regions=2), [f"u{n}" for n in range(MAX_ORDERS + MAX_CALLS)]
    network_id = layers.genesis.network_id
    batches = [names[at : at + MAX_CALLS] for at in range(0, len(names), MAX_CALLS)]
    for batch in batches:
        new = (registration_of(network_id, name, "op1", KEYS["op7"]) for name in batch)
        layers.call("op1", *new, chain="r2")
    layers.relay()
    layers.call("op4", calls.SetPrice(11))
    for batch in batches:
        assert not causes(layers.call("op1", *(calls.MoveUser(name, "r1") for name in batch)))
    assert len(GlobalState.restore(layers.state.dump()).books.regions["r1"].held) == len(names)
    layers.relay()
    assert set(names) <= layers.edge("r1").registry.by_name.keys()
    assert not set(names) & layers.edge("r2").registry.by_name.keys()


def test_an_operator_cannot_wipe_the_votes_for_its_removal_by_proposing_it_first():
    for layers, verdict in ((Layers(protocol=1), "withdrawn"), (Layers(), "enacted")):
        for voter in ("op1", "op2", "op3"):
            layers.call("op4", calls.Propose(REMOVAL))
            layers.call(voter, calls.Propose(REMOVAL))
            layers.call("op4", calls.Vote(layers.state.config.last_proposal, False))
            if layers.state.config.operators["op4"].status == "left":
                break
        assert only(ProposalClosed, layers.events[GLOBAL])[-1].verdict == verdict


def test_top_ups_stop_inside_64_bits():
    layers, top_ups = Layers(), [calls.TopUp("ue-4", MAX_AMOUNT)] * MAX_CALLS
    refusals = [cause for _ in range(16) for cause in causes(layers.call("op4", *top_ups))]
    assert set(refusals) == {"limit"}
    assert layers.state.books.funded["op4"] == MAX_FUNDED < 2**63
    assert not causes(layers.call("op1", calls.TopUp("ue-1", MAX_AMOUNT)))


def test_large_proposals_come_no_faster_than_service_is_settled():
    layers, weights = Layers(), tuple(Weight(f"ue-{n}", "op4", 2000) for n in range(1024))
    large = calls.SetPolicy("p", calls.Policy(weights=weights))

    def churn():
        refusals = causes(layers.call("op4", calls.Propose(large)))
        layers.call("op4", calls.Vote(layers.state.config.last_proposal, False))
        return not refusals

    assert sum(churn() for _ in range(12)) == -(-MAX_PROPOSED_BYTES // len(encode(large))) < 12
    assert not causes(layers.call("op4", calls.Propose(calls.RemoveOperator("op1"))))
    layers.anchor(slots=1000)
    assert churn()
