"""Stores chains at the newest protocol version, so that every later release must replay them.

Run it once for each version, when its rules are final:

python -m tests.formats.make_protocol_sample tests/formats/protocol-N.tar.gz

For each mode and kind of fairness it founds a network at that version. Where the earlier release
has the mode, that release also runs one, which is then upgraded in mid-history.
"""

import asyncio
import subprocess
import sys
import tarfile
import tempfile
from itertools import product
from pathlib import Path
from typing import get_args

from bcpfs import Blueprint, Cluster, Controller, Rules, settle
from bcpfs.cluster import earlier
from bcpfs_contracts.common.genesis import Fairness, Mode
from bcpfs_contracts.common.protocol import NEWEST
from bcpfs_node.folder.config import Storage
from tests.formats.make_rules_sample import public

SMALL = "--users 1,2,3 --snr-range-db 0 10"
RADIO = {"paper": SMALL, "instant": f"{SMALL} --tti-ms 10 --subbands 2"}
"""The modes of the earlier release."""


async def run_radio(cluster, mode, *program):
    flags = f"--lockstep --slots 30 {RADIO[mode]}".split()
    command = [*(program or (sys.executable, "-m", "bcpfs")), "radio", cluster.folder, *flags]
    await asyncio.to_thread(subprocess.run, command, check=True, stdout=subprocess.DEVNULL)


async def steer(cluster):
    """Each operator has one cell, and one user on the next one's. They take unequal airtime."""
    names = cluster.names

    async def control(place, name):
        guests, host = names[place - 1], names[(place + 1) % len(names)]
        async with cluster.client(name, timeout_s=30) as client:
            user = next(one.id for one in await client.users("r1") if one.home == name)
            async with Controller(client, "r1") as controller:
                for _ in range(40):
                    controller.hosted(guests, 0.01 * (1 + names.index(guests)), 10**5)
                    controller.received(user, (host, 1), 10**5, 0.04, 4 * 10**6)
                    controller.end_slot({1: 0.5 + place})
                    await controller.ready()
                assert not controller.refused

    await asyncio.gather(*map(control, range(len(names)), names))


async def fill(folder, rules, program=None):
    blueprint = Blueprint(
        operators=3,
        users=(1, 2, 3),
        rules=rules,
        storage=Storage(snapshot_blocks=25),
        protocol=NEWEST - 1 if program else NEWEST,
    )
    cluster, mode = Cluster.create(folder, blueprint), rules.mode or "paper"
    for name in cluster.names if program else ():
        earlier.simplify_settings(cluster.node(name))
        cluster.start(name, program=program)
    async with cluster:
        if program:
            await run_radio(cluster, mode, program)
            for name in cluster.names:
                await cluster.stop(name)
                cluster.start(name)
                await cluster.wait_ready()
        await cluster.wait_until(
            "at the newest version",
            lambda statuses: all(c.protocol == NEWEST for one in statuses for c in one.chains),
        )
        await (run_radio(cluster, mode) if mode in RADIO else steer(cluster))
        assert (await settle(cluster)).charged
        await cluster.wait_level()


def make(path):
    with tempfile.TemporaryDirectory() as name, tarfile.open(path, "x:gz") as archive:
        program = str(earlier.from_history(Path(name, "earlier")))
        for mode, fairness in product(get_args(Mode), get_args(Fairness)):
            rules = Rules(deadline_ms=10_000, epoch_slots=12, mode=mode, fairness=fairness)
            if rules.conflict():
                continue
            starts = {"new": None, "upgraded": program} if mode in RADIO else {"new": None}
            for start, first in starts.items():
                label = f"{start}-{mode}-{fairness}"
                asyncio.run(fill(Path(name, label), rules, first))
                archive.add(Path(name, label, "op1"), label, filter=public)


if __name__ == "__main__":
    make(sys.argv[1])
