"""What an operator gains by under-reporting its rivals' users, and what it costs them."""

from typing import NamedTuple

import numpy as np

from bcpfs.lab.fast_forward import FullBufferRun
from bcpfs.lab.run import slots_of
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.ttis import whole_band_bps
from bcpfs_radio.scenario.settings import Scenario
from bcpfs_radio.world import build_world

_CHUNK_SLOTS = 400


class Spoils(NamedTuple):
    own_share: float  # of the first operator's slots, the part that went to its own users
    own_kbps: Floats  # what each of them received in all, and each of the other users
    rivals_kbps: Floats


def spoils_of_lie(scenario: Scenario, lie_db: float) -> Spoils:
    """Pooled PF on full buffers in the first region, with the first operator lying.

    The chain sees only the reports, while users receive what their true channels carry.
    """
    world = build_world(scenario)
    region, slots = world.regions[0], slots_of(world)
    own, users = region.home == 0, len(region.users)
    run = FullBufferRun(1, users, scenario.profile, scenario.alpha_inverse)
    received_bps, own_slots = np.zeros(users), 0
    for first in range(1, slots + 1, _CHUNK_SLOTS):
        true = region.channel.snr_micro(first, min(_CHUNK_SLOTS, slots + 1 - first))
        told = true.copy()  # [slots, operators, users]
        told[:, 0, ~own] = np.ceil(true[:, 0, ~own] * 10 ** (-lie_db / 10))
        told_bps, true_bps = whole_band_bps(scenario, told), whole_band_bps(scenario, true)
        served = run.advance(told_bps[:, None]).selected[:, 0, :, None] == np.arange(users)
        received_bps += (true_bps * served).sum(axis=(0, 1))
        own_slots += int(served[:, 0, own].sum())
    kbps = received_bps / slots / 1000
    return Spoils(own_slots / slots, kbps[own], kbps[~own])
