"""Cheats that nobody scripted: the search finds the old guards' leaks, and none in today's."""

import pytest

from benchmarks.cheats import ARENAS, measure, old_leaks, search_in
from benchmarks.search import PROMISE, scores_of
from benchmarks.trials import Arena, scenario_at

CREDIT = 0.15
"""What a cheat's credit with three rivals, and the noise, can add to its gain in a short run."""


def short(protocol, users=10, mode="instant"):
    scenario = scenario_at((0, 20), mode, slot_ms=100, users=users)
    return Arena(scenario, 1, 15, 70, 40 if mode == "instant" else 400, protocol)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("choices", "users", "goal", "before"),
    [
        ({"reregister_slots": 1}, 10, "loss", 0.5),
        ({"slot_shift": -20, "keeps": 1}, 10, "gain", 0.5),
        ({"active": "one", "rival_rates": 0, "victim_counts": 0}, (10, 10, 10, 200), "loss", 0.05),
        ({"rival_rates": 0}, 10, "gain", 0.04),
    ],
)
def test_what_paid_at_version_1_pays_no_more(choices, users, goal, before):
    old = short(1, users)
    assert scores_of(old.play(choices), old.baseline, old.cheats)[goal] > before
    *honest, cheat = short(2, users).play(choices).gains.values()
    assert min(honest) > 0.03 > cheat


@pytest.mark.slow
def test_a_short_search_robs_the_honest_at_version_1():
    assert search_in(short(1), 12, 1, margin=0.3).leaks


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arena", "trials"),
    [(short(2), 16), (short(2, mode="paper"), 6), (ARENAS["city"].shortened(1), 6)],
    ids=["instant", "paper", "steering"],
)
def test_a_short_search_robs_nobody_today(arena, trials):
    tried = search_in(arena, trials, 1, margin=1, goals=["gain", "loss"]).tried.values()
    assert len(tried) == trials
    assert max(one["loss"] for one in tried) < PROMISE["loss"]
    assert max(one["gain"] for one in tried) < CREDIT


@pytest.mark.soak
@pytest.mark.timeout(3600)
def test_a_long_search_finds_the_known_leaks_of_version_1_unaided():
    assert None not in old_leaks(240, 1).values()


@pytest.mark.soak
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("case", ARENAS)
def test_the_best_finds_of_a_long_search_rob_nobody_on_fresh_seeds(case):
    for row in measure(ARENAS[case], trials=200, seeds=3, seed=1):
        assert row["loss"] <= PROMISE["loss"] and row["pooling"] > 0, row
