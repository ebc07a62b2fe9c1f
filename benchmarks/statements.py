"""A statement's time against the chain's age, with the index and read block by block.

Usage: python -m benchmarks.statements [EPOCHS]...
"""

import asyncio
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter

from bcpfs import Blueprint, Client
from bcpfs_contracts.common.events import EpochClosed, ServiceTotal
from bcpfs_contracts.global_chain.calls import Anchor
from bcpfs_ledger import merkle
from bcpfs_ledger.certificates import EventProof, Result
from bcpfs_ledger.encoding import encode
from bcpfs_node.operator import Node
from bcpfs_node.statements.tables import span_of
from tests.contracts.layers import certify
from tests.hosted import Hosted
from tests.node.serving import until

USERS = 40
START_S = 1_800_000_000
RARE_EPOCH = 100
"""The only one in which the last user is served."""


async def add_epoch(node: Node, epoch: int) -> None:
    served = range(1, USERS + (epoch == RARE_EPOCH))
    service = tuple(ServiceTotal("op1", f"ue-{n}", "op1", 10, 10**6, 2, 9000, 9000) for n in served)
    event = encode(EpochClosed(epoch, epoch, epoch, bytes(32), 100, 50, service))
    result = Result(0, epoch, bytes(32), bytes(32), merkle.root([event]), bytes(32))
    certificate = certify(node.genesis.chain_id("r1"), result, {"op1": node.folder.keys()[0]})
    proof = EventProof(event, (), certificate)
    await node.global_chain.call(Anchor("r1", proof, START_S + 5 * epoch))


async def time_ms(client: Client, **wanted: object) -> float:
    times_ms = []
    for _ in range(5):
        started_s = perf_counter()
        assert [line async for line in client.accounting.statement(**wanted)]
        times_ms.append(1000 * (perf_counter() - started_s))
    return median(times_ms)


async def main(folder: Path, ages: list[int]) -> None:
    cluster = Hosted.create(folder, Blueprint(operators=1, users=USERS))
    await cluster.run("op1")
    await cluster.wait_ready()
    node, client = cluster.nodes["op1"], cluster.odu("op1")
    for age in sorted(ages):
        for epoch in range(node.global_chain.height + 1, age + 1):
            await add_epoch(node, epoch)
        await until(lambda: node.statements.covered.stop == span_of(node.global_chain.height + 1))
        last = await time_ms(client, from_epoch=age - 9)
        rare = await time_ms(client, user=f"ue-{USERS}")
        covered, node.statements.covered = node.statements.covered, range(0)
        unindexed = await time_ms(client, user=f"ue-{USERS}")
        node.statements.covered = covered
        print(
            f"{age} epochs: the last ten {last:.0f} ms; a user with one line {rare:.0f} ms, "
            f"and {unindexed:.0f} ms without the index"
        )
    await cluster.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        asyncio.run(main(Path(temporary) / "net", list(map(int, sys.argv[1:])) or [320, 3200]))
