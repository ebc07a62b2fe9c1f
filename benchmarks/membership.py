"""What a change of members costs: the longest wait for a grant while op5 joins and op1 leaves.

Usage: python benchmarks/membership.py. It fails if either costs a second or more.
"""

import asyncio
import json
import sys
import tempfile
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from time import monotonic

from bcpfs import ApiError, Blueprint, Client, Cluster, Delivery, UnreachableError, UserCsi, settle
from bcpfs.deploy import ceremony
from bcpfs_contracts.global_chain.calls import AdmitOperator, Motion, RemoveOperator

SLOT_S = 0.05
STEADY_S = 3
USERS = [UserCsi(f"ue-{number}", snr_db=0) for number in range(11, 41)]
"""All but op1's, which leave with it."""


class Radio:
    """O-DUs on one clock, which note when each grant is verified."""

    def __init__(self) -> None:
        self.started_s = monotonic()
        self.granted_s: dict[str, list[float]] = {}

    async def run(self, client: Client) -> None:
        times, served = self.granted_s.setdefault(client.operator, []), []

        async def report(slot: int) -> None:
            with suppress(ApiError, UnreachableError):
                grant = await client.report("r1", USERS, slot=slot, delivered=served[-8:])
                times.append(monotonic())
                served.append(Delivery(slot, grant.bits))

        async with client, asyncio.TaskGroup() as reports:
            while True:
                await asyncio.sleep(-(monotonic() - self.started_s) % SLOT_S)
                reports.create_task(report(round((monotonic() - self.started_s) / SLOT_S) + 1))

    def longest_wait_ms(self, names: list[str], since_s: float) -> int:
        spans = ([since_s, *self.granted_s[name], monotonic()] for name in names)
        waits = (b - a for times in spans for a, b in pairwise(t for t in times if t >= since_s))
        return round(1000 * max(waits))


async def change(cluster: Cluster, motion: Motion, voters: list[str], members: list[str]) -> None:
    for name in voters:
        async with cluster.client(name) as client:
            await client.governance.propose(motion)
    while True:
        await asyncio.sleep(0.5)
        status = (await cluster.statuses(["op2"]))["op2"]
        if status and all(chain.validators == members for chain in status.chains):
            return await asyncio.sleep(STEADY_S)


async def measure(folder: Path) -> dict[str, int]:
    async with Cluster.create(folder, Blueprint(users=10)) as cluster:
        founders, staying = cluster.names, cluster.names[1:]
        address, api = (f"127.0.0.1:{cluster.ports.take()}" for _ in range(2))
        record = ceremony.make_key(folder / "op5", "op5", address)
        ceremony.join(folder / "op5", cluster.genesis, api_listen=api)
        cluster.start("op5")
        await cluster.wait_until("up", bool, ["op5"])
        radio = Radio()
        odus = [asyncio.create_task(radio.run(cluster.client(name))) for name in cluster.names]
        try:
            await asyncio.sleep(1)
            since_s = monotonic()
            await asyncio.sleep(STEADY_S)
            found = {"steady_ms": radio.longest_wait_ms(founders, since_s)}
            since_s = monotonic()
            await change(cluster, AdmitOperator(record, {"r1": 10**6}), staying, cluster.names)
            found["join_ms"], since_s = radio.longest_wait_ms(founders, since_s), monotonic()
            staying.append("op5")
            await change(cluster, RemoveOperator("op1"), staying, staying)
            found["leave_ms"] = radio.longest_wait_ms(staying, since_s)
        finally:
            for odu in odus:
                odu.cancel()
            await asyncio.wait(odus)
        await cluster.stop("op1")
        books = await settle(cluster)
        found["newcomer_grants"] = len(radio.granted_s["op5"])
        found["newcomer_earned"] = books.operators[-1].earned
        return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        figures = asyncio.run(measure(Path(scratch, "cluster")))
    print(json.dumps(figures))
    sys.exit(max(figures["join_ms"], figures["leave_ms"]) >= 1000)
