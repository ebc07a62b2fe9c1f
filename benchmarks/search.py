"""A seeded search for strategies that break the promise of fairness between operators.

It knows no attack: only the values that each of a member's choices can take. It climbs towards
each goal in turn, from the best strategies so far. One that breaks the promise is a *leak*, and is
cut down to the choices that it needs. From then on a strategy earns nothing for what a leak in it
would score alone, so the search goes on to others.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from random import Random

from benchmarks.trials import Outcome

PROMISE = {"gain": 0.03, "loss": 0.02, "money": 0.02}
"""The most that a cheat may gain, cost an honest operator, and be paid unearned."""
_ELITE, _FRESH = 4, 0.3


def scores_of(outcome: Outcome, honest: Outcome, cheats: Sequence[str]) -> dict[str, float]:
    """A loss is against going alone, or against honest rivals where that is less."""
    gains, fair = outcome.gains, honest.gains
    return {
        "gain": sum(gains[name] - fair[name] for name in cheats) / len(cheats),
        "loss": max(min(fair[name], 0) - gains[name] for name in gains if name not in cheats),
        "money": outcome.unearned - honest.unearned,
    }


@dataclass(frozen=True)
class Find:
    goal: str
    choices: dict
    score: float


@dataclass
class Search:
    score: Callable[[dict], dict[str, float]]
    values: Mapping[str, Sequence]
    """For each choice, what it can be besides the honest one."""
    seed: int = 1
    margin: float = 0.03
    """By how much a strategy must pass the promise, since a short trial is noisy."""
    leaks: list[Find] = field(default_factory=list)
    tried: dict[tuple, dict[str, float]] = field(default_factory=dict)

    def _scores(self, choices: dict) -> dict[str, float]:
        key = tuple(sorted(choices.items()))
        if key not in self.tried:
            self.tried[key] = self.score(choices)
        return self.tried[key]

    def _known(self, goal: str, choices: dict) -> float:
        """How much of a strategy's score the leaks that it contains would explain."""
        leaks = (one for one in self.leaks if one.goal == goal)
        return max(
            (one.score for one in leaks if one.choices.items() <= choices.items()), default=0
        )

    def _elite(self, goal: str) -> list[dict]:
        def news(choices: dict) -> float:
            return self._scores(choices)[goal] - self._known(goal, choices)

        best = sorted(map(dict, self.tried), key=news)[-_ELITE:]
        return best + [one.choices for one in self.leaks if one.goal == goal][-_ELITE:]

    def _simplest(self, goal: str, choices: dict, least: float) -> Find:
        """Without each choice that it does not need in order to score the `least`."""
        for name in list(choices):
            fewer = {key: value for key, value in choices.items() if key != name}
            if fewer and self._scores(fewer)[goal] >= least:
                choices = fewer
        return Find(goal, choices, self._scores(choices)[goal])

    def best(self, goal: str) -> Find:
        choices = dict(max(self.tried, key=lambda key: self.tried[key][goal]))
        score = self._scores(choices)[goal]
        return self._simplest(goal, choices, score - abs(score) / 5)

    def run(self, trials: int, goals: Sequence[str] = tuple(PROMISE)) -> "Search":
        draws, deck = Random(self.seed), []
        for turn in range(trials):
            if len(self.tried) >= trials:
                break
            elite = self._elite(goals[turn % len(goals)])
            is_fresh = len(elite) < _ELITE or draws.random() < _FRESH
            parent = {} if is_fresh else draws.choice(elite)
            child = dict(draws.sample(sorted(parent.items()), min(len(parent), 3)))
            for _ in range(draws.randint(2, 4)):
                # From a shuffled deck, so that every value has its turn.
                if not deck:
                    deck = [(name, one) for name, each in self.values.items() for one in each]
                    draws.shuffle(deck)
                child.update([deck.pop()])
            for goal in goals:
                known = self._known(goal, child)
                if (news := self._scores(child)[goal] - known) >= PROMISE[goal] + self.margin:
                    self.leaks.append(self._simplest(goal, child, known + 0.7 * news))
        return self
