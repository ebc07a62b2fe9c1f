"""The gain that a node estimates from an operator's own reports, against the simulator's."""

import numpy as np
import pytest

from bcpfs.lab.pools import InstantPool, LocalChain, PaperPool
from bcpfs_node.chains.own_gain import alone_bps, estimated_gain, own_word
from bcpfs_radio.engine.air import Radio
from bcpfs_radio.engine.isolated import Isolated
from bcpfs_radio.engine.loop import Engine
from bcpfs_radio.scenario.settings import Scenario, Traffic
from bcpfs_radio.world import build_world


class Reading(LocalChain):
    words = ()

    def apply(self, reports):
        super().apply(reports)
        self.words = [*self.words, own_word("op1", reports["op1"], self.events, self.state)]


def estimated_and_true(mode, users, warm_slots, slots, **settings):
    if mode == "instant":
        settings |= {"tti_ms": 25, "subbands": 8, "delay_spread_ns": 10_000}
    scenario = Scenario(
        operators=3, users=users, mode=mode, fairness="operators", coherence_ms=25, **settings
    )
    world = build_world(scenario)
    chain, region = Reading(world, world.regions[0]), world.regions[0]
    pool = InstantPool(chain, region, 2) if mode == "instant" else PaperPool(chain, region)
    engine = Engine(Radio(region).airs(), {"pooled": pool, "alone": Isolated(region)})
    engine.run(warm_slots)
    before = dict(engine.delivered_bps)
    engine.run(slots)
    pooled, alone = (
        (sums - before[name])[region.home == 0].sum() for name, sums in engine.delivered_bps.items()
    )
    return estimated_gain(chain.words[-slots:], scenario.slot_ms), pooled / alone - 1


def constant(rate_kbps):
    return Traffic(model="constant", rate_kbps=rate_kbps, buffer_bytes=20_000)


@pytest.mark.parametrize(
    ("mode", "users", "traffic", "least"),
    [
        ("instant", 120, Traffic(), 0.1),
        ("instant", 5, constant(40), 0.2),
        ("paper", 5, constant(2), -0.01),
        ("paper", 5, constant(40), 0.2),
    ],
)
def test_the_estimate_is_right_with_queues_and_with_many_users(mode, users, traffic, least):
    slots = 100 if mode == "instant" else 400
    estimated, true = estimated_and_true(mode, users, slots // 2, slots, traffic=traffic)
    assert true > least and estimated == pytest.approx(true, abs=0.03)


def test_too_few_samples_give_no_estimate():
    assert estimated_and_true("paper", 30, 1, 100)[0] is None


@pytest.mark.parametrize("users", [10, 1000])
def test_going_alone_gives_each_user_the_best_of_n_fades_for_an_nth_of_the_time(users):
    means_bps = np.geomspace(1e3, 1e6, users)
    rates_bps = np.random.default_rng(1).exponential(means_bps, (1000, users)).astype(np.float32)
    best_bps = sum(1 / n for n in range(1, users + 1)) * means_bps.mean()
    assert alone_bps(rates_bps, np.full(users, np.inf)) == pytest.approx(best_bps, rel=0.04)
