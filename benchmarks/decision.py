"""Times one decision in instant mode, and weighs a block. It fails if either misses its target.

    python benchmarks/decision.py [CASE ...]

Four schedulers run against the real contracts in one process, so each decision follows whatever
the last slot's hashing and the contracts have left in the caches. Run it on an idle machine.
"""

import sys
from random import Random
from time import perf_counter_ns
from typing import NamedTuple

import numpy as np

from bcpfs.cluster.founding import Blueprint, genesis_of
from bcpfs_contracts.common.events import Served, Weights
from bcpfs_contracts.common.genesis import Rules
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.edge_chain.transition import EDGE_MACHINE
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.keys import SigningKey
from bcpfs_node.client.scheduling.core import SchedulerCore

RULES = Rules(mode="instant", fairness="operators")
WARM_UP_SLOTS = 10
TTIS_DRAWN = 499


class Case(NamedTuple):
    users: int
    subbands: int
    has_backlogs: bool
    slots: int
    target_us: float | None
    target_kb: float | None


CASES = {
    "40": Case(40, 1, False, 200, 20, 20),
    "40-backlogs": Case(40, 1, True, 200, 20, 20),
    "40x17": Case(40, 17, False, 100, None, None),
    "1000x17": Case(1000, 17, False, 40, 100, None),
    "1000x17-backlogs": Case(1000, 17, True, 40, 100, None),
}


def run(case: Case) -> tuple[list[float], list[float]]:
    """Each decision's time in µs, and each block's size in kB."""
    blueprint = Blueprint(operators=4, users=case.users // 4, rules=RULES)
    keys = {name: SigningKey(name.encode().ljust(32)) for name in blueprint.names}
    genesis = genesis_of(blueprint, keys, dict.fromkeys(keys, "127.0.0.1:1"))
    state, random = EdgeState.at_genesis(genesis, "r1"), np.random.default_rng(1)
    cores = [SchedulerCore(name, RULES, case.subbands, random=Random(name)) for name in keys]
    mean_snr = 10 ** random.uniform(0, 2, case.users)
    snr = random.exponential(mean_snr, (TTIS_DRAWN, case.subbands, case.users))
    drawn_bps = (1e6 / case.subbands * np.log2(1 + snr)).astype(np.uint32)
    # Half the users are idle. The rest have from a few bytes to many TTIs' worth.
    shape = (TTIS_DRAWN, case.users)
    drawn_bits = (10 ** random.uniform(2, 5, shape) * (random.random(shape) < 0.5)).astype(int)
    times_us, sizes_kb, paid = [], [], 0
    for height in range(1, WARM_UP_SLOTS + case.slots + 1):
        bits = {}
        for core in cores:
            core.begin_slot(state.registry.ids)
            bits[core.operator] = np.zeros(case.users, np.int64)
            for tti in random.integers(TTIS_DRAWN, size=core.ttis):
                # Just written, as CSI would be.
                rates_bps = drawn_bps[tti].copy()
                backlog_bits = drawn_bits[tti].copy() if case.has_backlogs else None
                started_ns = perf_counter_ns()
                columns = core.decide(rates_bps, backlog_bits)
                times_us.append((perf_counter_ns() - started_ns) / 1000)
                served_bits = rates_bps[np.arange(case.subbands), columns] // 1000
                if backlog_bits is not None:
                    served_bits = np.minimum(served_bits, backlog_bits[columns])
                np.add.at(bits[core.operator], columns, served_bits * (columns >= 0))
        reports = [core.report(core.end_slot(bits[core.operator], bits)) for core in cores]
        signed = (
            Transaction.signed(genesis.chain_id("r1"), name, key, encode(report))
            for (name, key), report in zip(keys.items(), reports, strict=True)
        )
        block = Block(height, bytes(32), tuple(signed))
        sizes_kb.append(len(encode(block)) / 1000)
        state, events = EDGE_MACHINE.apply(state, block)
        paid += sum(isinstance(event, Served) for event in events)
        for core in cores:
            core.accept(next(event for event in events if isinstance(event, Weights)), height)
    if paid < 4 * (case.slots - RULES.max_age_slots):
        sys.exit(f"only {paid} slots were paid, so the blocks lack openings")
    return times_us[WARM_UP_SLOTS * 4 * cores[0].ttis :], sizes_kb[WARM_UP_SLOTS:]


def judged(value: float, target: float | None) -> str:
    return "" if target is None else f" ({'under' if value < target else 'MISSES'} {target:g})"


def main(names: list[str]) -> int:
    if unknown := [name for name in names if name not in CASES]:
        print(f"no case {unknown[0]!r}: there are {', '.join(CASES)}", file=sys.stderr)
        return 2
    lines = []
    for name in names or CASES:
        case = CASES[name]
        times_us, sizes_kb = run(case)
        p50_us, p99_us = np.percentile(times_us, (50, 99))
        lines.append(
            f"{name:>16}: a decision takes {p50_us:.1f} µs, p99 {p99_us:.1f}"
            f"{judged(p99_us, case.target_us)}; a block is {np.mean(sizes_kb):.1f} kB, "
            f"at most {max(sizes_kb):.1f}{judged(max(sizes_kb), case.target_kb)}"
        )
        print(lines[-1], flush=True)
    return any("MISSES" in line for line in lines)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
