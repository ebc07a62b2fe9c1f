"""Pooling in instant mode: every O-DU is the client's own scheduler, on weights that come late."""

from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from random import Random

import numpy as np

from bcpfs.lab.stepped.air import Air, whole_bits
from bcpfs.lab.stepped.chain import LocalChain
from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.common.events import Weights
from bcpfs_contracts.common.transactions import ServiceReport
from bcpfs_node.client.scheduling.core import SchedulerCore
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.traffic import Buffers
from bcpfs_radio.model.ttis import Rates, play_slot
from bcpfs_radio.scenario.settings import Scenario


class InstantPool:
    def __init__(
        self,
        chain: LocalChain,
        scenario: Scenario,
        lag_slots: int,
        kinds: Mapping[str, Callable[..., SchedulerCore]] | None = None,
    ) -> None:
        """`kinds` gives some operators another scheduler than the honest one."""
        self.chain, config = chain, chain.state.config
        self._tti_ms, self._lag_slots = scenario.tti_length_ms, lag_slots
        self._cores = {
            name: (kinds or {}).get(name, SchedulerCore)(
                name,
                config.rules,
                scenario.subband_count,
                scenario.ttis,
                random=Random(f"{scenario.seed} {name}"),
                bandwidth_hz=offer.bandwidth_hz,
            )
            for name, offer in config.offers.items()
        }
        self._under_way: deque[tuple[Weights, int]] = deque()
        """Certified, and not yet at the O-DUs: fewer than `lag_slots`."""
        self._newest: tuple[Weights, int]
        self._slots = self._pooled_slots = 0
        # As in a live run, the first slot waits for the answer to an empty report.
        self._report({name: core.idle_report() for name, core in self._cores.items()})
        self._hand_out()

    @property
    def pooled_fraction(self) -> float:
        return self._pooled_slots / max(self._slots, 1)

    def play(self, air: Air, buffers: Buffers) -> Floats:
        users, cores = np.flatnonzero(air.present), self._cores
        self._slots += len(cores)
        self._pooled_slots += sum(core.begin_slot(users + 1).is_pooled for core in cores.values())
        odus = [partial(_decide, core, users) for core in cores.values()]
        carried = play_slot(air.rates, air.present, buffers, odus, self._tti_ms)
        bits = dict(zip(cores, whole_bits(carried.bits[:, users]), strict=True))
        # Only the guards read a home's counts, and only a fallback needs what they hold.
        has_use = self.chain.state.config.rules.is_by_operators or self._lag_slots > 2
        ended = {k: core.end_slot(bits[k], bits if has_use else None) for k, core in cores.items()}
        if len(self._under_way) == self._lag_slots - 1:
            self._hand_out()
        self._report({name: core.report(ended[name]) for name, core in cores.items()})
        delivered: Floats = carried.bits.sum(axis=0)
        return delivered

    def _report(self, reports: Mapping[str, ServiceReport]) -> None:
        self.chain.apply(reports)
        found = [event for event in self.chain.events if isinstance(event, Weights)]
        # If every report was refused there are none, and the O-DUs hear nothing new.
        self._newest = (found[0], self.chain.height) if found else self._newest
        self._under_way.append(self._newest)

    def _hand_out(self) -> None:
        weights, height = self._under_way.popleft()
        for core in self._cores.values():
            core.accept(weights, height)


def _decide(core: SchedulerCore, users: Ints, rates_bps: Rates, backlog_bits: Ints | None) -> Ints:
    """The O-DU's columns are the users who are present."""
    is_everyone = len(users) == rates_bps.shape[-1]
    seen_bps = rates_bps if is_everyone else rates_bps[..., users]
    if backlog_bits is None:
        columns = core.decide_many(seen_bps)
    else:
        columns = core.decide(seen_bps[0], backlog_bits[users])[None]
    return columns if is_everyone else np.append(users, -1)[columns]
