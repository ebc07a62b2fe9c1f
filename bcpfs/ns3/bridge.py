"""The ns-3 process, and the socket on which it asks what to do. Numbers are in native order.

It is first sent float64: whether it is a city, the settings of that kind, and then seed, CQI
period, taps and [taps, 2]. With one cell for each operator:

    settings               cells, users, Doppler, PF window in TTIs, load, and loss [cells, users],
                           infinite where there is no link
    each TTI, from it      float64 seconds that it has worked; uint32: how many arrivals, rates
                           [cells, RBGs, users], CQI [cells, users], backlog [users]; the arrivals
    each TTI, to it        int32 [cells, RBGs]: a user, `NOBODY` or `ANYONE`

In a city:

    settings               operators, cells of each, TTIs of a slot, `HARQ_MS`
    each slot, to it       float64: how many files; [files, 5]: a key, cell, first TTI, bytes and
                           Doppler; loss [files, cells of that operator]
    each slot, from it     uint32: how many arrivals; [files, 2]: RBGs, and the TTIs until it ended
                           or 0; the arrivals, whose user is a file's row

It exits when the socket closes, so it cannot outlive us.
"""

import asyncio
import contextlib
import signal
import socket
import struct
import tempfile
from collections.abc import AsyncIterator, Sequence
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcpfs.ns3 import channel
from bcpfs.ns3.settings import RBGS, Ns3Scenario
from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_ledger.errors import VerificationError
from bcpfs_radio.model.fading import Floats

NOBODY, ANYONE = -1, -2
"""`ANYONE` leaves the choice to ns-3's PF."""

HARQ_MS = 40
"""By then a block has arrived or been given up: it is sent at most four times, 7 ms apart."""

ARRIVAL = np.dtype(
    [*((name, "u4") for name in ("cell", "user", "sent_tti", "bits", "mcs")), ("delay_ms", "f4")]
)
"""An RLC PDU that reached its user."""
Pdus = NDArray[np.void]
Choices = NDArray[np.int32]

_HEADER = struct.Struct("=dI")
_EXIT_S = 2


class Tti(NamedTuple):
    """What the cells know as they schedule, from the CQI that has reached them."""

    number: int
    rates_bps: NDArray[np.uint32]  # [cells, RBGs, users]; 0 where HARQ holds the RBG or the user
    wideband_cqi: NDArray[np.uint32]  # [cells, users]
    backlog_bits: Ints | None  # [users]; None for full buffers


class Wire(NamedTuple):
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter

    async def read(self, size_bytes: int) -> bytes:
        try:
            return await self.reader.readexactly(size_bytes)
        except (asyncio.IncompleteReadError, ConnectionError):
            raise _StoppedError from None

    def write(self, data: bytes) -> None:
        if self.writer.is_closing():
            raise _StoppedError
        self.writer.write(data)


class Bridge:
    def __init__(self, scenario: Ns3Scenario, wire: Wire) -> None:
        self._wire = wire
        self._cells, self._users = scenario.operators, len(scenario.homes)
        self._is_full = scenario.traffic_kbps is None
        self._arrivals: list[bytes] = []
        self._number = -1
        self.worked_s = 0.0
        """The time that ns-3 has spent on these TTIs, without its waits for us."""

    async def next_tti(self) -> Tti:
        """Wait until the cells have come to their next TTI. `serve` must answer it."""
        cells, users = self._cells, self._users
        rates, words = cells * RBGS * users, (cells * RBGS + cells + 1) * users
        frame = await self._wire.read(_HEADER.size + 4 * words)
        self.worked_s, arrivals = _HEADER.unpack_from(frame)
        self._arrivals.append(await self._wire.read(arrivals * ARRIVAL.itemsize))
        values = np.frombuffer(frame, np.uint32, offset=_HEADER.size)
        self._number += 1
        return Tti(
            self._number,
            values[:rates].reshape(cells, RBGS, users),
            values[rates:-users].reshape(cells, users),
            None if self._is_full else values[-users:].astype(np.int64),
        )

    def serve(self, choices: Choices) -> None:
        self._wire.write(choices.tobytes())

    def take_arrivals(self) -> Pdus:
        """Those since the last call."""
        taken, self._arrivals = self._arrivals, []
        return np.frombuffer(b"".join(taken), ARRIVAL)


async def play_files(wire: Wire, files: Floats, loss_db: Floats) -> tuple[Ints, Ints, Pdus]:
    """A city's slot: each file's RBGs, and its TTIs if it ended; and what arrived."""
    wire.write(np.concatenate([[len(files)], files.ravel(), loss_db.ravel()]).tobytes())
    words = np.frombuffer(await wire.read(4 + 8 * len(files)), np.uint32).astype(np.int64)
    arrivals = np.frombuffer(await wire.read(int(words[0]) * ARRIVAL.itemsize), ARRIVAL)
    return words[1::2], words[2::2], arrivals


class _StoppedError(Exception):
    pass


@contextlib.asynccontextmanager
async def cells(program: Path, scenario: Ns3Scenario, *, pooled: bool) -> AsyncIterator[Bridge]:
    """Start ns-3. Unless `pooled`, each user is attached to its home's cell alone."""
    loss_db = channel.loss_db(scenario)
    if not pooled:
        loss_db[np.arange(scenario.operators)[:, None] != scenario.homes] = np.inf
    settings = [
        *loss_db.shape,
        channel.doppler_hz(scenario.speed_kmh),
        scenario.alpha_inverse * scenario.slot_ms,
        (scenario.traffic_kbps or 0) * 1000,
        *loss_db.ravel(),
    ]
    async with started(program, scenario, settings) as wire:
        yield Bridge(scenario, wire)


@contextlib.asynccontextmanager
async def started(
    program: Path, scenario: Ns3Scenario, settings: Sequence[float]
) -> AsyncIterator[Wire]:
    taps = channel.taps(scenario.fading)
    shared = [scenario.seed, scenario.cqi_period_ms, len(taps), *taps.ravel()]
    ours, theirs = socket.socketpair()
    with ours, theirs, tempfile.TemporaryFile() as log:
        # In a session of its own, so that Ctrl-C reaches us alone.
        process = await asyncio.create_subprocess_exec(
            program, stdin=theirs.fileno(), stdout=log, stderr=log, start_new_session=True
        )
        try:
            theirs.close()
            reader, writer = await asyncio.open_unix_connection(sock=ours)
            with contextlib.closing(writer):
                writer.write(np.array([scenario.is_city, *settings, *shared], float).tobytes())
                yield Wire(reader, writer)
        except _StoppedError:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(process.wait(), _EXIT_S)
            raise VerificationError(f"ns-3 stopped: {_reason(process.returncode, log)}") from None
        finally:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.wait()


def _reason(status: int | None, log: IO[bytes]) -> str:
    log.seek(max(log.seek(0, 2) - 1000, 0))
    lines = log.read().decode(errors="replace").strip().splitlines()
    how = signal.strsignal(-status) if status and status < 0 else f"status {status}"
    return " ".join([*lines[-2:], f"({how})"]) if lines else str(how)
