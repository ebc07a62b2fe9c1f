"""How much of an operator's channel each rival's users may hold while others wait.

    allowance a slot = share · min(1.5, 0.2 + 1.5 · standing)

A rival's standing is what its own channel gives the others' users, beside what a typical member's
does. So one that takes and gives nothing is left a fifth of its share, and one that was down wins
its place back as soon as it serves again. What it doesn't use, the rest may.
"""

from collections.abc import Mapping

from bcpfs_contracts.common.limits import WHOLE_PPM

BURST_PPM = 4 * WHOLE_PPM
"""The most that can be saved up, or owed: a fade lasts some slots, and weights are some old."""
MEMORY_SLOTS = 64
"""Of standing, and of the airtime shown."""
_MOST_PPM, _LEAST_PPM = 1_500_000, 200_000


def typical(giving: Mapping[str, int]) -> int:
    return sorted(giving.values())[len(giving) // 2] if giving else 0


def standings_ppm(giving: Mapping[str, int]) -> dict[str, int]:
    usual = typical(giving)
    return {k: value * WHOLE_PPM // usual if usual else WHOLE_PPM for k, value in giving.items()}


def limits_ppm(shares: Mapping[str, int], standings: Mapping[str, int]) -> dict[str, int]:
    """Each home's allowance for a slot of one channel, among the `shares` that pool on it."""
    factors = {
        home: min(_LEAST_PPM + standings.get(home, WHOLE_PPM) * 3 // 2, _MOST_PPM)
        for home in shares
    }
    total = sum(share * min(factors[home], WHOLE_PPM) for home, share in shares.items())
    return {
        home: share * factors[home] * WHOLE_PPM // (total or 1) for home, share in shares.items()
    }


def spent(allowance_ppm: int, limit_ppm: int, used_ppm: int) -> int:
    return max(min(allowance_ppm + limit_ppm - used_ppm, BURST_PPM), -BURST_PPM)


def faded(value: int, slots: int = 1) -> int:
    for _ in range(min(slots, 8 * MEMORY_SLOTS)):
        value -= -(-value // MEMORY_SLOTS)
    return value
