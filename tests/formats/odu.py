"""Every operator's O-DU in a running cluster, and a check of its bills. Any release can run it.

python odu.py FOLDER MODE
"""

import asyncio
import json
import sys
from contextlib import AsyncExitStack

import numpy as np

import bcpfs

SLOTS = 4


async def on_grants(client, region):
    csi, served = [bcpfs.UserCsi(user.name, snr_db=5) for user in await client.users(region)], []
    first = (await client.region(region)).next_slot
    yield
    for slot in range(first, first + SLOTS):
        grant = await client.report(region, csi, slot=slot, delivered=served)
        served = [bcpfs.Delivery(slot, grant.bits)]
        yield grant.user is not None
    await client.confirm(region, served)


async def on_weights(client, region):
    async with client.scheduler(region, ttis_per_slot=2, lag_slots=2, patience_s=30) as scheduler:
        yield
        for _ in range(SLOTS):
            await scheduler.ready()
            slot = scheduler.begin_slot()
            scheduler.decide_many(np.full((2, 1, len(slot.user_ids)), 10**6, np.uint32))
            scheduler.end_slot()
            yield slot.is_pooled


async def serve(clients, region, mode):
    """Returns how many slots were served on a verified grant, or verified weights."""

    async def count(slots):
        return sum([is_verified async for is_verified in slots])

    odus = [(on_grants if mode == "paper" else on_weights)(one, region) for one in clients]
    await asyncio.gather(*map(anext, odus))
    verified = sum(await asyncio.gather(*map(count, odus)))
    await clients[0].accounting.settle(region)
    return verified


async def main(folder, mode):
    cluster, verified, proved = bcpfs.Cluster(folder), {}, 0
    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        clients = [await enter(cluster.client(name, timeout_s=30)) for name in cluster.names]
        for region in (await clients[0].governance.network()).regions:
            for client in clients:
                await client.register(region.name, [f"{client.operator}-in-{region.name}"])
            await cluster.wait_level()
            verified[region.name] = await serve(clients, region.name, mode)
        async for line in clients[0].accounting.statement():
            proof = await clients[0].accounting.proof(line.line)
            proved += len(bcpfs.verify_line(cluster.genesis, proof).slots)
    return {
        "version": bcpfs.__version__,
        "network_id": cluster.genesis.network_id.hex(),
        "verified": verified,
        "proved_slots": proved,
    }


if __name__ == "__main__":
    print(json.dumps(asyncio.run(main(*sys.argv[1:]))))
