"""Each O-DU's slots are drawn as a strip: # on time, l late, . no grant. A slot is 0.1 s."""

import math

import pytest

from bcpfs.chaos.episodes import Episode, LeaderTerm, was_deposed
from bcpfs.chaos.faults.injection import links_under
from bcpfs.chaos.faults.network import Impairment
from bcpfs.chaos.service import ServiceQuality, slots_of
from bcpfs.chaos.timeline import Kill, Partition, Pause, SlowLink
from bcpfs.chaos.verdict.judging import unpooled_slots
from bcpfs_radio.live.results import Outcome

NAMES = ["op1", "op2", "op3", "op4"]


def episode(who, began_s, ended_s=math.inf, kind=Kill, **fields):
    return Episode(kind(who=tuple(who), **fields), who, "op1", began_s, ended_s)


def service(first, others, *episodes, counts_late=False):
    outcomes = []
    for name, strip in zip(NAMES, [first, others, others, others], strict=True):
        for slot, mark in enumerate(strip):
            outcome = Outcome("r1", name, slot + 1, slot / 10, on_time=mark == "#")
            if mark != ".":
                outcome.grant = object()
                outcome.verified_s = slot / 10 + (0.01 if mark == "#" else 0.15)
            outcomes.append(outcome)
    return ServiceQuality(slots_of(outcomes, 4), list(episodes), NAMES, 3, 0.1, counts_late)


def test_a_dead_operators_own_slots_are_not_counted_but_its_return_is_timed():
    kill = episode(["op1"], 0.45, 2.95)
    run = service("#####" + "." * 30 + "#####", "#####..l" + "#" * 32, kill)
    assert run.lost(0) == 3
    assert run.recovery_s(kill) == pytest.approx(0.81 - 0.45)
    assert run.rejoin_s(kill) == pytest.approx(3.51 - 2.95)
    assert run.has_survived(kill) is True


def test_a_slot_on_old_weights_whose_report_is_lost_does_not_keep_an_operator_away():
    kill = episode(["op1"], 0.45, 0.55)
    run = service("#" * 7 + "." * 8 + "#####" + ".." + "###", "#" * 25, kill)
    run.slots[6]["op1"].verified_s = None
    assert run.rejoin_s(kill) == pytest.approx(1.51 - 0.55)
    assert run.lost(0) == 2


def test_only_the_death_of_its_node_excuses_an_odu_from_pooling():
    struck, steady = "#####" + "." * 10 + "#" * 10, "#" * 25
    assert unpooled_slots(service(struck, steady, episode(["op1"], 0.45, 1.45))) == 0
    assert unpooled_slots(service(struck, steady, episode(["op1"], 0.45, 1.45, Pause))) == 10
    assert unpooled_slots(service(struck, struck, episode(["op1"], 0.45, 1.45))) == 10


def test_without_a_quorum_recovery_counts_from_the_end():
    kill = episode(NAMES, 0.45, 0.95)
    strip = "#####" + "." * 10 + "#" * 10
    run = service(strip, strip, kill)
    assert run.lost(0) == 10
    assert run.recovery_s(kill) == pytest.approx(1.51 - 0.95)
    assert run.has_survived(kill) is None


@pytest.mark.parametrize(
    ("strip", "recovery_s"),
    [
        ("#" * 30, 0),
        ("#" * 15 + "l" + "#" * 14, 0),
        ("..##########...#.###########", 1.71),
        ("#" * 10 + "." * 20, None),
        ("." * 27 + "###", None),
        ("l" * 30, None),
    ],
)
def test_recovery_is_from_the_last_trouble_and_a_stray_loss_is_none(strip, recovery_s):
    attack = episode(["op1"], 0)
    assert service(strip, strip, attack).recovery_s(attack) == pytest.approx(recovery_s)


def test_late_grants_count_only_on_a_strained_machine():
    assert not service("l" * 9, "l" * 9).is_calm(NAMES, 0)
    assert service("l" * 9, "l" * 9, counts_late=True).is_calm(NAMES, 0)
    assert not service("." * 9, "l" * 9, counts_late=True).is_calm(NAMES, 0)


def test_an_outage_that_only_the_faults_end_cures_is_not_survived():
    kill, strip = episode(["op1"], 0, 2.5), "." * 26 + "#" * 10
    run = service(strip, strip, kill)
    assert run.has_survived(kill) is False
    assert run.recovery_s(kill) == pytest.approx(2.61)


@pytest.mark.parametrize(
    ("later", "deposed"), [([], False), (["op2"], True), (["op2", "op1", "op3"], False)]
)
def test_a_leader_that_comes_back_is_not_deposed(later, deposed):
    terms = [LeaderTerm(term, 0, term, name) for term, name in enumerate(["op1", *later], 1)]
    assert was_deposed(episode(["op1"], 1.5), terms) is deposed
    assert was_deposed(episode(["op2"], 1.5), terms) is None


def test_a_partition_cuts_only_across_and_outranks_a_delay():
    cut = episode(["op1", "op2"], 0, kind=Partition, direction="in")
    slow = episode(["op1"], 1, kind=SlowLink, delay_ms=5)
    links = links_under([cut, slow], NAMES)
    assert {pair for pair, link in links.items() if link.is_cut} == {
        (sender, receiver) for sender in ("op3", "op4") for receiver in ("op1", "op2")
    }
    assert links["op1", "op3"] == links["op2", "op1"] == Impairment(delay_ms=5)
    assert ("op2", "op3") not in links
