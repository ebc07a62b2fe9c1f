"""How each operator fares in a region's pool, from its recent blocks. No slot pays for it.

Going alone is estimated by PF over an operator's own users, on the CSI that it signed: every report
in the paper's mode, and in instant mode the TTIs that its rivals had it open.
"""

import asyncio
from collections import Counter
from collections.abc import Sequence
from itertools import product
from time import monotonic

import numpy as np

from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.edge_chain.guards.view import view_of
from bcpfs_contracts.edge_chain.legacy.fairness import view as old_view
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_node.chains.chain import Chain
from bcpfs_node.chains.channel_use import ChannelUse, Csi, uses_in
from bcpfs_node.chains.history import give_way
from bcpfs_node.schema.fairness import ChannelShare, OperatorShare, RegionFairness
from bcpfs_node.schema.measurements import Measurements

_BLOCKS, _OLDEST_BLOCKS, _MOST_BYTES = 400, 6000, 8 << 20
_SAMPLES_PER_USER, _MOST_SAMPLES = 10, 1500
_STEPS = 50
_FRESH_S, _MEASURED_S = 1.0, 5.0


def alone_bps(rates_bps: Csi) -> float:
    """All users' throughput under PF, from rates [samples, users]: Frank and Wolfe's method."""
    samples, users = rates_bps.shape
    throughput_bps = rates_bps.mean(axis=0, dtype=np.float64) / users
    for step in range(_STEPS):
        chosen = (rates_bps / (throughput_bps + 1e-9).astype(np.float32)).argmax(axis=1)
        served_bps = np.bincount(chosen, rates_bps[np.arange(samples), chosen], users) / samples
        throughput_bps += (served_bps - throughput_bps) / (step + 2)
    return float(throughput_bps.sum())


def _estimated_gain(home: str, uses: Sequence[ChannelUse], slot_ms: int) -> float | None:
    own = [use for use in uses if use.operator == home]
    seen = [use.own_rates_bps for use in own if use.own_rates_bps is not None]
    # What a queue would have held with the operator alone cannot be known.
    if not seen or any(use.has_backlogs for use in own):
        return None
    rates_bps = np.concatenate([csi for csi in seen if csi.shape[1] == seen[-1].shape[1]])
    if len(rates_bps) < _SAMPLES_PER_USER * max(rates_bps.any(axis=0).sum(), 1):
        return None
    alone = alone_bps(rates_bps[:: -(-len(rates_bps) // _MOST_SAMPLES)])
    bits = sum(use.bits.get(home, 0) for use in uses)
    slots = max(Counter(use.operator for use in uses if use.airtime).values(), default=0)
    return bits * 1000 / (slots * slot_ms) / alone - 1 if alone and slots else None


class PoolingWatch:
    """It reads each block at most once, and only when asked."""

    def __init__(self, chain: Chain[EdgeState]) -> None:
        self._chain, self._reading = chain, asyncio.Lock()
        self.blocks: dict[int, list[ChannelUse]] = {}
        """By height, newest first, as of the last `refresh`."""
        self._gains: tuple[float, dict[str, float | None]] = (float("-inf"), {})
        self.measured: tuple[Measurements, float] | None = None
        """An emulator's latest word, and when it came."""

    async def refresh(self, newest_blocks: int = _BLOCKS) -> None:
        """Read so many. One who asks for few, now and then, gets figures from a sample."""
        async with self._reading:
            chain, blocks, room_bytes = self._chain, {}, _MOST_BYTES
            heights = {*range(max(chain.height - newest_blocks, 0) + 1, chain.height + 1)}
            heights |= {height for height in self.blocks if height > chain.height - _OLDEST_BLOCKS}
            for height in sorted(heights, reverse=True)[:_BLOCKS]:
                if (uses := self.blocks.get(height)) is None:
                    await give_way(chain)
                    uses = uses_in(chain, height)
                blocks[height] = uses
                if (room_bytes := room_bytes - sum(use.size_bytes for use in uses)) < 0:
                    break
            self.blocks = blocks
            if monotonic() > self._gains[0] + _FRESH_S:
                gains, config = {}, chain.state.config
                for home in config.offers:
                    await give_way(chain)
                    gains[home] = _estimated_gain(home, self._uses(), config.rules.slot_ms)
                self._gains = (monotonic(), gains)

    def _uses(self) -> list[ChannelUse]:
        return [use for uses in reversed(self.blocks.values()) for use in uses]

    def _measured_gains(self) -> dict[str, float]:
        if self.measured is None or monotonic() > self.measured[1] + _MEASURED_S:
            return {}
        return self.measured[0].operator_gains or {}

    def fairness(self) -> RegionFairness:
        """As of the last `refresh`."""
        state, uses = self._chain.state, self._uses()
        config, view = state.config, view_of(state.config, state.guards)
        if state.fairness is not None:
            view = old_view.view_of(config, state.fairness)
        reports = Counter(use.operator for use in uses if use.airtime)
        used: dict[tuple[str, str], float] = {}
        for use in uses:
            for home, part in use.airtime.items():
                key = (use.operator, home)
                used[key] = used.get(key, 0) + part / reports[use.operator]
        channels = [
            ChannelShare(
                *pair,
                round(WHOLE_PPM * used.get(pair, 0)),
                min(view.limits_ppm.get(pair, WHOLE_PPM), WHOLE_PPM),
                pair in view.held,
                pair in config.closed,
                view.disputed.get(pair),
                view.debts_ppm.get(pair, 0) * config.rules.slot_ms // WHOLE_PPM,
            )
            for pair in product(config.offers, config.validators.keys)
        ]
        measured, operators = self._measured_gains(), []
        spectrum_hz = max(sum(offer.bandwidth_hz for offer in config.offers.values()), 1)
        for name in config.validators.keys:
            own, gain = state.registry.homes.get(name), measured.get(name, self._gains[1].get(name))
            held_hz = sum(o.bandwidth_hz * used.get((k, name), 0) for k, o in config.offers.items())
            operators.append(
                OperatorShare(
                    name,
                    0 if own is None else int(own.sum()),
                    config.shares.get(name, 0),
                    round(WHOLE_PPM * held_hz / spectrum_hz),
                    view.standings_ppm.get(name),
                    None if gain is None else round(gain, 4),
                    "emulator" if name in measured else None if gain is None else "chain",
                )
            )
        rules = config.rules
        fairness, slot = rules.fairness or "users", state.closed_slot
        return RegionFairness(
            config.region, self._chain.height, slot, fairness, operators, channels
        )
