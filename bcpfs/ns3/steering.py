"""Steering in ns-3: the city's users, files and controllers, on ns-3's cells and PF.

The engine plays the city's own schemes, which draw the files, take the handsets' measurements and
have them placed. ns-3 takes the place of their cells. A scheme's slot cannot await, so it is played
in a thread, which hands the files to ns-3 on the event loop.
"""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import AsyncIterator, Sequence
from pathlib import Path

import numpy as np

from bcpfs.cluster import Cluster
from bcpfs.lab.workers import Progress
from bcpfs.ns3 import bridge
from bcpfs.ns3.chained import clients_of
from bcpfs.ns3.results import ArrivalSums, RuleResult
from bcpfs.ns3.settings import BANDWIDTH_HZ, RBGS, Ns3Scenario
from bcpfs_contracts.common.events import Crowds
from bcpfs_node.client import Client
from bcpfs_node.client.steering.core import SteeringCore
from bcpfs_radio.city import placement
from bcpfs_radio.city.cells import Links, Played
from bcpfs_radio.city.model import City, build_city
from bcpfs_radio.city.scheme import CityScheme
from bcpfs_radio.city.steered import SteeredScheme
from bcpfs_radio.engine.loop import Engine
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.scenario.city import CitySettings
from bcpfs_radio.scenario.settings import Scenario

# Files and power are a quarter of the city's, as the band is. ns-3's handsets have one antenna, and
# 3 dB more power stands for the second. Files are given up within the default run's warm-up.
_SETTINGS = CitySettings(file_mb=0.125, power_dbm=46, give_up_s=3, step_ms=1)
_LOSSLESS_SNR_DB = 30 - (-174 + 9 + 10 * np.log10(25 * 180e3))
"""By ns-3's own power and noise figure, on its 25 resource blocks."""


def city_of(scenario: Ns3Scenario) -> City:
    """Three sites for each operator, since ns-3's work grows with the square of its cells."""
    settings = Scenario(
        mode="steering",
        operators=scenario.operators,
        users=scenario.user_counts,
        slots=scenario.slots,
        slot_ms=scenario.slot_ms,
        seed=scenario.seed,
        bandwidth_hz=BANDWIDTH_HZ,
        speed_kmh=scenario.speed_kmh,
        sites=scenario.sites,
        load_mbps=scenario.load_mbps,
        city=_SETTINGS,
    )
    return build_city(settings, rings=0)


def alone(city: City) -> CityScheme:
    return CityScheme(city, placement.alone)


class ChainSteering(SteeredScheme):
    """Each operator's controller reports to its own node, and lives in simulated time."""

    def __init__(self, scenario: Ns3Scenario, city: City, clients: Sequence[Client]) -> None:
        genesis = clients[0].genesis
        self._clients, self._region = clients, genesis.regions[0].name
        self._cores = [SteeringCore(client.operator, genesis.rules) for client in clients]
        super().__init__(city, [client.operator for client in clients], self._cores)
        self._under_way = deque[list[Crowds]]([[]] * (scenario.lag_slots - 1))
        self.pooled_slots = 0

    async def end_slot(self) -> None:
        self.pooled_slots += sum(core.is_pooled(self.now_s) for core in self._cores)
        self._under_way.append(await self._report(is_closing=False))
        for core, figures in zip(self._cores, self._under_way.popleft(), strict=False):
            core.accept(figures, self.now_s)

    async def close(self) -> None:
        """Bill every user."""
        while any(core.has_unreported for core in self._cores):
            await self._report(is_closing=True)

    async def _report(self, *, is_closing: bool) -> list[Crowds]:
        async def report(host: int, client: Client) -> Crowds:
            core = self._cores[host]
            usage = core.report(core.next_slot, *self.crowds_of(host), is_closing=is_closing)
            figures, _ = await client.report_steering(self._region, usage)
            return figures

        return await asyncio.gather(*(report(*each) for each in enumerate(self._clients)))


@contextlib.asynccontextmanager
async def on_chain(
    scenario: Ns3Scenario, city: City, cluster: Cluster
) -> AsyncIterator[ChainSteering]:
    """Leaving it without an error has everything reported to the chain."""
    async with clients_of(cluster) as clients:
        scheme = ChainSteering(scenario, city, clients)
        yield scheme
        await scheme.close()


class _Ns3Cells:
    def __init__(self, wire: bridge.Wire, slot_ms: int) -> None:
        self._wire, self._slot_ms, self._loop = wire, slot_ms, asyncio.get_running_loop()
        self.arrivals = np.zeros(0, bridge.ARRIVAL)
        """Of the last slot. Their `user` is a link."""
        self.worked_s = 0.0

    def play(self, links: Links, queued_bits: Floats, start_s: float, *, is_joint: bool) -> Played:
        count, first_step = len(links.cell), np.maximum(links.first_step, 0)
        snr = np.concatenate([snr for _, snr in links.interferers]).astype(np.float64)
        snr[np.arange(count), links.cell % snr.shape[1]] = links.snr
        files = (links.key, links.cell, first_step, queued_bits[links.user] / 8, links.doppler_hz)
        loss_db = _LOSSLESS_SNR_DB - 10 * np.log10(snr)

        started_s = time.perf_counter()
        slot = bridge.play_files(self._wire, np.column_stack(files), loss_db)
        rbgs, ttis, self.arrivals = asyncio.run_coroutine_threadsafe(slot, self._loop).result()
        self.worked_s += time.perf_counter() - started_s

        bits = np.bincount(self.arrivals["user"], self.arrivals["bits"], count).astype(np.float64)
        queued_bits[links.user] -= bits
        end_step = np.full(len(queued_bits), np.inf)
        end_step[links.user] = np.where(ttis, ttis, np.inf)
        waiting = np.maximum(np.minimum(end_step[links.user], self._slot_ms) - first_step, 0)
        return Played(bits, rbgs / RBGS, waiting, end_step)


async def play(
    program: Path, scenario: Ns3Scenario, scheme: CityScheme, on_slot: Progress
) -> RuleResult:
    """One scheme's whole run. `on_slot` gets the fraction done."""
    city, sums = scheme.city, ArrivalSums(len(scenario.homes))
    engine = Engine(city.airs(), {"": scheme})
    settings = [city.operators, city.cells_of[0].stop, scenario.slot_ms, bridge.HARQ_MS]
    async with bridge.started(program, scenario, settings) as wire:
        scheme.schedulers = cells = _Ns3Cells(wire, scenario.slot_ms)
        started_s = time.perf_counter()
        for slot in range(1, scenario.slots + 1):
            await asyncio.to_thread(engine.play)
            arrivals = cells.arrivals.copy()
            arrivals["user"] = scheme.usage.user[arrivals["user"]]
            sums.add(arrivals)
            if isinstance(scheme, ChainSteering):
                await scheme.end_slot()
            on_slot(slot / scenario.slots)
        waited_s = time.perf_counter() - started_s - cells.worked_s
    return sums.result(scenario.slots * scenario.slot_ms, cells.worked_s, waited_s)
