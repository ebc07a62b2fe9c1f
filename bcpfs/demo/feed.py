"""What the radio tells the nodes' dashboards: throughput delivered, its baselines, and latency."""

import asyncio
import itertools
from collections import deque
from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_node.client import ApiError, UnreachableError
from bcpfs_node.schema.measurements import (
    CityMeasurements,
    CitySpeeds,
    MappedCell,
    Measurements,
    measurements_of,
)
from bcpfs_radio.city.results import Upt
from bcpfs_radio.live.emulator import Emulator
from bcpfs_radio.live.region import LiveRegion
from bcpfs_radio.live.registration import RegisteredRegion
from bcpfs_radio.live.results import Outcome
from bcpfs_radio.live.steering import LiveCity
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.results import operator_gains, pooling_gain

_PERIOD_S = 1.0
_RECENT_GRANTS = 400
_MAX_THEORY_LINKS = 8000
_SHORTEST_WATCHED_MS = 30_000
"""Nobody opens a dashboard for a shorter run, so its start need not wait for the theory."""


def theory_kbps(registered: RegisteredRegion) -> Floats | None:
    """Each user's pooled throughput in the long run, without delay; None outside the theory."""
    if registered.region.scenario.is_city:
        return None
    scenario, mean_snr = registered.region.scenario, registered.region.channel.mean_snr
    is_plain = not (scenario.traces or scenario.churn) and scenario.traffic.model == "full"
    if not is_plain or scenario.fading == "none" or scenario.model == "cqi":
        return None
    if scenario.csi_age_ms or (
        scenario.fairness != "users" and len(set(np.bincount(registered.region.home))) > 1
    ):
        return None
    if mean_snr.size > _MAX_THEORY_LINKS or len(set(registered.bandwidth_hz.tolist())) > 1:
        return None
    from bcpfs.theory import fixed_point_bps

    # The solidity profile has the rates of 1 MHz, whatever the spectrum.
    bandwidth_hz = 1e6 if scenario.profile == "solidity" else float(registered.bandwidth_hz[0])
    try:
        return fixed_point_bps(mean_snr, scenario.model, bandwidth_hz) / 1000
    except (InputError, VerificationError):
        return None


def _city_view(live: LiveCity) -> CityMeasurements:
    (steered, alone), homes, cells = live.figures(), live.registered.operators, []
    if sites := live.city.sites:
        places_m = sites.area.shortest(sites.position_m[sites.cell_site]).round()
        columns = (
            np.take(homes, live.city.cell_operator),
            live.steered.cells.ids,
            places_m.real,
            places_m.imag,
            sites.cell_azimuth_deg.round() % 360,
            live.recent_crowds.round(2),
        )
        cells = list(map(MappedCell, *(column.tolist() for column in columns)))

    def speeds(upt: Upt, isolated: Upt) -> CitySpeeds:
        return CitySpeeds(upt.geometric_mean, isolated.geometric_mean, upt.p5, isolated.p5)

    return CityMeasurements(
        homes=homes,
        cells=cells,
        speeds=speeds(steered.upt_mbps, alone.upt_mbps),
        operator_speeds={
            name: speeds(steered.operator_upt_mbps[name], alone.operator_upt_mbps[name])
            for name in homes
        },
    )


class _RegionFeed:
    def __init__(self, live: LiveRegion, theory: Floats | None) -> None:
        self.registered = registered = live.registered
        self._live, self._theory = live, theory
        self._by_id = registered.user_ids.argsort()
        self._users = [registered.region.users[place] for place in self._by_id]
        self._latencies_ms: deque[float] = deque(maxlen=_RECENT_GRANTS)
        self._on_time: deque[bool] = deque(maxlen=_RECENT_GRANTS)
        self._rules, self._before = (live.mode, live.fairness), live.totals()
        """The totals when those rules came in. A mean across a change would be true of neither."""

    def note(self, outcome: Outcome) -> None:
        if (rules := (self._live.mode, self._live.fairness)) != self._rules:
            self._rules, self._before = rules, self._live.totals()
            self._latencies_ms.clear()
            self._on_time.clear()
        self._on_time.append(outcome.on_time)
        if outcome.latency_ms is not None:
            self._latencies_ms.append(outcome.latency_ms)

    def measurements(self) -> Measurements:
        totals = self._live.totals().since(self._before)
        # Taking one mean from another can leave a rounding error below zero.
        pooled, isolated = totals.throughput_kbps.clip(0), totals.isolated_throughput_kbps.clip(0)
        gains = operator_gains(self.registered.homes, pooled, isolated)
        measured = measurements_of(
            slots=totals.slots,
            users=self._users,
            throughput_kbps=pooled[self._by_id],
            isolated_throughput_kbps=isolated[self._by_id],
            theory_throughput_kbps=None if self._theory is None else self._theory[self._by_id],
            pooling_gain=pooling_gain(pooled, isolated),
            operator_gains={home: gain for home, gain in gains.items() if gain is not None},
            on_time_fraction=float(np.mean(self._on_time)) if self._on_time else None,
            latencies_ms=list(self._latencies_ms),
        )
        if isinstance(self._live, LiveCity):
            return replace(measured, operator_gains=None, city=_city_view(self._live))
        return measured


class Feed:
    """Every node gets each of its regions about once a second, one post between two slots."""

    def __init__(self, emulator: Emulator) -> None:
        self._emulator = emulator
        self._regions: dict[str, _RegionFeed] = {}

    async def prepare(self) -> None:
        """Solve the theory. Call it before the first slot, which it would otherwise delay."""
        emulator, world = self._emulator, self._emulator.world
        is_long = not world.slots or world.slots * world.scenario.slot_ms >= _SHORTEST_WATCHED_MS
        for live in emulator.regions:
            theory = await asyncio.to_thread(theory_kbps, live.registered) if is_long else None
            self._regions[live.name] = _RegionFeed(live, theory)
        emulator.observers.append(lambda outcome: self._regions[outcome.region].note(outcome))

    async def run(self) -> None:
        """Until cancelled."""
        await self._emulator.started.wait()
        regions = self._emulator.regions
        pairs = [(region.name, client.operator) for region in regions for client in region.clients]
        posting: dict[tuple[str, str], asyncio.Task[None]] = {}
        # In a group, so that a node that hangs holds up only its own posts.
        async with asyncio.TaskGroup() as group:
            for pair in itertools.cycle(pairs):
                await asyncio.sleep(_PERIOD_S / len(pairs))
                await self._emulator.lull()
                if pair not in posting or posting[pair].done():
                    posting[pair] = group.create_task(self._post(*pair))

    async def _post(self, region: str, operator: str) -> None:
        client = self._emulator.clients[operator]
        with suppress(ApiError, UnreachableError, InputError):
            await client.show(region, self._regions[region].measurements())
