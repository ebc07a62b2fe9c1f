"""Lockstep O-DUs for tests of the global chain."""

import asyncio

from bcpfs import Delivery, Rules, UserCsi
from bcpfs.deploy import ceremony

PATIENT = Rules(deadline_ms=10_000)


async def serve(cluster, slots, region="r1", operators=None, snr_db=None):
    """Each operator reports `slots` slots and confirms every grant. Returns the grants."""
    clients = [cluster.odu(name) for name in operators or cluster.nodes]
    first = (await clients[0].region(region)).next_slot
    users = [user.name for user in await clients[0].users(region)]
    csi = [UserCsi(name, snr_db=(snr_db or {}).get(name, 0)) for name in users]

    async def run(client):
        grants, served = [], []
        for slot in range(first, first + slots):
            grants.append(await client.report(region, csi, slot=slot, delivered=served))
            served = [Delivery(slot, grants[-1].bits)]
        await client.confirm(region, served)
        return grants

    return [grant for grants in await asyncio.gather(*map(run, clients)) for grant in grants]


async def enact(cluster, motion, voters=("op1", "op2", "op3")):
    for name in voters:
        proposal = await cluster.odu(name).governance.propose(motion)
    assert proposal.status == "enacted"


def newcomer(cluster, name):
    folder, address = cluster.folder / name, f"127.0.0.1:{cluster.ports.take()}"
    record = ceremony.make_key(folder, name, address)
    ceremony.join(folder, cluster.genesis, api_listen=f"127.0.0.1:{cluster.ports.take()}")
    return record


def anchored_slots(node):
    return sum(region.slots for region in node.global_chain.state.books.regions.values())


def cut_global_chain(cluster):
    """Lose every message of the global chain. Returns the function that mends it."""
    chains = [node.global_chain for node in cluster.nodes.values()]
    for chain in chains:
        chain.receive = lambda sender, message: None

    def mend():
        for chain in chains:
            del chain.receive

    return mend
