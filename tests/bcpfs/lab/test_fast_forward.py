import numpy as np
import pytest

from bcpfs.lab.fast_forward import FullBufferRun
from bcpfs_contracts.arithmetic.rates import MAX_CHANNEL_RATE_BPS
from bcpfs_contracts.edge_chain.scheduling import Averages, schedule

SHAPE = (300, 2, 2, 5)  # slots, schedulers, operators, users


def fading(generator):
    return generator.exponential(size=SHAPE)


CHANNELS = {
    "fading": lambda g: fading(g) * [1e3, 1e4, 1e5, 1e6, 1e7],
    "few rates, many ties": lambda g: g.integers(0, 3, SHAPE) * 152_000,
    "leads at the edge of a tie": lambda g: 10**8 + g.integers(0, 12, SHAPE),
    "dead users and operators": lambda g: fading(g) * [[0, 1e4, 2, 0, 1e5], [0] * 5],
    "too fast for one integer": lambda g: np.minimum(fading(g) * 1e12, MAX_CHANNEL_RATE_BPS),
}


@pytest.mark.parametrize("channel", CHANNELS)
@pytest.mark.parametrize(
    ("profile", "alpha_inverse"),
    [("default", 2), ("default", 10_000), ("default", 10**6), ("solidity", 10_000)],
)
def test_the_shortcut_takes_exactly_the_contracts_decisions(channel, profile, alpha_inverse):
    rates = CHANNELS[channel](np.random.default_rng(5)).astype(np.int64)
    run = FullBufferRun(2, 5, profile, alpha_inverse)
    parts = [run.advance(part) for part in np.split(rates, [1, 110])]
    selected, throughput_e8 = (np.concatenate(field) for field in zip(*parts, strict=True))
    for index in range(2):
        averages = Averages.zeros(5)
        for slot, rate in enumerate(rates[:, index]):
            decision = schedule(averages, rate, profile=profile, alpha_inverse=alpha_inverse)
            averages = decision.averages
            assert selected[slot, index].tolist() == decision.selected.tolist()
            assert throughput_e8[slot, index].tolist() == averages.throughput.tolist()
