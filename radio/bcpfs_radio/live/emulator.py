"""The emulated radio: an O-DU for each operator and region, against a running network."""

import asyncio
import functools
import itertools
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Iterator, Sequence
from contextlib import AsyncExitStack, contextmanager, suppress
from pathlib import Path
from time import monotonic

import numpy as np
from msgspec.structs import replace

from bcpfs_contracts.common.genesis import Genesis, Mode
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_node.client import ApiError, Client, Endpoint, UnreachableError
from bcpfs_node.schema.core import Region, User
from bcpfs_radio.city.results import headline
from bcpfs_radio.live.grants_file import GrantsFile, check_mode
from bcpfs_radio.live.instant import InstantLoop
from bcpfs_radio.live.own_controller import OwnController
from bcpfs_radio.live.pacing import Pacer
from bcpfs_radio.live.paper import PaperLoop
from bcpfs_radio.live.region import ChannelRegion
from bcpfs_radio.live.registration import RegisteredRegion, register_world
from bcpfs_radio.live.results import Observer, OperatorResult, Outcome, RadioResult, RunCounters
from bcpfs_radio.live.steering import LiveCity
from bcpfs_radio.model.results import drop_notes, mean_gain, operator_gains, pooling_gain
from bcpfs_radio.scenario.settings import Scenario
from bcpfs_radio.world import World

_LULL_S = 0.25
_RULES_S = 2.0


class Emulator:
    """Emulates the operators of `endpoints` and their users, for one `run`.

    The network's own rules, operators and regions take the place of the scenario's; a `World`
    must have been built for them. `observer` gets each O-DU's slot once it has been served and
    its report answered. With `stagger_regions`, the regions' slots start evenly spread over a
    slot's length instead of together. `early_proofs` is the `Client`'s. With `mode`, a network in
    another is refused.

    In steering it plays a city of all the region's operators. `controllers` are one's own, each
    for its operator, in place of the emulator's. They need a network of one region.
    """

    def __init__(
        self,
        genesis: Genesis,
        endpoints: Sequence[Endpoint],
        scenario: Scenario | World | None = None,
        *,
        observer: Observer | None = None,
        grants: str | Path | None = None,
        wait_s: float = 60.0,
        stagger_regions: bool = False,
        early_proofs: bool = False,
        mode: str | None = None,
        controllers: Sequence[OwnController] = (),
        client_factory: Callable[[Genesis, Sequence[Endpoint]], Client] = Client,
    ) -> None:
        if not endpoints:
            raise InputError("the radio needs at least one operator's node")
        self.started = asyncio.Event()
        """Set when the first slot begins. `world`, `regions` and `result` are of use from then."""
        self.regions: list[ChannelRegion | LiveCity] = []
        self.world: World
        self.clients = {
            name: client_factory(genesis, sorted(endpoints, key=lambda e: e.operator != name))
            for name in dict.fromkeys(endpoint.operator for endpoint in endpoints)
        }
        for client in self.clients.values():
            client.early_proofs = early_proofs
        self._wanted = scenario or Scenario()
        self.observers = [observer] if observer is not None else []
        self._grants, self._mode = grants, mode
        self._own = {controller.operator: controller for controller in controllers}
        self.left_for: Mode | None = None
        """The mode that ended the run, if a vote took a region into steering or out of it."""
        self._wait_s, self._stagger_regions = wait_s, stagger_regions
        self._file: GrantsFile | None = None
        self._loops: dict[int, PaperLoop | InstantLoop | LiveCity] = {}
        self._counters = RunCounters()
        self._served = asyncio.Event()
        self._pacer = Pacer(lambda: all(loop.is_idle for loop in self._loops.values()))
        self._start_s, self._end_s = 0.0, 0.0

    @property
    def sites(self) -> list[RegisteredRegion]:
        """Each region's operators and users, as its chain knows them."""
        return [region.registered for region in self.regions]

    @property
    def cells(self) -> list[ChannelRegion | LiveCity]:
        """`regions`, by the name that it was released under."""
        return self.regions

    def reseat(self, users: Sequence[User]) -> None:
        """Go on playing these users, who have been registered again, under their new ids."""
        for region in self.regions:
            if isinstance(region, ChannelRegion):
                region.reseat(users)

    def stop(self) -> None:
        """End after the present slot. `run` then confirms what was served, and returns."""
        self._pacer.stop()

    async def run(self, prepare: Callable[[], Awaitable[None]] | None = None) -> RadioResult:
        """`prepare` is awaited when the world is known, before the first slot."""
        async with AsyncExitStack() as stack:
            for client in self.clients.values():
                stack.push_async_callback(client.close)
            with _refusals():
                await self._attach(stack)
            if prepare is not None:
                await prepare()
            await self._play(stack)
        return self.result()

    async def _attach(self, stack: AsyncExitStack) -> None:
        self.world, fitted = await register_world(
            self.clients, self._wanted, self._wait_s, self._check
        )
        for one in fitted:
            clients = [self.clients[name] for name in one.operators if name in self.clients]
            region: ChannelRegion | LiveCity
            if self.world.scenario.is_city:
                region = LiveCity(one, clients, self._own, self._pacer, self._observe)
            else:
                region = ChannelRegion(one, clients)
            stack.push_async_callback(region.stop_asking)
            self.regions.append(region)
            names = (client.operator for client in clients if client.operator not in self._own)
            self._counters.operators |= {name: OperatorResult(name=name) for name in names}
        if self._grants:
            self._file = stack.enter_context(GrantsFile(self._grants, self.world))

    def _check(self, regions: Sequence[Region]) -> None:
        first, modes = regions[0], {region.mode for region in regions}
        if self._grants:
            check_mode(first.mode)
        if self._mode not in (None, first.mode):
            raise InputError(f"the network's mode is {first.mode}, not {self._mode}")
        if "steering" in modes and len(modes) > 1:
            raise InputError("the radio can't play some regions in steering and others not")
        if self._own and (first.mode != "steering" or len(regions) > 1):
            raise InputError("a controller of one's own needs a network of one region, in steering")
        for name in self._own.keys() - {offer.operator for offer in first.offers}:
            raise InputError(f"{name} holds no spectrum in {first.name}")

    async def _open(self, index: int) -> None:
        """Give a region the loop of its mode. A city and single cells have no air in common."""
        region = self.regions[index]
        await region.catch_up()
        if (region.mode == "steering") != isinstance(region, LiveCity):
            self.left_for = region.mode
            self.stop()
            return
        if isinstance(region, LiveCity):
            self._loops[index] = region
        else:
            region.adopt_mode()
            shared = (region, self._pacer, self._observe, self._counters)
            if region.mode == "instant":
                self._loops[index] = InstantLoop(*shared, len(self.regions))
            else:
                recorder = functools.partial(self._file.write, index) if self._file else None
                self._loops[index] = PaperLoop(*shared, recorder)
        with _refusals():
            await self._loops[index].open()

    async def _close(self) -> None:
        await _all(loop.close() for loop in self._loops.values())

    async def _play(self, stack: AsyncExitStack) -> None:
        stack.push_async_callback(self._close)
        await _all(map(self._open, range(len(self.regions))))
        self.started.set()
        # Whatever waits for the start does its work now, and not inside the first slot.
        await asyncio.sleep(0.001)
        self._start_s = monotonic()
        following = asyncio.create_task(self._follow_rules())
        try:
            await _all(map(self._play_region, range(len(self.regions))))
        finally:
            self._end_s = monotonic()
            following.cancel()
            await asyncio.wait([following])

    async def _play_region(self, index: int) -> None:
        slots, region = self.world.slots, self.regions[index]
        slot_s = self.world.scenario.slot_ms / 1000
        start_s = self._start_s + self._stagger_regions * slot_s * index / len(self.regions)
        while index in self._loops:
            await self._loops[index].run(start_s, slots)
            if region.slots == slots or self._pacer.stopped_s is not None:
                return
            await self._loops.pop(index).close()
            await self._open(index)
            # The change of mode is no part of the air's time, or its slots would all be late.
            start_s = monotonic() - region.slots * slot_s

    async def _follow_rules(self) -> None:
        """Spectrum, mode and fairness can change while the radio runs."""
        for turn, region in enumerate(itertools.cycle(self.regions)):
            await asyncio.sleep(_RULES_S / len(self.regions))
            await self.lull()
            with suppress(ApiError, UnreachableError, InputError):
                client = region.clients[turn // len(self.regions) % len(region.clients)]
                region.learn(await client.region(region.name))

    def _observe(self, outcome: Outcome) -> None:
        self._counters.add(outcome)
        self._served.set()
        for observer in self.observers:
            observer(outcome)

    async def lull(self) -> None:
        """Return just after some slot has been served: the time for work that can wait."""
        self._served.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(_LULL_S):
                await self._served.wait()

    def result(self) -> RadioResult:
        """The run so far."""
        if not self.started.is_set():
            raise RuntimeError("the radio has not started: wait for `started`")
        pooled = np.concatenate([one.throughput_kbps for one in self.regions])
        isolated = np.concatenate([one.isolated_throughput_kbps for one in self.regions])
        granted_bps = sum(region.granted_bps_sum for region in self.regions)
        realised_bps = sum(region.realised_bps_sum for region in self.regions)
        homes = [home for region in self.regions for home in region.registered.homes]
        warning = self._counters.window_warning(self.world.scenario.alpha_inverse)
        dropped_bits = sum(region.dropped_bits for region in self.regions)
        queued = [one.buffers for one in self.regions if isinstance(one, ChannelRegion)]
        notes = drop_notes(dropped_bits, sum(one.offered_bits for one in queued)) if queued else []
        if any(isinstance(one, LiveCity) and one.is_behind for one in self.regions):
            notes.append(
                "This machine plays the city slower than real time, which spares the chain."
            )
        if self.left_for:
            notes.append(f"The run ended when the network's mode became {self.left_for}.")
        result = RadioResult(
            slots=sum(region.slots for region in self.regions),
            users=self.world.users,
            throughput_kbps=pooled.tolist(),
            isolated_throughput_kbps=isolated.tolist(),
            pooling_gain=pooling_gain(pooled, isolated),
            homes=homes,
            certified_slots=sum(region.certified_slots for region in self.regions),
            on_time_fraction=self._counters.on_time_fraction,
            realised_rate_fraction=realised_bps / granted_bps if granted_bps else None,
            latency_ms=self._counters.latency.summary(),
            operators=[replace(counts) for counts in self._counters.operators.values()],
            dropped_bits=dropped_bits,
            duration_s=round((self._end_s or monotonic()) - (self._start_s or monotonic()), 3),
            notes=[*self.world.notes, *notes, *filter(None, [warning])],
            mean_gain=mean_gain(pooled, isolated),
            operator_gains=operator_gains(homes, pooled, isolated),
            mode=self.regions[0].mode,
            fairness=self.regions[0].fairness,
            pooled_fraction=self._counters.pooled_fraction,
            decision_us=self._counters.decision_us.summary(),
        )
        if not isinstance(first := self.regions[0], LiveCity):
            return result
        steered, alone = first.figures()
        return replace(result, **headline(steered, alone), city=steered, isolated_city=alone)


async def _all(jobs: Iterable[Coroutine[object, object, None]]) -> None:
    """Run them together. The first to fail ends the rest."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


@contextmanager
def _refusals() -> Iterator[None]:
    try:
        yield
    except ApiError as error:
        kind = InputError if error.status < 500 else VerificationError
        raise kind(f"a node refused the radio: {error}") from None
    except UnreachableError as error:
        raise VerificationError(str(error)) from None
