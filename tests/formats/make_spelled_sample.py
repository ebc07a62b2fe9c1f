"""Stores four nodes' folders of networks whose regions spell their default rules out.

It was run once, by release 0.1.0 on msgspec 0.19.0. No later release starts such a chain.

python -m tests.formats.make_spelled_sample tests/formats/spelled.tar.xz
"""

import asyncio
import sys
import tarfile
import tempfile
from pathlib import Path
from unittest import mock

from bcpfs import Blueprint, Cluster, Delivery, Rules, SetRules, SigningKey, UserCsi, settle
from tests.formats.make_sample import Storage, anonymous

KEYS = [SigningKey(b"sample key %d, and so no secret.." % n) for n in range(1, 5)]
SLOTS = 12
"""Before each vote, and after the last."""
NETWORKS = {
    "default": (0, ()),
    # A worker decodes its first state, so this one spells nothing out until its first vote.
    "voted": (1, (("paper", "operators"), ("instant", "operators"), ("paper", "users"))),
}


async def run_slots(cluster, first):
    async def run(number, name):
        async with cluster.client(name, timeout_s=30) as client:
            served = []
            for slot in range(first, first + SLOTS):
                csi = [UserCsi(f"ue-{user}", snr_db=user * number % 5) for user in range(1, 5)]
                grant = await client.report("r1", csi, slot=slot, delivered=served)
                served = [Delivery(slot, grant.bits)] if grant.bits else []

    await asyncio.gather(*(run(*one) for one in enumerate(cluster.names, 1)))


async def enact(cluster, mode, fairness):
    for name in cluster.names[:3]:
        async with cluster.client(name, timeout_s=30) as client:
            await client.governance.propose(SetRules("r1", mode, fairness))
            await cluster.wait_level()
    async with cluster.client() as client:
        while ((found := await client.region("r1")).mode, found.fairness) != (mode, fairness):
            await cluster.wait_level()
    await cluster.wait_level()


async def fill(folder, workers, votes):
    rules, storage = Rules(deadline_ms=10_000, epoch_slots=5), Storage(snapshot_blocks=10)
    with mock.patch.object(SigningKey, "generate", side_effect=KEYS):
        blueprint = Blueprint(users=1, rules=rules, storage=storage, workers=workers)
        cluster = Cluster.create(folder, blueprint)
    async with cluster:
        await run_slots(cluster, first := 1)
        for mode, fairness in votes:
            await enact(cluster, mode, fairness)
            if mode == "paper":
                await run_slots(cluster, first := first + SLOTS)
        assert (await settle(cluster)).charged
        await cluster.wait_level()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, tarfile.open(sys.argv[1], "x:xz") as archive:
        for label, settings in NETWORKS.items():
            asyncio.run(fill(Path(name, label), *settings))
            archive.add(Path(name, label), label, filter=anonymous)
