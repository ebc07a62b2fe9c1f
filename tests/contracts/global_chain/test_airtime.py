"""What instant mode sends up: airtime to bill, and wrong choices."""

import pytest
from msgspec.structs import replace

from bcpfs_contracts.common.events import AirtimeTotal, WrongChoice
from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_contracts.global_chain.accountability import kind_of, verify_offence
from bcpfs_contracts.global_chain.calls import Anchor, LiftBar
from bcpfs_contracts.global_chain.events import OperatorBarred, PaymentProcessed
from bcpfs_ledger.errors import VerificationError
from tests.contracts.layers import Layers, causes, only


def airtime(ppm, operator="op2", slots=1):
    return AirtimeTotal(operator, "ue-1", "op1", 10, 10**6, slots, 900, 800, ppm)


def wrong_choice(height, operator="op4"):
    return WrongChoice(operator, height, slot=1, tti=2, subband=0, chosen_id=4, due_id=1)


def test_airtime_costs_its_part_of_a_slot_and_is_billed_once():
    layers = Layers(mode="instant")
    anchor = Anchor("r1", layers.made_up_summary(airtime=(airtime(1_500_000, slots=4),)), 0)
    assert causes(layers.call("op1", anchor, anchor)) == ["stale"]
    (paid,) = only(PaymentProcessed, layers.events[GLOBAL])
    assert (paid.cost, paid.slots, paid.airtime_ppm) == (750, 4, 1_500_000)
    assert layers.account("ue-1").balance == -750


def test_cutting_airtime_into_small_lines_changes_no_bill():
    layers = Layers(mode="instant")
    for _ in range(25):
        layers.anchor(airtime=(airtime(800),))  # 0.4 of a unit
    assert layers.state.books.earned == {"op2": {"op1": 10}}
    layers.assert_conserved()


@pytest.mark.parametrize(
    "fields",
    [
        {"airtime": (airtime(1, "op4"),)},
        {"airtime": (airtime(10**6 + 1),)},
        {"wrong_choices": (wrong_choice(1),)},
    ],
)
def test_a_region_cannot_reach_an_outsider_or_bill_more_than_its_slots(fields):
    layers = Layers(mode="instant", serving={"r1": ["op1", "op2"]}, regions=2)
    assert causes(layers.anchor(**fields)) == ["invalid"]


def test_a_wrong_choice_bars_its_operator_on_every_chain_until_a_vote():
    layers = Layers(mode="instant", regions=2)
    (bar,) = only(OperatorBarred, layers.anchor(wrong_choices=(wrong_choice(1),)))
    assert (bar.offender, bar.chain, kind_of(bar.evidence)) == ("op4", "r1", "wrong-choice")
    assert layers.state.config.parameters("r2").barred == ("op4",)
    lineage = layers.tip("r1").lineage
    verify_offence(bar.evidence, lineage)
    for change in ({"offender": "op1"}, {"offender": "op1", "choice": wrong_choice(1, "op1")}):
        with pytest.raises(VerificationError):
            verify_offence(replace(bar.evidence, **change), lineage)

    assert not only(OperatorBarred, layers.anchor(wrong_choices=(wrong_choice(2),)))
    layers.enact(LiftBar("op4"))
    assert not only(OperatorBarred, layers.anchor(wrong_choices=(wrong_choice(2),)))
    assert only(OperatorBarred, layers.anchor(wrong_choices=(wrong_choice(4),)))
