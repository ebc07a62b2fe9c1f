"""One region of a live run: all that outlasts a change of its mode."""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from msgspec.structs import replace

from bcpfs_ledger.errors import InputError
from bcpfs_node.client import ApiError, Client, UnreachableError
from bcpfs_node.schema import core as schema
from bcpfs_radio.engine.air import Air, Queued, Radio
from bcpfs_radio.engine.isolated import Isolated
from bcpfs_radio.engine.loop import ISOLATED, POOLED, Engine
from bcpfs_radio.engine.odus import Roster, TtiOdus, play_ttis, whole_bits
from bcpfs_radio.live.registration import RegisteredRegion
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.fading import Floats


class Totals(NamedTuple):
    """Means over some slots."""

    slots: int
    throughput_kbps: Floats  # [users]
    isolated_throughput_kbps: Floats  # [users]
    airtime: Floats  # [operators, users]: the part of each channel that each user had

    def since(self, earlier: Self) -> "Totals":
        """Over only the slots after `earlier` was taken."""
        slots = self.slots - earlier.slots
        pairs = zip(self[1:], earlier[1:], strict=True)
        return Totals(
            slots, *((now * self.slots - old * earlier.slots) / max(slots, 1) for now, old in pairs)
        )


class LiveRegion:
    """What the emulator knows of a region's chain, and the engine that plays its air."""

    def __init__(
        self, registered: RegisteredRegion, clients: Sequence[Client], engine: Engine[Any]
    ) -> None:
        """`clients` are those of the operators that the emulator speaks for."""
        self.registered, self.clients, self.engine = registered, clients, engine
        self.region, self.name = registered.region, registered.region.name
        self.mode, self.fairness = self.region.scenario.mode, self.region.scenario.fairness
        self.next_slot = 1
        """As the chain numbers them."""
        self.certified_slots = self.granted_bps_sum = 0
        self.realised_bps_sum = 0
        """What the channel bore of the granted rates when the grants arrived."""
        self._airtime_sum = np.zeros((len(registered.operators), len(self.region.users)))
        self._height = -1
        self._catching_up: asyncio.Task[None] | None = None

    @property
    def slots(self) -> int:
        return self.engine.slots

    @property
    def throughput_kbps(self) -> Floats:
        return self._kbps(POOLED)

    @property
    def isolated_throughput_kbps(self) -> Floats:
        return self._kbps(ISOLATED)

    def _kbps(self, scheme: str) -> Floats:
        return np.broadcast_to(self.engine.throughput_kbps(scheme), self.region.home.shape)

    def totals(self) -> Totals:
        airtime = self._airtime_sum / max(self.slots, 1)
        return Totals(self.slots, self._kbps(POOLED), self._kbps(ISOLATED), airtime)

    def learn(self, view: schema.Region) -> None:
        """Follow the region's spectrum and rules, unless this node is behind another."""
        if view.height >= self._height:
            self._follow(view)

    def _follow(self, view: schema.Region) -> None:
        self._height, self.mode, self.fairness = view.height, view.mode, view.fairness

    async def catch_up(self) -> None:
        """Ask every node, and go on from the chain's next slot if that is ahead of ours."""
        await asyncio.gather(*map(self._ask, self.clients))

    async def _ask(self, client: Client) -> None:
        try:
            view = await client.region(self.name)
        except (ApiError, UnreachableError, InputError):
            return
        self.learn(view)
        self.next_slot = max(self.next_slot, view.next_slot)

    def catch_up_soon(self) -> None:
        if self._catching_up is None or self._catching_up.done():
            self._catching_up = asyncio.create_task(self.catch_up())

    async def stop_asking(self) -> None:
        if self._catching_up is not None:
            self._catching_up.cancel()
            await asyncio.wait([self._catching_up])


class ChannelRegion(LiveRegion, Queued):
    """Each operator has one cell. It is the engine's pooled scheme, served by its mode's loop."""

    def __init__(self, registered: RegisteredRegion, clients: Sequence[Client]) -> None:
        Queued.__init__(self, region := registered.region)
        self.roster = Roster(registered.operators, region.home)
        self.roster.assign(registered.user_ids)
        self.radio, self._isolated = Radio(region), Isolated(region)
        self.radio.bandwidth_hz = registered.bandwidth_hz
        engine = Engine(self.radio.airs(), {ISOLATED: self._isolated, POOLED: self})
        LiveRegion.__init__(self, registered, clients, engine)
        self._served_bps = np.zeros(len(region.users))

    @property
    def dropped_bits(self) -> int:
        return self.buffers.dropped_bits

    def _follow(self, view: schema.Region) -> None:
        super()._follow(view)
        held = {offer.operator: offer.bandwidth_hz for offer in view.offers}
        self.radio.bandwidth_hz = np.array([held.get(name, 0) for name in self.roster.operators])
        # What an O-DU outside this radio gave cannot be counted, and part of a count is a denial.
        is_whole = held.keys() <= set(self.roster.operators)
        self.roster.sends_counts = view.fairness == "operators" and is_whole

    def adopt_mode(self) -> None:
        """Between two slots. If the mode brings another TTI, isolated PF starts afresh on it."""
        old, new = self.radio.scenario, replace(self.radio.scenario, mode=self.mode)
        new.check_slot()
        self.radio.scenario = new
        if (old.is_by_tti, old.ttis) != (new.is_by_tti, new.ttis):
            self._isolated.restart(new)

    def play_slot(self, service: Callable[[Air], None]) -> None:
        """`service` calls `play_ttis`, or for each cell `serve` or `fall_back`."""
        self._service = service
        self.engine.play()

    def play(self, air: Air) -> Floats:
        self._served_bps[:] = 0
        self._service(air)
        return self._served_bps

    def serve(self, air: Air, cell: int, user: int, granted_bps: int, delay_ms: float) -> float:
        """Carry out a grant for a slot's length, from `delay_ms` into the slot. Returns bit/s."""
        rate_bps = air.granted_bps(cell, user, delay_ms)
        self.granted_bps_sum += granted_bps
        self.realised_bps_sum += rate_bps
        delivered_bps = self.buffers.serve(user, rate_bps)
        self._served_bps[user] += delivered_bps
        self._airtime_sum[cell, user] += 1
        return delivered_bps

    def fall_back(self, air: Air, cell: int) -> tuple[int, float]:
        """Serve the operator's own users. Returns who got most, or -1, and all the bit/s."""
        served_bps = self._isolated.fall_back(air, cell, self)
        self._served_bps += served_bps
        total_bps = float(served_bps.sum())
        # A fallback's TTIs are not kept, so its slot is put down to its users by their bits.
        self._airtime_sum[cell] += served_bps / (total_bps or 1)
        return int(served_bps.argmax()) if total_bps else -1, total_bps

    def play_ttis(self, air: Air, odus: TtiOdus) -> Ints:
        """Let each O-DU decide its TTIs. Returns the bits [cells, users] that arrived."""
        carried = play_ttis(air, self.buffers, odus)
        self._served_bps += carried.bits.sum(axis=0) * 1000 / self.radio.scenario.slot_ms
        self._airtime_sum += carried.airtime
        return whole_bits(carried.bits)

    def reseat(self, users: Iterable[schema.User]) -> None:
        """Users who have registered again keep their channels and traffic under their new ids."""
        ids = {user.name: user.id for user in users}
        known = zip(self.region.users, self.roster.user_ids.tolist(), strict=True)
        self.roster.assign(np.array([ids.get(name, old_id) for name, old_id in known]))
