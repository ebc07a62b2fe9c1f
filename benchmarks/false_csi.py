"""What false CSI wins, how often the screen catches it, and how often it accuses the honest.

    python benchmarks/false_csi.py [--trials 500]

Each trial draws a new region of four operators and gives the screen's tests 1,200 slots of it: one
minute at 50 ms. Lies get a fifth of the trials. Prints the tables of docs/false-csi.md.
"""

import argparse
from dataclasses import dataclass, replace

import numpy as np

from bcpfs.lab.lying import spoils_of_lie
from bcpfs.suspicion import favour
from bcpfs.suspicion.history import BATCH_SLOTS, History
from bcpfs_radio.scenario.settings import Scenario

OPERATORS, BATCHES = 4, 1200 // BATCH_SLOTS
LIES_DB = (2, 3, 6, 10, 15)


@dataclass(frozen=True)
class Coverage:
    """Users' means are from -20 to -10 dB. The rest is in dB too, and spreads are normal."""

    users: int = 10  # per operator
    shadowing: float = 0.25  # of each link; this much is about δ = 0.1
    networks: float = 0  # spread of the operators' overall strength
    home: tuple[float, ...] = (0, 0, 0, 0)  # how much better each covers its own users
    home_spread: float = 0
    memory: float = 1  # the shadowing's correlation from one batch to the next


EVEN, UNEVEN = Coverage(), Coverage(shadowing=4, networks=3)
ROUGH = replace(UNEVEN, shadowing=8)
MOVING = replace(ROUGH, memory=0.92)  # falls to 1/e in 10 s
HONEST = {
    "Even": EVEN,
    "4 dB shadowing": UNEVEN,
    "8 dB shadowing": ROUGH,
    "8 dB shadowing, moving users": MOVING,
    "4 dB shadowing, all 6 dB better at home": replace(UNEVEN, home=(6,) * 4),
    "4 dB shadowing, each 6 ± 2 dB better at home": replace(UNEVEN, home=(6,) * 4, home_spread=2),
    "4 dB shadowing, one 3 dB better at home": replace(UNEVEN, home=(3, 0, 0, 0)),
    "4 dB shadowing, one 6 dB better at home": replace(UNEVEN, home=(6, 0, 0, 0)),
}
LYING = {  # and the batch at which the lie starts
    "Even, steady": (EVEN, 0),
    "4 dB shadowing, steady": (UNEVEN, 0),
    "8 dB shadowing, steady": (ROUGH, 0),
    "8 dB shadowing, steady, 100 users each": (replace(ROUGH, users=100), 0),
    "8 dB shadowing, starts halfway": (ROUGH, BATCHES // 2),
    "8 dB shadowing, moving users, steady": (MOVING, 0),
}


def suspects(random, coverage: Coverage, lie_db: float = 0, start: int = 0) -> np.ndarray:
    """Which operators one trial flags. The first is the one that lies."""
    home = np.repeat(np.arange(OPERATORS), coverage.users)
    own = home == np.arange(OPERATORS)[:, None]
    at_home = random.normal(coverage.home, coverage.home_spread)[:, None]
    mean_db = random.uniform(-20, -10, len(home)) + own * at_home
    mean_db += random.normal(0, coverage.networks, (OPERATORS, 1))
    told_db = np.tile(random.normal(0, coverage.shadowing, own.shape), (BATCHES, 1, 1))
    if coverage.memory < 1:
        step_db = coverage.shadowing * (1 - coverage.memory**2) ** 0.5
        for batch in range(1, BATCHES):
            told_db[batch] = random.normal(coverage.memory * told_db[batch - 1], step_db)
    told_db += mean_db
    told_db[start:, 0] -= lie_db * ~own[0]
    # The best of a batch's Rayleigh fades, drawn from its distribution in one step.
    fades = -np.log1p(-(random.random(told_db.shape) ** (1 / BATCH_SLOTS)))
    history, everyone = History(), np.ones(OPERATORS, bool)
    for batch, peaks in enumerate(np.rint(fades * 10 ** (6 + told_db / 10)).astype(np.int64)):
        history.add(batch * BATCH_SLOTS + 1, (batch + 1) * BATCH_SLOTS, peaks, everyone)
    levels = history.levels(*own.shape)
    tests = favour.standing(levels, home), favour.change(levels, home)
    return np.any([[finding.is_suspicious for finding in test] for test in tests], axis=0)


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: object) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def print_spoils() -> None:
    scenario = Scenario(slots=40_000)
    honest = spoils_of_lie(scenario, 0)
    header("Lie", "Its slots kept for its own users", "Its users' throughput", "The others'")
    row("None", f"{honest.own_share:.1%}", "", "")
    for lie_db in LIES_DB:
        lying = spoils_of_lie(scenario, lie_db)
        own, rivals = lying.own_kbps / honest.own_kbps, lying.rivals_kbps / honest.rivals_kbps
        changes = (f"{ratios.mean() - 1:+.1%}" for ratios in (own, rivals))
        row(f"{lie_db} dB", f"{lying.own_share:.1%}", *changes)


def print_false_alarms(random, trials: int) -> None:
    header("Honest coverage", "10 users each", "100 users each")
    for name, coverage in HONEST.items():
        rates = [
            np.mean([suspects(random, replace(coverage, users=users)).any() for _ in range(trials)])
            for users in (10, 100)
        ]
        row(name, *(f"{rate:.1%}" for rate in rates))


def print_detection(random, trials: int) -> None:
    header("Coverage and lie", *(f"{lie_db} dB" for lie_db in LIES_DB))
    bystanders = []
    for name, (coverage, start) in LYING.items():
        flagged = np.array(  # [lies, trials, operators]
            [[suspects(random, coverage, db, start) for _ in range(trials)] for db in LIES_DB]
        )
        bystanders.append(flagged[..., 1:].any(axis=2))
        row(name, *(f"{rate:.0%}" for rate in flagged[..., 0].mean(axis=1)))
    wrong, total = np.sum(bystanders), np.size(bystanders)
    print(f"\nAn honest operator was flagged in {wrong} of these {total:,} trials.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=500, help="for each honest case")
    trials = parser.parse_args().trials
    if trials < 5:
        parser.error("--trials must be 5 or more")
    print_spoils()
    print_false_alarms(np.random.default_rng(1), trials)
    print_detection(np.random.default_rng(2), trials // 5)


if __name__ == "__main__":
    main()
