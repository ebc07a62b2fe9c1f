"""One seeded run: faults for a few simulated seconds, then calm, in which blocks must come again.

Replay any failure, with each fault and message, by `python -m tests.consensus.simulation SEED`.
"""

import argparse
from contextlib import nullcontext
from dataclasses import dataclass
from random import Random

from tests.consensus import faults
from tests.consensus.attacks import ATTACKS
from tests.consensus.checkers.base import require
from tests.consensus.standin import fast_signatures
from tests.consensus.world import Weather, World

RECOVERY_MS = 5_000
THEMES = ("crashes", "liars", "members", "crashes", "liars", "wipes", "damage", "everything")


@dataclass(frozen=True)
class Plan:
    theme: str
    operators: int
    faults: int | None
    retained: int
    attacks: tuple[str, ...]
    duration_ms: float

    @classmethod
    def of(cls, seed):
        random, theme = Random(f"plan {seed}"), THEMES[seed % len(THEMES)]
        sizes = {"crashes": [1, 2, 3, 3, 4, 4, 5, 7], "members": [2, 3, 4, 4]}
        sizes |= {"wipes": [2, 3, 4, 4, 5], "damage": [3, 4, 4, 5]}
        operators = random.choice(sizes.get(theme, [4, 4, 4, 4, 5, 7]))
        liars = {"liars": (operators - 1) // 3, "everything": 1}.get(theme, 0)
        return cls(
            theme=theme,
            operators=operators,
            faults=random.choice([None, None, 0]) if theme == "crashes" else None,
            retained=random.choice([1, 4, 1000]),
            attacks=tuple(random.choices(list(ATTACKS), k=liars)),
            duration_ms=random.uniform(800, 2500),
        )

    @property
    def special_faults(self):
        members = [faults.change_members, faults.change_members, faults.bar]
        wipes = [faults.wipe, faults.wipe, faults.back_up]
        by_theme = {"members": members, "wipes": wipes, "everything": members + wipes}
        return (by_theme | {"damage": [faults.corrupt] * 2}).get(self.theme, [])


class Simulation(World):
    def __init__(self, seed, **options):
        plan = self.plan = Plan.of(seed)
        spares = 1 if faults.change_members in plan.special_faults else 0
        options |= {"spares": spares, "faults": plan.faults, "retained": plan.retained}
        super().__init__(plan.operators, seed=seed, **options)
        self.backups, self.gone = {}, set()
        self.fewest = 4 if plan.attacks else 1
        """Validators that a change must leave, so that the liar stays within f."""
        self.is_wedged = False
        liars = self.random.sample(list(self.hosts)[: plan.operators], len(plan.attacks))
        for name, attack in zip(liars, plan.attacks, strict=True):
            self[name].attack = ATTACKS[attack](self[name])
        # A run with few kinds of fault reaches states that one with all of them never does.
        self.menu = self.random.sample(faults.ORDINARY, self.random.randint(2, 6))
        self.menu += [faults.heal, *plan.special_faults]

    def play(self):
        self.log(self.plan, {host.name: host.attack for host in self.hosts.values() if host.attack})
        self.start()
        if self.random.random() < 0.5:
            faults.change_weather(self)
        pace_ms = self.random.choice([60, 150, 300])
        while self.now_ms < self.plan.duration_ms:
            self.run(self.random.expovariate(1 / pace_ms))
            fault = self.random.choice(self.menu)
            fault(self)
            self.log("fault", fault.__name__, sorted(self.cut), self.weather)
        self.is_calm, self.weather, self.cut, self.orders = True, Weather(), set(), []
        if self.plan.theme == "everything":
            # A lost disk and a liar are two faults, so the liar must relent before blocks can come.
            for host in self.hosts.values():
                if host.attack:
                    host.attack.is_active = False
        if self.plan.theme != "crashes":
            self._expect_blocks(list(self.hosts))
        if not self.plan.attacks:
            validators = self.chain.tip.state.validators
            self._expect_blocks(self.random.sample(list(validators.keys), validators.quorum))

    def _expect_blocks(self, survivors):
        """With only `survivors` up, each honest one must reach three blocks that are new."""
        self.log("calm, with", survivors)
        self.gone = set(self.hosts) - set(survivors)
        for host in self.hosts.values():
            if host.name in self.gone and host.replica:
                self.crash(host, is_noticed=self.random.random() < 0.5)
            elif host.name not in self.gone and not host.replica:
                host.start()
        honest = [self[name] for name in survivors if not self[name].attack]
        target = self.chain.tip.height + 3

        def has_recovered():
            validators = self.chain.tip.state.validators.keys
            return all(
                host.height >= target and (host.replica.is_signing or host.name not in validators)
                for host in honest
            )

        if not self.run(RECOVERY_MS, until=has_recovered):
            # The one stall that is not ruled out: two faults have tied honest nodes to two blocks.
            # A liar may keep a certificate for one of them to itself, so its height is no guide.
            tails = [host.replica.tail for host in honest]
            height = max(host.height for host in honest)
            blocks = {tail.hash for tail in tails if tail and tail.height > height}
            has_lost_disk = any(host.was_wiped for host in self.hosts.values())
            is_excused = len(self.plan.attacks) > 1 or (self.plan.attacks and has_lost_disk)
            self.is_wedged = bool(is_excused) and len(blocks) > 1
            require(self.is_wedged, "blocks come again", f"heights {self.heights}, not {target}")


def simulate(seed, *, real_keys=False, trace=None):
    with nullcontext() if real_keys else fast_signatures():
        simulation = Simulation(seed, on_wire=real_keys, trace=trace)
        try:
            simulation.play()
        except Exception as error:
            flags = " --real-keys" if real_keys else ""
            error.add_note(f"replay: python -m tests.consensus.simulation {seed}{flags}")
            raise
    return simulation


if __name__ == "__main__":
    from tests.consensus.tracing import print_briefly

    parser = argparse.ArgumentParser(description="Replay one seeded run, step by step.")
    parser.add_argument("seed", type=int)
    parser.add_argument("--real-keys", action="store_true", help="Ed25519 and the wire format")
    arguments = parser.parse_args()
    done = simulate(arguments.seed, real_keys=arguments.real_keys, trace=print_briefly)
    print(f"no violation in {done.steps} steps; heights {done.heights}")
