"""Playing a timeline: found a cluster, start the radio, strike on time, and wait for calm."""

import asyncio
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic

import numpy as np

from bcpfs.chaos.episodes import Episode, LeaderTerm, byzantine, was_deposed
from bcpfs.chaos.faults.injection import INJECTORS, Steps
from bcpfs.chaos.faults.testbed import Testbed
from bcpfs.chaos.service import ServiceQuality, slots_of
from bcpfs.chaos.timeline import GRACE_S, Misbehave, Setup, Timeline
from bcpfs.cluster import Blueprint, Cluster
from bcpfs.cluster.founding import deadline_ms
from bcpfs.cluster.steal import Steal
from bcpfs_contracts.common.genesis import GLOBAL, Rules
from bcpfs_contracts.common.protocol import FIRST, NEWEST
from bcpfs_ledger.certificates import Certificate, Transition
from bcpfs_ledger.errors import VerificationError
from bcpfs_node.client import ApiError, UnreachableError
from bcpfs_node.folder.config import Storage
from bcpfs_radio.live.emulator import Emulator
from bcpfs_radio.live.region import LiveRegion, Totals
from bcpfs_radio.live.results import Outcome
from bcpfs_radio.scenario.city import CitySettings
from bcpfs_radio.scenario.settings import Scenario

PATIENCE_S = 30
"""How long after the timeline's end the cluster has to recover."""
_WARM_UP_S = 3
_POLL_S = 0.1
_CELLS_OF_A_RING = 21

Narrator = Callable[[str], object]


@dataclass
class RunLog:
    """All that the judges are given, beside the disks."""

    cluster: Cluster
    outcomes: list[Outcome] = field(default_factory=list)
    episodes: list[Episode] = field(default_factory=list)
    terms: list[LeaderTerm] = field(default_factory=list)
    began_s: float = 0
    """The timeline's zero."""
    ended_s: float = math.inf
    """The last slot that counts. Those still in flight as the radio stops do not."""
    is_strained: bool = False
    stolen_fraction: float = 0
    trouble: str | None = None
    """Why the cluster was not well at the end."""
    certificates: list[Certificate] = field(default_factory=list)
    """One for each result that some O-DU was shown."""
    transitions: tuple[Transition, ...] = ()
    """The region's changes of validators, verified."""
    reported: set[tuple[str, int]] = field(default_factory=set)
    """Each operator and slot for which a controller sent a report, those on closing too."""
    homes: list[str] = field(default_factory=list)
    after_grace: Totals | None = None
    """What the users got from `GRACE_S` after the last fault began, if the run lasted so long."""

    def service(self, outcomes: list[Outcome] | None = None) -> ServiceQuality:
        genesis = self.cluster.genesis
        validators = genesis.validators(genesis.regions[0].name)
        names, slot_s = list(validators.keys), genesis.rules.slot_ms / 1000
        outcomes = self.outcomes if outcomes is None else outcomes
        slots = slots_of((one for one in outcomes if one.due_s <= self.ended_s), len(names))
        return ServiceQuality(
            slots, self.episodes, names, validators.quorum, slot_s, self.is_strained
        )


def radio_scenario(setup: Setup, slots: int | None = None) -> Scenario:
    if setup.mode == "steering":
        # With full buffers, what a fault costs shows in the bits delivered.
        counts = np.broadcast_to(setup.users, setup.operators)
        city = CitySettings(full_buffers=(counts / _CELLS_OF_A_RING).tolist(), warmup_s=0)
        return Scenario(
            users=counts.tolist(),
            slot_ms=setup.slot_ms,
            seed=setup.seed,
            slots=slots,
            mode=setup.mode,
            city=city,
        )
    return Scenario(
        operators=setup.operators,
        users=setup.users,
        slot_ms=setup.slot_ms,
        seed=setup.seed,
        snr_range_db=setup.snr_range_db,
        # With a channel that holds for the slot, only faults cost throughput.
        coherence_ms=setup.slot_ms,
        slots=slots,
        mode=setup.mode,
        fairness=setup.fairness,
    )


def _blueprint(setup: Setup, protocol: int) -> Blueprint:
    slot_ms = setup.slot_ms
    return Blueprint(
        operators=setup.operators,
        users=setup.users,
        bandwidth_hz=radio_scenario(setup).bandwidth_hz,
        rules=Rules(
            slot_ms=slot_ms,
            deadline_ms=deadline_ms(slot_ms),
            epoch_slots=setup.epoch_slots,
            mode=setup.mode,
            fairness=setup.fairness,
        ),
        storage=Storage(snapshot_blocks=setup.snapshot_blocks, keep_blocks=setup.keep_blocks),
        protocol=protocol,
    )


async def perform(
    timeline: Timeline,
    folder: Path,
    narrate: Narrator,
    earlier: str | None = None,
    testbed_of: Callable[[Cluster, Timeline, str | None], Testbed] = Testbed,
) -> RunLog:
    cluster = Cluster.create(folder, _blueprint(timeline.cluster, FIRST if earlier else NEWEST))
    async with testbed_of(cluster, timeline, earlier) as testbed:
        record = RunLog(cluster, episodes=testbed.episodes, terms=testbed.terms)
        endpoints = [cluster.endpoint(name) for name in testbed.names]
        scenario = radio_scenario(timeline.cluster)
        emulator = Emulator(
            cluster.genesis,
            endpoints,
            scenario,
            observer=record.outcomes.append,
            client_factory=testbed.member,
        )
        testbed.radio = emulator
        director = _Director(timeline, testbed, record, narrate)
        tasks = [asyncio.create_task(emulator.run()), asyncio.create_task(director.run(emulator))]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
        await director.wait_level()
        record.homes = emulator.result().homes
        record.reported = {(k, n) for k, one in testbed.members.items() for n in one.steered_slots}
        shown = {
            k: c for member in testbed.members.values() for k, c in member.certificates.items()
        }
        record.certificates = list(shown.values())
        lineages = [await member.lineage(testbed.region) for member in testbed.members.values()]
        record.transitions = max((lineage.transitions for lineage in lineages), key=len)
    for episode in record.episodes:
        if isinstance(fault := episode.fault, Misbehave):
            deeds = (testbed.mailbox(name).deeds() for name in episode.who)
            episode.deeds = sum(one.get(fault.attack, 0) for one in deeds)
        elif episode.abuses:
            episode.deeds = sum(abuse.deeds for abuse in episode.abuses)
    return record


class _Director:
    def __init__(
        self, timeline: Timeline, testbed: Testbed, record: RunLog, narrate: Narrator
    ) -> None:
        self._timeline, self._testbed, self._record = timeline, testbed, record
        self._narrate = narrate

    async def run(self, emulator: Emulator) -> None:
        await emulator.started.wait()
        await self._warm_up()
        before = Steal.so_far()
        await self._play(emulator.regions[0])
        if self._timeline.expect.recovered:
            await self._settle()
        else:
            self._record.trouble = await self._trouble(-math.inf)
        self._record.stolen_fraction = Steal.so_far().fraction_since(before)
        self._testbed.is_over.set()
        emulator.stop()

    def _recent(self) -> ServiceQuality:
        """Enough for a calm stretch of the shortest slots, and cheap in a long run."""
        return self._record.service(self._record.outcomes[-500 * len(self._testbed.names) :])

    async def _warm_up(self) -> None:
        record, started_s = self._record, monotonic()
        slow_s = max(_WARM_UP_S, 15 * self._timeline.cluster.slot_ms / 1000)
        while not self._recent().is_calm(self._testbed.names, started_s):
            if monotonic() > started_s + slow_s + PATIENCE_S:
                raise VerificationError(
                    "the cluster gives no steady grants even before the first fault: "
                    "this machine needs longer slots (--slot-ms)"
                )
            record.is_strained = monotonic() > started_s + slow_s
            await asyncio.sleep(_POLL_S)

    async def _play(self, region: LiveRegion) -> None:
        faults, testbed = self._timeline.fault, self._testbed
        # At one time, what ends goes before what begins; but a fault begins before it ends.
        cues = [(fault.at_s, 1, index) for index, fault in enumerate(faults)]
        cues += [
            (round(fault.at_s + fault.for_s, 6), 0 if fault.for_s > 1e-3 else 2, index)
            for index, fault in enumerate(faults)
            if fault.for_s is not None
        ]
        struck: dict[int, tuple[Episode, Steps]] = {}
        zero_s = self._record.began_s = monotonic()
        for at_s, _, index in sorted(cues):
            await asyncio.sleep(zero_s + at_s - monotonic())
            if index in struck:
                episode, steps = struck[index]
                episode.ended_s = monotonic()
                self._tell(episode.ended_s, f"{episode.title} ends")
            else:
                fault = faults[index]
                who, leader = await testbed.resolve(fault.who), await testbed.leader(testbed.region)
                episode = Episode(fault, who, leader, monotonic())
                testbed.episodes.append(episode)
                steps = INJECTORS[type(fault)](testbed, episode, fault)
                struck[index] = (episode, steps)
                self._tell(episode.began_s, f"{episode.title}: {', '.join(who)}")
            await anext(steps, None)
            # A step that takes time puts off the later ones, so that no fault is cut short.
            zero_s = max(zero_s, monotonic() - at_s)
        ends_s, graced_s = (
            zero_s + self._timeline.duration_s,
            testbed.episodes[-1].began_s + GRACE_S,
        )
        if graced_s < ends_s:
            await asyncio.sleep(graced_s - monotonic())
            before = region.totals()
            await asyncio.sleep(ends_s - monotonic())
            self._record.after_grace = region.totals().since(before)
        await asyncio.sleep(ends_s - monotonic())

    def _tell(self, at_s: float, text: str) -> None:
        self._narrate(f"{at_s - self._record.began_s:6.2f} s  {text}")

    async def _settle(self) -> None:
        times = [t for one in self._testbed.episodes for t in (one.began_s, one.ended_s)]
        since_s, ends_s = max(t for t in times if t < math.inf), monotonic() + PATIENCE_S
        while True:
            last_s = self._recent().last_due_s
            self._record.trouble = await self._trouble(since_s)
            if self._record.trouble is None and await self._is_as_expected():
                self._record.ended_s = last_s
                return
            if monotonic() > ends_s:
                return
            await asyncio.sleep(_POLL_S)

    async def _trouble(self, since_s: float) -> str | None:
        testbed = self._testbed
        for name, child in testbed.cluster.children.items():
            if not child.is_running:
                return f"{name} stopped by itself: {testbed.cluster.last_words(name)}"
        names = testbed.spared or testbed.names
        if not self._recent().is_calm(names, since_s):
            return f"{', '.join(names)} had no steady grants at the end"
        for name in testbed.spared:
            status = await testbed.status(name)
            if status is None or not all(view.signing and view.leader for view in status.chains):
                return f"{name} had not rejoined every chain at the end"
            is_due = not testbed.outdated and len(testbed.spared) == len(testbed.names)
            if is_due and any(view.protocol < NEWEST for view in status.chains):
                return f"{name} had not adopted protocol version {NEWEST} at the end"
        return None

    async def _is_as_expected(self) -> bool:
        """Only a reason to wait on. The verdict is the checker's, from the disks."""
        testbed, expect = self._testbed, self._timeline.expect
        attacks = [one for one in testbed.ongoing if one.is_byzantine]
        if expect.deposed and any(was_deposed(one, testbed.terms) is False for one in attacks):
            return False
        # A fork shows only on the disks, where neither side has seen the other.
        if not (expect.blamed and expect.safe and testbed.spared):
            return True
        status = await testbed.status(testbed.spared[0])
        barred = status.chain(GLOBAL).barred if status else []
        return set(barred).issuperset(byzantine(testbed.episodes))

    async def wait_level(self) -> None:
        """With the radio off, the spared nodes must settle every slot, and reach one height."""
        testbed, record = self._testbed, self._record
        if record.trouble is not None or not testbed.spared:
            return
        try:
            async with testbed.cluster.client(testbed.spared[0], timeout_s=PATIENCE_S) as client:
                await client.accounting.settle(testbed.region)
            await testbed.cluster.wait_level(testbed.spared, PATIENCE_S)
        except (ApiError, UnreachableError) as error:
            record.trouble = f"the run's service was not settled: {error}"
        except VerificationError as error:
            record.trouble = str(error)
