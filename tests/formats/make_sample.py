"""Stores a node's folder as this release writes it. Run it once for each new format:

python -m tests.formats.make_sample tests/formats/format-N.tar.gz
"""

import asyncio
import sys
import tarfile
import tempfile
from pathlib import Path
from unittest import mock

from bcpfs import Blueprint, Cluster, Delivery, Rules, SigningKey, UserCsi, settle
from bcpfs_node.folder.config import Storage

SAMPLE_KEY = SigningKey(b"a sample key, and so no secret..")


async def fill(folder):
    blueprint = Blueprint(
        operators=1, users=2, rules=Rules(epoch_slots=5), storage=Storage(snapshot_blocks=8)
    )
    with mock.patch.object(SigningKey, "generate", return_value=SAMPLE_KEY):
        cluster = Cluster.create(folder, blueprint)
    async with cluster, cluster.client() as client:
        await client.register("r1", ["alice"])
        served = []
        for slot in range(1, 13):
            csi = [
                UserCsi("ue-1", snr_db=slot - 20),
                UserCsi("ue-2", cqi=slot % 4, direction="uplink", backlog_bytes=300),
                UserCsi("alice", snr_db=-slot),
            ]
            grant = await client.report("r1", csi, slot=slot, delivered=served)
            served = [Delivery(slot, grant.bits)]
        await client.confirm("r1", served)
        await settle(cluster)


def anonymous(member):
    if member.name.endswith(".log") or "tokens" in member.name:
        return None
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, tarfile.open(sys.argv[1], "x:gz") as archive:
        asyncio.run(fill(Path(name) / "cluster"))
        archive.add(Path(name) / "cluster/op1", "op1", filter=anonymous)
