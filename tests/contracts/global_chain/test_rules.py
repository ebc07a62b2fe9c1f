"""Votes on how a region schedules: mode, fairness, shares, α-fairness and minimum rates."""

import pytest

from bcpfs_contracts.common.directives import Directive, MinimumRate
from bcpfs_contracts.common.events import Rejected
from bcpfs_contracts.common.genesis import GLOBAL, Holding
from bcpfs_contracts.global_chain.calls import (
    AddRegion,
    Policy,
    Propose,
    RemoveOperator,
    SetPolicy,
    SetPrice,
    SetRules,
    SetShares,
)
from bcpfs_contracts.global_chain.events import RegionAdded
from tests.contracts.layers import Layers, only

INSTANT = SetRules("r1", mode="instant")
FLOOR = MinimumRate("ue-1", "op1", 50_000)


def sent(layers):
    return only(Directive, layers.events[GLOBAL])[-1].parameters


def refusal(layers, motion):
    (rejected,) = only(Rejected, layers.call("op1", Propose(motion)))
    return rejected.reason


def test_a_vote_changes_one_rule_of_one_region_and_later_directives_keep_it():
    layers = Layers(regions=2)
    assert [one.region for one in only(Directive, layers.enact(INSTANT))] == ["r1"]
    layers.enact(SetRules("r1", fairness="operators"))
    layers.call("op1", SetPrice(11))
    layers.relay()
    first, second = (layers.edge(region).config.rules for region in ("r1", "r2"))
    assert (first.is_instant, first.is_by_operators) == (True, True)
    assert second == layers.genesis.rules
    assert "already" in refusal(layers, INSTANT)
    assert "neither" in refusal(layers, SetRules("r1"))


def test_an_added_region_starts_under_the_rules_of_genesis():
    layers = Layers(mode="instant", fairness="operators")
    (added,) = only(RegionAdded, layers.enact(AddRegion("east", (Holding("op1", 10**6),))))
    assert (added.parameters.mode, added.parameters.fairness) == ("instant", "operators")
    assert not layers.directives


@pytest.mark.parametrize(
    "motion",
    [
        INSTANT,
        SetRules("r1", fairness="operators"),
        SetPolicy("p", Policy(fairness_alpha=2000)),
        SetPolicy("p", Policy(minimum_rates=(FLOOR,))),
    ],
)
def test_the_solidity_profile_takes_none_of_them(motion):
    assert "solidity profile" in refusal(Layers(profile="solidity"), motion)


def test_no_order_of_votes_leaves_instant_mode_with_too_short_a_window():
    layers, short = Layers(alpha_inverse=20), "a PF window (alpha_inverse) of 20 slots is too short"
    assert short in refusal(layers, INSTANT)
    layers.enact(SetPolicy("window", Policy(alpha_inverse=500)))
    layers.enact(INSTANT)
    assert short in refusal(layers, SetPolicy("window", None))
    assert short in refusal(layers, SetPolicy("window", Policy(alpha_inverse=20)))

    layers = Layers(mode="instant")
    layers.enact(SetRules("r1", mode="paper"))
    layers.enact(SetPolicy("window", Policy(alpha_inverse=20)))
    assert short in refusal(layers, AddRegion("east", (Holding("op1", 10**6),)))


def test_shares_are_set_by_vote_and_leave_with_their_operator():
    assert "fairness between operators" in refusal(Layers(), SetShares("r1", {"op1": 1}))
    layers = Layers(fairness="operators")
    assert "more than" in refusal(layers, SetShares("r1", {"op1": 600_000, "op2": 600_000}))
    assert "nothing for op2" in refusal(layers, SetShares("r1", {"op1": 10**6}))
    assert "op9 does not serve" in refusal(layers, SetShares("r1", {"op9": 1}))
    layers.enact(SetShares("r1", {"op4": 100_000, "op1": 400_000}))
    assert sent(layers).shares_ppm == {"op1": 400_000, "op4": 100_000}
    layers.enact(RemoveOperator("op4"))
    assert sent(layers).shares_ppm == {"op1": 400_000}


def test_a_policy_sends_down_alpha_fairness_and_minimum_rates_until_it_is_deleted():
    layers = Layers()
    layers.enact(SetPolicy("p", Policy("r1", fairness_alpha=2500, minimum_rates=(FLOOR,))))
    assert (sent(layers).fairness_alpha, sent(layers).minimum_rates) == (2500, (FLOOR,))
    for policy, cause in [
        (Policy(fairness_alpha=500), "p already sets α-fairness"),
        (Policy(minimum_rates=(FLOOR,)), "p already gives ue-1 a minimum"),
        (Policy(minimum_rates=(FLOOR, FLOOR)), "two minimum rates"),
    ]:
        assert cause in refusal(layers, SetPolicy("q", policy))
    layers.relay()
    layers.enact(SetPolicy("p", None))
    assert (sent(layers).fairness_alpha, sent(layers).minimum_rates) == (None, ())
