"""What the heaviest inputs that are still accepted cost the honest operators.

    python benchmarks/worst_member.py [--brief] [CASE ...]

Four node processes keep 50 ms slots under fairness between operators. op1 to op3 have ten users
each, and op4 has 16,000. It sends inputs of the most work that its node takes, as fast as the
chain lets them in. Each case takes 40 s, or 15 with `--brief`, on an otherwise idle machine.
"""

import asyncio
import json
import sys
import tempfile
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from time import monotonic

import numpy as np
import psutil
from targets import IS_BRIEF, Check, main

from bcpfs import ApiError, Blueprint, Cluster, HomeCount, Received, Rules, UnreachableError
from bcpfs_contracts.common.transactions import Opening, Service, ServiceReport
from bcpfs_contracts.edge_chain.instant.commitment import leaf, opening_of
from bcpfs_contracts.edge_chain.packing import narrowed, runs_of
from bcpfs_ledger import merkle
from bcpfs_node.client import pack_csi

SLOTS = 120 if IS_BRIEF else 600
HONEST, OWN = 30, 16_000
LINES = 1150
"""Just under the most in one report here."""
CSI = 50_000 * np.eye(LINES, dtype="<u4")[:, None]
"""[ttis, subbands, users]: in each TTI another user is heard."""
TREE = merkle.Tree([leaf(tti, None) for tti in CSI])


class Member:
    """op4. Each of its methods sends one input, and waits until a block has taken it."""

    def __init__(self, cluster: Cluster) -> None:
        self.client, self._turns = cluster.client("op4"), count()

    def _users(self, number: int) -> np.ndarray:
        """Other ones each time, so that every line is new to its epoch."""
        return HONEST + 1 + next(self._turns) * number % (OWN - number) + np.arange(number)

    async def _slot(self) -> int:
        return (await self.client.region("r1")).next_slot

    def _counts(self, slot: int, entries: int) -> tuple[HomeCount]:
        return (
            HomeCount(slot, tuple(Received("op1", n, 1) for n in self._users(entries).tolist())),
        )

    async def serve(self) -> None:
        """By the rule, and with its samples opened, so that every line is billed."""
        weights, height = await self.client.report_service("r1", ServiceReport(await self._slot()))
        choices, rates = np.arange(LINES, dtype="<u2").tobytes(), narrowed(CSI.max(axis=2))
        users, samples = runs_of(self._users(LINES)), weights.samples.get("op4", ())
        service = Service(height, users, LINES, 1, choices, rates, TREE.root)
        openings = tuple(opening_of(slot, tti, CSI[tti], None, TREE) for slot, tti in samples[:12])
        report = ServiceReport(await self._slot(), users, service, openings=openings)
        await self.client.report_service("r1", report)

    async def count_afterwards(self) -> None:
        slot = await self._slot()
        report = ServiceReport(slot, counts=self._counts(slot, 9 * LINES))
        await self.client.report_service("r1", report)

    async def pad(self) -> None:
        padding = (Opening(0, 0, bytes(1000 * LINES), b"", b""),)
        await self.client.report_service("r1", ServiceReport(await self._slot(), openings=padding))

    async def count_before(self) -> None:
        csi, slot = pack_csi(HONEST + 1 + np.arange(OWN), np.full(OWN, 10**6)), await self._slot()
        await self.client.report("r1", csi, slot=slot, counts=self._counts(slot - 1, LINES - 100))

    async def register(self) -> None:
        await self.client.register("r1", [f"extra-{next(self._turns)}"])


async def run(folder: Path, mode: str, send: Callable[[Member], Awaitable[None]]) -> list[Check]:
    blueprint = Blueprint(users=[10, 10, 10, OWN], rules=Rules(mode=mode, fairness="operators"))
    async with Cluster.create(folder, blueprint) as cluster:
        flags = f"--users 10 --slots {SLOTS} --json --operator op1 --operator op2 --operator op3"
        radio = await asyncio.create_subprocess_exec(
            sys.executable,
            "-m",
            "bcpfs",
            "radio",
            folder,
            *flags.split(),
            stdout=asyncio.subprocess.PIPE,
        )
        ended, member, taken = asyncio.create_task(radio.communicate()), Member(cluster), 0
        while not (await member.client.region("r1")).height and not ended.done():  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        node = psutil.Process(cluster.children["op1"].pid)
        started_s, cpu_s, written = monotonic(), sum(node.cpu_times()[:2]), node.io_counters()
        while not ended.done():
            with suppress(ApiError, UnreachableError):
                await send(member)
                taken += 1
        span_s, result = monotonic() - started_s, json.loads((await ended)[0])
        (anchored,) = (await member.client.accounting.settlement()).regions
        print(
            f"  {taken / span_s:.1f} inputs taken a second, {anchored.epoch} epochs settled; "
            f"op1's node used "
            f"{(sum(node.cpu_times()[:2]) - cpu_s) / span_s:.0%} of a core, and wrote "
            f"{(node.io_counters().write_bytes - written.write_bytes) / span_s / 1e6:.1f} MB/s"
        )
        await member.client.close()
    return [
        Check("inputs of op4 taken", taken, SLOTS // 10, True),
        Check("% of honest slots on time", 100 * result["on_time_fraction"], 99, True),
    ]


def case(mode: str, send: Callable[[Member], Awaitable[None]]) -> Iterator[Check]:
    with tempfile.TemporaryDirectory() as name:
        yield from asyncio.run(run(Path(name) / "cluster", mode, send))


if __name__ == "__main__":
    cases = {
        "served-users": partial(case, "instant", Member.serve),
        "counts": partial(case, "instant", Member.count_afterwards),
        "bytes": partial(case, "instant", Member.pad),
        "paper-counts": partial(case, "paper", Member.count_before),
        "registrations": partial(case, "paper", Member.register),
    }
    sys.exit(main([name for name in sys.argv[1:] if name != "--brief"], cases))
