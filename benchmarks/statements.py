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
from bcpfs.cluster.hosted import Hosted
from bcpfs_node.operator import Node
from bcpfs_node.statements.tables import span_of
from benchmarks.epochs import anchor

USERS = 40
RARE_EPOCH = 100
"""The only one in which the last user is served."""


async def add_epoch(node: Node, epoch: int) -> None:
    served = [("op1", f"ue-{n}", "op1") for n in range(1, USERS + (epoch == RARE_EPOCH))]
    await node.global_chain.call(
        anchor(node.genesis, {"op1": node.folder.keys()[0]}, epoch, served)
    )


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
        while node.statements.covered.stop != span_of(node.global_chain.height + 1):  # noqa: ASYNC110
            await asyncio.sleep(0.02)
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
