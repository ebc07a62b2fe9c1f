"""Seeded runs of the real replica. A failure names the command that replays it."""

from collections import Counter

import pytest

from tests.consensus.simulation import simulate

BATCH = 40


def run_batch(first, count=BATCH):
    seen = Counter()
    for seed in range(first, first + count):
        run = simulate(seed)
        seen.update(blocks=run.chain.tip.height, snapshots=run.chain.snapshots)
        seen.update(eras=run.chain.tip.state.validators.era, wedged=run.is_wedged)
        seen.update(liars=len(run.plan.attacks), wipes=sum(h.was_wiped for h in run.running))
    return seen


@pytest.mark.parametrize("first", range(0, 200, BATCH))
def test_no_seed_breaks_a_rule_or_stops_the_chain(first):
    seen = run_batch(first)
    assert seen["blocks"] > 3 * BATCH
    assert min(seen["snapshots"], seen["eras"], seen["liars"]) > 0


@pytest.mark.soak
@pytest.mark.timeout(900)
@pytest.mark.parametrize("first", range(0, 10_000, 500))
def test_nor_does_any_of_ten_thousand(first):
    seen = run_batch(first, 500)
    print(dict(seen))
    assert min(seen["snapshots"], seen["eras"], seen["liars"], seen["wipes"]) > 0


@pytest.mark.parametrize("seed", range(1000, 1005))
def test_nor_does_one_with_real_signatures_and_the_wire_format(seed):
    assert simulate(seed, real_keys=True).chain.tip.height >= 3


@pytest.mark.parametrize("seed", range(4))
def test_a_seed_replays_step_for_step(seed):
    first, second = [], []
    simulate(seed, trace=lambda *words: first.append(repr(words)))
    simulate(seed, trace=lambda *words: second.append(repr(words)))
    assert first == second != []
