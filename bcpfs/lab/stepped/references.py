"""The schedulers that pooling is compared with, deciding in every TTI and on every subband."""

import numpy as np

from bcpfs.lab.baselines import Baseline, BaselineName
from bcpfs.lab.stepped.air import Air, by_user
from bcpfs_contracts.edge_chain.instant.commitment import backlog_bps
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.references import TtiPf, weights_by_operator
from bcpfs_radio.model.traffic import Buffers


class Reference:
    """PF with no delay: each operator alone, or one scheduler for all."""

    def __init__(self, scheduler: TtiPf, *, is_by_operators: bool = False) -> None:
        self._scheduler, self._is_by_operators = scheduler, is_by_operators

    def play(self, air: Air, buffers: Buffers) -> Floats:
        weights: Floats | float = 1.0
        if self._is_by_operators:
            active = air.present if buffers.full else buffers.known_bits() > 0
            weights = weights_by_operator(air.region.home, active, air.bandwidth_hz)
        self._scheduler, bits = self._scheduler.play(air.rates, air.present, buffers, weights)
        return bits


class TtiBaseline:
    def __init__(self, name: BaselineName, users: int) -> None:
        self._baseline = Baseline(name, users)

    def play(self, air: Air, buffers: Buffers) -> Floats:
        scenario, (operators, ttis, _, users) = air.region.scenario, air.rates.seen_bps.shape
        allowed = (air.region.home == np.arange(operators)[:, None]) & air.present
        # [TTIs × subbands, operators, users]
        seen_bps, borne_bps = (r.reshape(operators, -1, users).swapaxes(0, 1) for r in air.rates)
        seen_bps, tti_s = seen_bps.astype(np.int64) * allowed, scenario.tti_length_ms / 1000
        if buffers.full:
            selected = self._baseline.advance(seen_bps)
            got_bps = np.take_along_axis(borne_bps, selected[..., None], axis=2)
            return by_user(selected.ravel(), got_bps.ravel().astype(np.float64) * tti_s, users)
        bits = np.zeros(users)
        for seen, borne in zip(seen_bps, borne_bps, strict=True):
            known_bits = buffers.known_bits()
            if not known_bits.any():
                break  # Data arrives only as a slot begins.
            wanted_bps = backlog_bps(known_bits, ttis, scenario.slot_ms)
            for operator, user in enumerate(self._baseline.decide(seen, None, wanted_bps).tolist()):
                if user >= 0:
                    bits[user] += buffers.send(user, borne.item(operator, user) * tti_s)
        return bits
