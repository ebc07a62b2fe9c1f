"""Overload, as a process that takes FOLDER CONNECTIONS SECONDS: it besieges a local node's API.

Each connection asks without pause: for blocks and users, and with reports that are malformed or
have no token. When it is stopped, it prints how many requests it has sent.
"""

import asyncio
import itertools
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import aiohttp

from bcpfs_node.folder.layout import NodeFolder
from bcpfs_node.process import eventloop, lifeline

_Request = tuple[str, str, str, bytes | None]
"""Method, URL, token and body."""


def _requests(folder: NodeFolder) -> list[_Request]:
    region, url, token = folder.genesis().regions[0].name, folder.url(), folder.token()
    reports = f"{url}/v1/regions/{region}/reports"
    strangers = b",".join(b'{"user": "nobody-%d", "snr_db": 0}' % n for n in range(1000))
    return [
        ("GET", f"{url}/v1/chains/{region}/blocks", token, None),
        ("GET", f"{url}/v1/regions/{region}/users", token, None),
        ("GET", f"{url}/v1/status", token, None),
        ("POST", reports, token, b'{"csi": [%b]}' % strangers),
        ("POST", reports, token, b"[" * 10_000),
        ("POST", reports, "no-token", b'{"csi": []}'),
    ]


async def _besiege(folder: NodeFolder, connections: int, seconds: float) -> int:
    stop, requests, sent = eventloop.stop_requested(), itertools.cycle(_requests(folder)), 0

    async def keep_asking(session: aiohttp.ClientSession, requests: Iterator[_Request]) -> None:
        nonlocal sent
        for method, url, token, body in requests:
            headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
            try:
                async with session.request(method, url, headers=headers, data=body) as response:
                    sent += 1
                    await response.read()
            except aiohttp.ClientError:
                await asyncio.sleep(0.05)

    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:
        tasks = [asyncio.create_task(keep_asking(session, requests)) for _ in range(connections)]
        print(flush=True)
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), seconds)
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
    return sent


if __name__ == "__main__":
    lifeline.hold()
    path, connections, seconds = sys.argv[1:]
    print(eventloop.run(_besiege(NodeFolder(Path(path)), int(connections), float(seconds))))
