"""One simulated run: every scheduler on the same fading and traffic."""

from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

import numpy as np

from bcpfs.lab.baselines import BASELINES, Baseline, Central
from bcpfs.lab.city_run import play_city
from bcpfs.lab.fast_forward import FastForward
from bcpfs.lab.policy import PolicyFile, PolicyPool
from bcpfs.lab.pools import InstantPool, LocalChain, PaperPool, PlainPool
from bcpfs.lab.run import CENTRAL, ISOLATED, POLICY, POOLED, Run, RunTotals, slots_of
from bcpfs_radio.engine.air import Queued, Radio
from bcpfs_radio.engine.isolated import Isolated
from bcpfs_radio.engine.loop import Engine
from bcpfs_radio.live.grants_file import GrantsFile, GrantsWriter
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.traffic import Buffers
from bcpfs_radio.world import RegionModel, World, build_world

# Slots are taken in chunks: large enough to spread NumPy's overhead, small enough for the cache.
_CHUNK_LINKS, _MAX_CHUNK_SLOTS = 64_000, 1024


def play(run: Run, report: Callable[[float], None] = lambda _: None) -> RunTotals:
    """Carry out a run, calling `report` now and then with the fraction that is done."""
    world = build_world(run.scenario, run.replication, fresh_users=run.fresh_users)
    slots, regions = slots_of(world), len(world.regions)
    # Once glibc has freed a large block it keeps freed memory, instead of handing it back and
    # faulting it in again for every chunk.
    np.empty(16 << 20, np.uint8)
    if run.scenario.is_city:
        return play_city(run, world, report)
    throughput_kbps: list[Floats] = []
    dropped_bits, offered_bits = Counter[str](), 0
    pooled_fraction, notes = 0.0, world.notes + _delay_notes(run)

    def report_slot(slot: int) -> None:
        report((len(throughput_kbps) + slot / slots) / regions)

    with ExitStack() as stack:
        grants = stack.enter_context(GrantsFile(run.grants, world)) if run.grants else None
        for index, region in enumerate(world.regions):
            write = partial(grants.write, index) if grants else None
            pool = _chain_pool(run, world, region, write)
            sums_bps, buffers = _play_region(run, region, slots, pool, write, report_slot)
            throughput_kbps.append(sums_bps / slots / 1000)
            dropped_bits.update({name: one.dropped_bits for name, one in buffers.items()})
            offered_bits += buffers[POOLED].offered_bits if POOLED in buffers else 0
            pooled_fraction += pool.pooled_fraction if pool else 1
            notes += pool.chain.notes if pool else []
    homes = [world.operators[home] for region in world.regions for home in region.home]
    kbps = np.hstack(throughput_kbps)
    return RunTotals(
        slots * regions,
        world.users,
        homes,
        kbps,
        pooled_fraction / regions,
        notes,
        dropped_bits,
        offered_bits,
    )


def _chain_pool(
    run: Run, world: World, region: RegionModel, write: GrantsWriter | None
) -> PaperPool | InstantPool | None:
    if run.is_the_papers:
        return None
    chain = LocalChain(world, region, run.alpha_thousandths)
    if run.scenario.mode == "instant":
        return InstantPool(chain, region, run.lag_slots)
    return PaperPool(chain, region, write)


def _play_region(
    run: Run,
    region: RegionModel,
    slots: int,
    pool: Queued | None,
    write: GrantsWriter | None,
    report_slot: Callable[[int], None],
) -> tuple[Floats, dict[str, Buffers]]:
    """Each scheduler's bit/s [schedulers, users], summed over the slots, and its queues."""
    scenario, schemes = run.scenario, dict[str, Queued]()
    fast = None
    if scenario.traffic.model == "full" and not (scenario.churn or scenario.is_by_tti):
        fast = FastForward(run, region, write)
    else:
        schemes = {POOLED: pool or PlainPool(region, write), ISOLATED: Isolated(region)}
        schemes |= {name: Baseline(region, name) for name in BASELINES if run.baselines}
    if pool:
        schemes |= {POOLED: pool, CENTRAL: Central(region)}
    if run.policy:
        schemes[POLICY] = PolicyPool(region, PolicyFile(run.policy), run.lag_slots)
    engine = Engine(Radio(region, run.delay_ms).airs(), schemes)
    links = region.own.size * scenario.ttis * scenario.subband_count
    chunk_slots = min(max(1, _CHUNK_LINKS // links), _MAX_CHUNK_SLOTS)
    for first in range(1, slots + 1, chunk_slots):
        count = min(chunk_slots, slots + 1 - first)
        if fast:
            fast.advance(first, count)
        if schemes:
            engine.run(count)
        report_slot(first + count - 1)
    sums_bps = engine.delivered_bps | (fast.delivered_bps if fast else {})
    buffers = {name: scheme.buffers for name, scheme in schemes.items()}
    return np.array([sums_bps[name] for name in run.schedulers]), buffers


def _delay_notes(run: Run) -> list[str]:
    scenario = run.scenario
    if scenario.speed_kmh is not None or scenario.fading == "none":
        return []
    if scenario.csi_age_ms or (run.delay_ms and scenario.mode == "paper"):
        return ["In block fading a delay is free until the block ends: give a speed to price it."]
    return []
