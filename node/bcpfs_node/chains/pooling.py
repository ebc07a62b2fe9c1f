"""How each operator fares in a region's pool, from its recent blocks. No slot pays for it."""

import asyncio
from collections import Counter
from itertools import product
from time import monotonic

from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.edge_chain.guards.view import view_of
from bcpfs_contracts.edge_chain.legacy.fairness import view as old_view
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_node.chains.chain import Chain
from bcpfs_node.chains.channel_use import ChannelUse, uses_in
from bcpfs_node.chains.history import give_way
from bcpfs_node.chains.own_gain import estimated_gain
from bcpfs_node.schema.fairness import ChannelShare, OperatorShare, RegionFairness
from bcpfs_node.schema.measurements import Measurements

_BLOCKS, _OLDEST_BLOCKS, _MOST_BYTES = 400, 6000, 8 << 20
_FRESH_S, _MEASURED_S, _STALE_S = 1.0, 5.0, 60.0


class PoolingWatch:
    """It reads each block at most once, and only when asked."""

    def __init__(self, chain: Chain[EdgeState]) -> None:
        self._chain, self._reading = chain, asyncio.Lock()
        self.blocks: dict[int, list[ChannelUse]] = {}
        """By height, newest first, as of the last `refresh`."""
        self._gains: tuple[float, dict[str, float | None]] = (float("-inf"), {})
        rules = chain.state.config.rules
        self._rules, self._first_height = (rules.mode, rules.fairness), 0
        self.measured: tuple[Measurements, float] | None = None
        """An emulator's latest word, and when it came."""

    async def refresh(self, newest_blocks: int = _BLOCKS) -> None:
        """Read so many. One who asks for few, now and then, gets figures from a sample."""
        async with self._reading:
            chain, blocks, read_bytes, kept_bytes = self._chain, {}, 0, 0
            heights = {*range(max(chain.height - newest_blocks, 0) + 1, chain.height + 1)}
            heights |= {height for height in self.blocks if height > chain.height - _OLDEST_BLOCKS}
            for height in sorted(heights, reverse=True):
                if (uses := self.blocks.get(height)) is None:
                    if read_bytes > _MOST_BYTES:
                        continue
                    await give_way(chain)
                    uses = uses_in(chain, height)
                    read_bytes += sum(use.size_bytes for use in uses)
                blocks[height] = uses
                kept_bytes += sum(use.own.size_bytes for use in uses if use.own)
                if len(blocks) == _BLOCKS or kept_bytes > _MOST_BYTES:
                    break
            self.blocks = blocks
            if monotonic() > self._gains[0] + _FRESH_S:
                self._gains = (monotonic(), await self._estimated_gains())

    async def _estimated_gains(self) -> dict[str, float | None]:
        """None of a region that has stood still, nor from the blocks before its rules changed."""
        chain, config, gains = self._chain, self._chain.state.config, {}
        if (rules := (config.rules.mode, config.rules.fairness)) != self._rules:
            self._rules, self._first_height = rules, chain.height
        if monotonic() > chain.timeline.arrived_s + _STALE_S:
            return {}
        heights = [height for height in reversed(self.blocks) if height >= self._first_height]
        uses = [use for height in heights for use in self.blocks[height]]
        for home in config.offers:
            await give_way(chain)
            words = [use.own for use in uses if use.operator == home and use.own]
            gains[home] = estimated_gain(words, config.rules.slot_ms)
        return gains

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
