"""What one epoch costs a node on the global chain: processor time, and bytes that are kept.

Usage: python -m benchmarks.anchoring
"""

from time import process_time

import numpy as np

from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_contracts.common.transactions import Delivery, Report
from bcpfs_contracts.global_chain.calls import Anchor
from bcpfs_contracts.global_chain.transition import GLOBAL_MACHINE
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.machine import execute
from tests.contracts.layers import Layers


def measure(users: int) -> str:
    layers, random = Layers(users=users), np.random.default_rng(1)
    ids, operators = layers.edge().registry.packed_ids, layers.edge().config.offers
    for slot in range(1, 101):
        served = (Delivery(slot - 1, 10**9),)
        snr = random.integers(1, 10**7, (len(operators), 4 * users))
        reports = (Report(slot, ids, row.tobytes(), delivered=served) for row in snr)
        layers.block("r1", *zip(operators, reports, strict=True))
    relay, batch = layers.batch(GLOBAL, "op1", Anchor("r1", layers.summaries["r1"][0], 0))
    block, times_ms = Block(1, bytes(32), (Transaction(relay, encode(batch), bytes(64)),)), []
    for _ in range(21):
        started_s = process_time()
        events = execute(GLOBAL_MACHINE, layers.state, block).encoded_events
        times_ms.append(1000 * (process_time() - started_s))
    size_kb = (block.size_bytes + sum(map(len, events))) / 1000
    cost = f"{np.median(times_ms):.1f} ms, {size_kb:.0f} kB"
    return f"4 × {users} users: {len(events) - 1} payments, {cost}"


if __name__ == "__main__":
    print(measure(10), measure(2500), sep="\n")
