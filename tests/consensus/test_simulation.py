"""Seeded runs of the real replica. A failure names the command that replays it."""

from collections import Counter

import pytest

from bcpfs_ledger.evidence import Equivocation
from tests.consensus.simulation import simulate

BATCH = 40


def run_batch(first, count=BATCH):
    seen = Counter()
    for seed in range(first, first + count):
        run = simulate(seed)
        seen.update(blocks=run.chain.tip.height, snapshots=run.chain.snapshots)
        seen.update(eras=run.chain.tip.state.validators.era)
        seen.update(liars=len(run.plan.attacks), wipes=sum(h.was_wiped for h in run.running))
    return seen


def run_twins(first, count=BATCH):
    seen = Counter()
    for seed in range(first, first + count):
        run = simulate(seed, twins=True)
        notices = [notice for host in run.honest for notice in host.notices]
        seen.update([len(run.validators.members)])
        seen.update(equivocations=any(isinstance(notice, Equivocation) for notice in notices))
    return seen


@pytest.mark.parametrize("first", range(0, 160, BATCH))
def test_no_seed_breaks_a_rule_or_stops_the_chain(first):
    seen = run_batch(first)
    assert seen["blocks"] > 3 * BATCH
    assert min(seen["snapshots"], seen["eras"], seen["liars"]) > 0


@pytest.mark.parametrize("first", range(0, 120, BATCH))
def test_nor_do_f_pairs_of_twins(first):
    seen = run_twins(first)
    assert min(seen[4], seen[7], seen[10], seen["equivocations"]) > 0


@pytest.mark.soak
@pytest.mark.timeout(900)
@pytest.mark.parametrize("first", range(0, 10_000, 500))
def test_nor_does_any_of_ten_thousand(first):
    seen = run_batch(first, 500)
    print(dict(seen))
    assert min(seen["snapshots"], seen["eras"], seen["liars"], seen["wipes"]) > 0


@pytest.mark.soak
@pytest.mark.timeout(900)
@pytest.mark.parametrize("first", range(0, 100_000, 2000))
def test_nor_do_twins_in_a_hundred_thousand(first):
    seen = run_twins(first, 2000)
    print(dict(seen))
    assert min(seen[4], seen[7], seen[10], seen["equivocations"]) > 0


@pytest.mark.parametrize("seed", range(1000, 1005))
def test_nor_does_one_with_real_signatures_and_the_wire_format(seed):
    assert simulate(seed, real_keys=True).chain.tip.height >= 3


@pytest.mark.parametrize("seed", range(4))
def test_a_seed_replays_step_for_step(seed):
    first, second = [], []
    simulate(seed, trace=lambda *words: first.append(repr(words)))
    simulate(seed, trace=lambda *words: second.append(repr(words)))
    assert first == second != []
