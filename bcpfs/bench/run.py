"""One benchmark: found a cluster, warm it up, measure it, and then take the yardsticks."""

import asyncio
import gc
import shutil
import tempfile
from array import array
from contextlib import AsyncExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from time import monotonic

from msgspec import structs

from bcpfs.bench import etcd, floor
from bcpfs.bench.meter import Counters, machine
from bcpfs.bench.results import BenchResult, Percentiles
from bcpfs.chaos.faults.network import FaultyNetwork, Impairment
from bcpfs.cluster import Cluster
from bcpfs.demo.run import blueprint_of, require_no_workers
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_radio.live.emulator import Emulator
from bcpfs_radio.live.results import Observer, Outcome
from bcpfs_radio.scenario.settings import Scenario
from bcpfs_radio.world import build_world

DEFAULT_SLOTS = 400


@dataclass(frozen=True, kw_only=True)
class BenchSetup:
    """What a benchmark adds to a scenario."""

    warm_up_slots: int = 20
    link_ms: float = 0
    """One way, between operators. With any, the O-DUs take early proofs."""
    epoch_slots: int = 100
    kill_leader: bool = False
    with_etcd: bool = True
    workers: int = 0
    folder: Path | None = None
    """Where the temporary files go, and so which disk is measured."""


class _Stopwatch:
    def __init__(self, *, reports_after: bool) -> None:
        self._reports_after = reports_after
        self.latencies_s = array("d")
        self.killed_s = float("inf")
        self.recovered_s: dict[str, float] = {}

    def observe(self, outcome: Outcome) -> None:
        # Except in the paper's mode, a report follows its slot.
        due_s = outcome.sent_s if self._reports_after else outcome.due_s
        if outcome.verified_s is not None and due_s is not None:
            self.latencies_s.append(outcome.verified_s - due_s)
            if due_s > self.killed_s and outcome.region == "r1":
                self.recovered_s.setdefault(outcome.operator, outcome.verified_s)

    def failover_ms(self, survivors: int) -> float:
        if len(self.recovered_s) < survivors:
            raise VerificationError("grants did not resume after the leader was killed")
        return round(1000 * (max(self.recovered_s.values()) - self.killed_s), 1)


def _radio(
    cluster: Cluster, scenario: Scenario, setup: BenchSetup, observer: Observer | None = None
) -> Emulator:
    endpoints = [cluster.endpoint(name) for name in cluster.names]
    return Emulator(
        cluster.genesis,
        endpoints,
        scenario,
        observer=observer,
        stagger_regions=True,
        early_proofs=setup.link_ms > 0,
    )


async def _kill_leader(cluster: Cluster, watch: _Stopwatch, after_grants: int) -> None:
    while len(watch.latencies_s) < after_grants:  # noqa: ASYNC110 - off the slots' path
        await asyncio.sleep(0.1)
    async with cluster.client() as client:
        leader = (await client.status()).chain("r1").leader
    watch.killed_s = monotonic()
    cluster.kill(leader or cluster.names[0])


async def _measure(cluster: Cluster, scenario: Scenario, setup: BenchSetup) -> BenchResult:
    validators = cluster.genesis.validators("r1")
    operators, watch = len(validators.keys), _Stopwatch(reports_after=scenario.mode != "paper")
    if setup.warm_up_slots:
        await _radio(cluster, structs.replace(scenario, slots=setup.warm_up_slots), setup).run()
    gc.collect()
    gc.freeze()
    before, radio = await Counters.take(cluster), _radio(cluster, scenario, setup, watch.observe)
    async with AsyncExitStack() as stack:
        if setup.kill_leader:
            third = (scenario.slots or 0) * operators * scenario.regions // 3
            stack.callback(asyncio.create_task(_kill_leader(cluster, watch, third)).cancel)
        run = await radio.run()
    after = await Counters.take(cluster)
    if not watch.latencies_s:
        raise VerificationError("the cluster certified no slot")
    stages_ms = after.stages_ms(before)
    stages_ms["odu"] = 1000 * fmean(watch.latencies_s) - sum(stages_ms.values())
    failover_ms = watch.failover_ms(operators - 1) if setup.kill_leader else None
    await cluster.stop()
    return BenchResult(
        machine=machine(),
        operators=operators,
        users=len(run.users) // operators // scenario.regions,
        regions=scenario.regions,
        slot_ms=scenario.slot_ms,
        lockstep=scenario.lockstep,
        mode=run.mode,
        fairness=run.fairness,
        link_ms=setup.link_ms,
        slots=run.slots,
        certified_slots=run.certified_slots,
        slots_per_s=round(run.certified_slots / run.duration_s, 1),
        on_time_fraction=run.on_time_fraction or 0,
        pooled_fraction=run.pooled_fraction or 0,
        decision_us=run.decision_us,
        latency_ms=Percentiles.of(watch.latencies_s),
        stages_ms={stage: round(mean_ms, 3) for stage, mean_ms in stages_ms.items()},
        processes=after.costs(before, run.slots),
        elections=after.elections(before),
        failover_ms=failover_ms,
        stolen_fraction=after.steal.fraction_since(before.steal),
        floor=floor.measure(cluster.folder, validators),
        etcd=None,
    )


async def bench(scenario: Scenario, setup: BenchSetup | None = None) -> BenchResult:
    setup, world = setup or BenchSetup(), build_world(scenario)
    scenario = structs.replace(scenario, slots=world.slots or DEFAULT_SLOTS, seconds=None)
    blueprint = blueprint_of(world, setup.workers)
    if setup.kill_leader and blueprint.operators < 3:
        raise InputError("it takes three operators to go on without the leader")
    rules = blueprint.rules.changed(epoch_slots=setup.epoch_slots)
    with tempfile.TemporaryDirectory(prefix="bcpfs-", dir=setup.folder) as name:
        cluster = Cluster.create(Path(name) / "cluster", replace(blueprint, rules=rules))
        async with AsyncExitStack() as stack:
            if setup.link_ms:
                require_no_workers(cluster)
                await stack.enter_async_context(
                    FaultyNetwork(cluster, Impairment(delay_ms=setup.link_ms))
                )
            result = await _measure(await stack.enter_async_context(cluster), scenario, setup)
        # etcd's links are not delayed, so then it would be no yardstick.
        if setup.with_etcd and not setup.link_ms and (program := shutil.which("etcd")):
            put = await etcd.measure(program, Path(name), result.operators, result.latency_ms.p50)
            return structs.replace(result, etcd=put)
    return result
