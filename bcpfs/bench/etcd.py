"""The yardstick: puts of 1 KB, one after another, to the leader of an etcd cluster on loopback."""

import asyncio
import os
import subprocess
from base64 import b64encode
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from time import perf_counter

import aiohttp

from bcpfs.bench.results import Etcd, Percentiles
from bcpfs.cluster.ports import Ports
from bcpfs_ledger.errors import VerificationError

_WARM_UP_PUTS, _PUTS = 100, 1000
_VALUE_BYTES = 1024
_START_S = 30
_UNTIL_INPUT_ENDS = '"$@" & read -r _; kill -9 $!; wait'
"""Ends etcd when our end of the pipe closes, so also if we are killed."""


@contextmanager
def _members(program: str, folder: Path, count: int) -> Iterator[list[str]]:
    """Yields their client addresses."""
    ports = Ports()
    clients, peers = ([f"http://127.0.0.1:{ports.take()}" for _ in range(count)] for _ in "cp")
    environment = {k: v for k, v in os.environ.items() if not k.startswith("ETCD_")}
    with ExitStack() as stack:
        stack.callback(ports.release)
        for index, (client, peer) in enumerate(zip(clients, peers, strict=True)):
            flags = {
                "name": f"m{index}",
                "data-dir": folder / f"etcd{index}",
                "listen-client-urls": client,
                "advertise-client-urls": client,
                "listen-peer-urls": peer,
                "initial-advertise-peer-urls": peer,
                "initial-cluster": ",".join(f"m{i}={url}" for i, url in enumerate(peers)),
            }
            command = [program, *(f"--{flag}={value}" for flag, value in flags.items())]
            member = subprocess.Popen(
                ["sh", "-c", _UNTIL_INPUT_ENDS, "sh", *command],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=environment,
                start_new_session=True,
            )
            stack.enter_context(member)
        yield clients


async def _find_leader(session: aiohttp.ClientSession, urls: list[str]) -> tuple[str, str]:
    """Its address and version."""
    while True:
        for url in urls:
            with suppress(aiohttp.ClientError):
                async with session.post(f"{url}/v3/maintenance/status", json={}) as response:
                    status = await response.json()
                if status.get("leader") == status["header"]["member_id"]:
                    return url, status["version"]
        await asyncio.sleep(0.1)


async def measure(program: str, folder: Path, members: int, our_p50_ms: float) -> Etcd:
    value = b64encode(os.urandom(_VALUE_BYTES))
    body, durations_s = b'{"key": "c2xvdA==", "value": "%b"}' % value, []
    with _members(program, folder, members) as urls:
        async with aiohttp.ClientSession(raise_for_status=True) as session:
            try:
                leader, version = await asyncio.wait_for(_find_leader(session, urls), _START_S)
                for _ in range(_WARM_UP_PUTS + _PUTS):
                    started_s = perf_counter()
                    async with session.post(f"{leader}/v3/kv/put", data=body) as response:
                        await response.read()
                    durations_s.append(perf_counter() - started_s)
            except (TimeoutError, aiohttp.ClientError) as error:
                cause = str(error) or f"no leader in {_START_S} s"
                raise VerificationError(f"{program} failed: {cause}; try --no-etcd") from None
    put_ms = Percentiles.of(durations_s[_WARM_UP_PUTS:])
    ratio = round(our_p50_ms / put_ms.p50, 2)
    return Etcd(version=version, members=members, put_ms=put_ms, ratio=ratio)
