"""A researcher's weights in place of the chain's: on all channels, in its mode, and as late."""

from collections import deque
from functools import partial
from typing import cast

import numpy as np

from bcpfs.lab.frozen import rates_of
from bcpfs.lab.policy import PolicyFile
from bcpfs.lab.stepped.air import Air, by_user
from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.edge_chain.choice import Ranking, choose
from bcpfs_contracts.edge_chain.instant.commitment import backlog_bps
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.traffic import Buffers
from bcpfs_radio.model.ttis import Rates, play_slot
from bcpfs_radio.scenario.settings import Scenario


class PolicyPool:
    def __init__(self, policy: PolicyFile, scenario: Scenario, users: int, lag_slots: int) -> None:
        self._policy, self._scenario = policy, scenario
        self._total_bps, self._gathered = np.zeros(users), np.zeros(users)
        # In the paper's mode it is the grant that is late, and the averages are up to date.
        slots_late = lag_slots if scenario.mode == "instant" else 1
        self._averages_bps = deque([np.zeros(users)], maxlen=slots_late)

    def play(self, air: Air, buffers: Buffers) -> Floats:
        scenario, queue_bits = self._scenario, None if buffers.full else buffers.known_bits()
        active = air.present if queue_bits is None else queue_bits > 0
        if queue_bits is None and not active.all():
            queue_bits = np.where(active, np.iinfo(np.int64).max, 0)
        weights = self._policy.weights(air.slot, self._averages_bps[0], queue_bits, air.region.home)
        weights *= air.present
        # The rule is the same with real weights. Scaled down, none can overflow a priority.
        ranking = Ranking(cast(Ints, weights / (weights.max() or 1)))
        if scenario.mode == "instant":
            odus = [partial(self._decide, ranking)] * len(air.bandwidth_hz)
            carried = play_slot(air.rates, air.present, buffers, odus, scenario.tti_length_ms)
            bits: Floats = carried.bits.sum(axis=0)
        else:
            wanted_bps = (
                None if buffers.full else -(buffers.backlog_bytes * -8000 // scenario.slot_ms)
            )
            selected, _ = choose(rates_of(air.reported_snr_micro, scenario), ranking, wanted_bps)
            bits = by_user(selected, air.serve_grants(selected, buffers), len(active))

        # As on the chain: frozen while a user is idle, and without the bias of a start from zero.
        kept = 1 - active / scenario.alpha_inverse
        self._total_bps = self._total_bps * kept + bits * 1000 / scenario.slot_ms
        self._gathered = self._gathered * kept + active
        self._averages_bps.append(self._total_bps / np.maximum(self._gathered, 1))
        return bits

    def _decide(self, ranking: Ranking, rates_bps: Rates, backlog_bits: Ints | None) -> Ints:
        scenario, wanted_bps = self._scenario, None
        if backlog_bits is not None:
            wanted_bps = backlog_bps(backlog_bits, scenario.ttis, scenario.slot_ms)
        columns, _ = choose(rates_bps.reshape(-1, rates_bps.shape[2]), ranking, wanted_bps)
        return columns.reshape(rates_bps.shape[:2])
