"""`choose` takes short cuts. The manual's rule, step by step, takes none."""

import numpy as np
import pytest

from bcpfs_contracts.edge_chain.choice import MAX_PF_WEIGHT, MAX_RATE_BPS, Ranking, choose


def by_the_manual(rates_bps, weights, held, backlog_bps):
    left, served = list(backlog_bps), []
    for row in rates_bps:
        rates = list(map(min, row, left))
        waiting = [n for n, rate in enumerate(rates) if rate * weights[n]]
        column = min(waiting, key=lambda n: (held[n], -rates[n] * weights[n], n), default=-1)
        served.append((column, rates[column] if waiting else 0))
        if waiting:
            left[column] -= rates[column]
    return served


@pytest.mark.parametrize("dtype", [np.uint32, np.int64])
@pytest.mark.parametrize("subbands", [1, 2, 9])
def test_every_short_cut_gives_the_manuals_choice(subbands, dtype):
    random = np.random.default_rng(subbands)
    for _ in range(300):
        users = random.integers(7)
        # Few distinct values, for ties and zeros; and some at the top of their range.
        unit_bps, unit_weight = random.choice([1, MAX_RATE_BPS // 7]), MAX_PF_WEIGHT // 3
        rates_bps = (random.integers(0, 4, (subbands, users)) * unit_bps).astype(dtype)
        backlog_bps = (random.integers(0, 8, users) * unit_bps).astype(dtype)
        weights, held = random.integers(0, 4, users) * unit_weight, random.random(users) < 0.3
        ranking = Ranking.of(weights, held if held.any() else None, None)
        for given, left in (backlog_bps, backlog_bps.tolist()), (None, [np.inf] * users):
            found = zip(*(one.tolist() for one in choose(rates_bps, ranking, given)), strict=True)
            assert list(found) == by_the_manual(rates_bps.tolist(), weights.tolist(), held, left)
