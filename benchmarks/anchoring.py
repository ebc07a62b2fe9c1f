"""What one epoch costs a node on the global chain: processor time, and bytes that are kept.

Usage: python -m benchmarks.anchoring
"""

from time import process_time

import numpy as np

from bcpfs.cluster.founding import Blueprint, genesis_of
from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_contracts.common.transactions import Batch
from bcpfs_contracts.global_chain.transition import GLOBAL_MACHINE
from bcpfs_contracts.origins import origin
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.keys import SigningKey
from bcpfs_ledger.machine import execute
from benchmarks.epochs import anchor

KEYS = {f"op{n}": SigningKey(bytes([n]) * 32) for n in range(1, 5)}
GRANTS = 400
"""In an epoch of 100 slots. Each goes to another user, where there are enough of them."""


def measure(users: int) -> str:
    genesis = genesis_of(Blueprint(users=users), KEYS, dict.fromkeys(KEYS, "127.0.0.1:1"))
    listed = genesis.regions[0].users
    served = [(name, user.name, user.home) for user in listed for name in KEYS][
        :: max(16 * users // GRANTS, 1)
    ]
    batch = encode(Batch(1, (encode(anchor(genesis, KEYS, 1, served)),)))
    block, times_ms = Block(1, bytes(32), (Transaction("op1", batch, bytes(64)),)), []
    state = origin(genesis, GLOBAL).state
    for _ in range(21):
        started_s = process_time()
        events = execute(GLOBAL_MACHINE, state, block).encoded_events
        times_ms.append(1000 * (process_time() - started_s))
    size_kb = (block.size_bytes + sum(map(len, events))) / 1000
    cost = f"{np.median(times_ms):.1f} ms, {size_kb:.0f} kB"
    return f"4 × {users} users: {len(events) - 1} payments, {cost}"


if __name__ == "__main__":
    print(measure(10), measure(2500), sep="\n")
