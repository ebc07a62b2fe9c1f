"""How long one Byzantine operator of four can keep the honest three from certifying.

`python -m tests.consensus.recovery` prints the longest pause under each attack.
"""

from itertools import pairwise

from tests.consensus.attacks import ATTACKS
from tests.consensus.standin import fast_signatures
from tests.consensus.world import World

ROLES = ("leader", "follower", "follower of a leader that restarts")


def attacked(attack, role, seed, duration_ms=2500, blocks=10**9):
    """A healthy cluster in which one operator turns. The world, and the longest pause in ms."""
    world = World(4, seed=seed, retained=4)
    world.is_calm = True
    world.start()
    assert world.run(1000, until=lambda: min(world.heights) >= 2)
    (leader,) = world.leaders
    followers = [name for name in world.hosts if name != leader]
    liar = world[leader if role == "leader" else world.random.choice(followers)]
    liar.attack = ATTACKS[attack](liar)
    liar.attack.is_withholding |= bool(seed % 2)
    if role == ROLES[2]:
        # An election and a catch-up are what most attacks by a follower wait for.
        world.crash(world[leader], is_noticed=True)
        world.after(200, world[leader].start)
    honest = [host for host in world.hosts.values() if host is not liar]
    reached_ms = {}

    def note_progress():
        reached_ms.setdefault(min(host.height for host in honest), world.now_ms)
        return len(reached_ms) > blocks

    note_progress()
    world.run(duration_ms, until=note_progress)
    return world, max(b - a for a, b in pairwise([*reached_ms.values(), world.now_ms]))


if __name__ == "__main__":
    with fast_signatures():
        print("longest pause in simulated ms over 10 seeds, as", "; ".join(ROLES))
        for name in ATTACKS:
            worst = (max(attacked(name, role, seed)[1] for seed in range(10)) for role in ROLES)
            print(f"{name:16}", *(f"{pause_ms:6.0f}" for pause_ms in worst), flush=True)
