"""Stores four nodes' folders in each mode, with a region that one home count has halted.

It was run once, by release 0.1.0, where `bcpfs_contracts` is `contracts`. Later releases take the
count, so they cannot run it.

python -m tests.formats.make_halted_sample tests/formats/halted.tar.xz
"""

import asyncio
import sys
import tarfile
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest import mock

from bcpfs import (
    ApiError,
    Blueprint,
    Cluster,
    HomeCount,
    Received,
    Rules,
    SigningKey,
    UnreachableError,
    UserCsi,
)
from bcpfs_contracts.common.transactions import ServiceReport
from tests.formats.make_sample import anonymous

KEYS = [SigningKey(b"sample key %d, and so no secret.." % n) for n in range(1, 5)]
USERS, SLOTS = 2049, 3


async def report(client, mode, slot, counts=()):
    if mode == "instant":
        return await client.report_service("r1", ServiceReport(slot, counts=counts))
    return await client.report("r1", [UserCsi("ue-1", snr_db=0)], slot=slot, counts=counts)


async def halt(folder, mode):
    rules = Rules(mode=mode, fairness="operators", deadline_ms=1000)
    with (
        mock.patch.object(SigningKey, "generate", side_effect=KEYS),
        mock.patch("bcpfs.cluster.founding.secrets", token_bytes=bytes),
    ):
        cluster = Cluster.create(folder, Blueprint(users=[1, 1, 1, USERS], rules=rules))
    async with cluster:
        clients = [cluster.client(name) for name in cluster.names]
        for slot in range(1, SLOTS + 1):
            await asyncio.gather(*(report(client, mode, slot) for client in clients))
        received = tuple(Received("op1", id, 2**53 - 1) for id in range(4, 4 + USERS))
        with suppress(ApiError, UnreachableError):
            await report(clients[3], mode, SLOTS + 1, (HomeCount(SLOTS, received),))
            raise AssertionError("this release takes the count")
        for client in clients:
            await client.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, tarfile.open(sys.argv[1], "x:xz") as archive:
        for mode in ("paper", "instant"):
            asyncio.run(halt(Path(name, mode), mode))
            archive.add(Path(name, mode), mode, filter=anonymous)
