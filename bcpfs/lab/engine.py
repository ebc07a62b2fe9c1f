"""One simulated run: every scheduler on the same fading and traffic."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

import numpy as np

from bcpfs.lab.frozen import FrozenRegion
from bcpfs.lab.run import POOLED, Run, RunTotals, slots_of
from bcpfs.lab.stepped.paper import GrantsWriter
from bcpfs.lab.stepped.region import SteppedRegion, others_of, pool_of
from bcpfs_radio.live.grants_file import GrantsFile
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.world import RegionModel, World, build_world

# Slots are taken in chunks: large enough to spread NumPy's overhead, small enough for the cache.
_CHUNK_LINKS, _MAX_CHUNK_SLOTS = 64_000, 1024


def play(run: Run, report: Callable[[float], None] = lambda _: None) -> RunTotals:
    """Carry out a run, calling `report` now and then with the fraction that is done."""
    world = build_world(run.scenario, run.replication)
    slots, regions = slots_of(world), len(world.regions)
    # Once glibc has freed a large block it keeps freed memory, instead of handing it back and
    # faulting it in again for every chunk.
    np.empty(16 << 20, np.uint8)
    throughput_kbps: list[Floats] = []
    pooled_fraction, notes = 0.0, world.notes + _delay_notes(run)

    def report_slot(slot: int) -> None:
        report((len(throughput_kbps) + slot / slots) / regions)

    with ExitStack() as stack:
        grants = stack.enter_context(GrantsFile(run.grants, world)) if run.grants else None
        for index, region in enumerate(world.regions):
            write = partial(grants.write, index) if grants else None
            pool, players = pool_of(run, world, region, write), others_of(run, world, region)
            players |= {POOLED: pool} if pool else {}
            stepped = SteppedRegion(world, region, players, run.delay_ms)
            sums_bps = _play_region(run, world, region, stepped, write, report_slot)
            throughput_kbps.append(sums_bps / slots / 1000)
            pooled_fraction += pool.pooled_fraction if pool else 1
            notes += pool.chain.notes if pool else []
    homes = [world.operators[home] for region in world.regions for home in region.home]
    kbps = np.hstack(throughput_kbps)
    return RunTotals(slots * regions, world.users, homes, kbps, pooled_fraction / regions, notes)


def _play_region(
    run: Run,
    world: World,
    region: RegionModel,
    stepped: SteppedRegion,
    write: GrantsWriter | None,
    report_slot: Callable[[int], None],
) -> Floats:
    """Each scheduler's bit/s [schedulers, users], summed over the slots."""
    slots, operators = slots_of(world), len(world.operators)
    frozen = None if run.scenario.is_by_tti else FrozenRegion(run, region, operators)
    links = operators * len(region.users) * run.scenario.ttis * run.scenario.subband_count
    chunk_slots = min(max(1, _CHUNK_LINKS // links), _MAX_CHUNK_SLOTS)
    for first in range(1, slots + 1, chunk_slots):
        count = min(chunk_slots, slots + 1 - first)
        if frozen:
            lines = frozen.advance(first, count)
            if write and run.is_the_papers:
                for slot, line in enumerate(zip(*lines, strict=True), first):
                    write(slot, *line)
        stepped.advance(first, count)
        report_slot(first + count - 1)
    sums_bps = dict(zip(frozen.names, frozen.delivered_bps, strict=True)) if frozen else {}
    # Where the contracts themselves were run, theirs is the pooled result.
    sums_bps |= stepped.delivered_bps
    return np.array([sums_bps[name] for name in run.schedulers])


def _delay_notes(run: Run) -> list[str]:
    scenario = run.scenario
    if scenario.speed_kmh is not None or scenario.fading == "none":
        return []
    if scenario.csi_age_ms or (run.delay_ms and scenario.mode == "paper"):
        return ["In block fading a delay is free until the block ends: give a speed to price it."]
    return []
