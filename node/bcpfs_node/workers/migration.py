"""Moving a region's files, with its promises and all its blocks, from one folder to another."""

import asyncio
import os
import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from bcpfs_consensus.outbox import Promises
from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_ledger.errors import InputError
from bcpfs_node.files import sync_folder
from bcpfs_node.host import Host
from bcpfs_node.links.procedures import Runner, procedure
from bcpfs_node.storage.store import Store

_CHUNK_BYTES = 1 << 20


async def copy(region: str, source: Runner, target: Runner) -> bool:
    """False if there was nothing to copy. Otherwise it has replaced what the target had."""
    sizes = await source.ask(_sizes, region)
    if sizes:
        await target.ask(delete, region)
    for name, size_bytes in sizes.items():
        for offset in range(0, size_bytes, _CHUNK_BYTES):
            chunk = await source.ask(_read, region, name, offset)
            await target.ask(_append, region, name, chunk, offset + len(chunk) >= size_bytes)
    return bool(sizes)


def _data(host: Host, region: str) -> Path:
    assert region not in host.chains, "the files of a running chain stay as they are"
    return host.folder.data


@procedure
async def _sizes(host: Host, region: str) -> dict[str, int]:
    data = _data(host, region)
    database = (data / f"{region}.sqlite{part}" for part in ("", "-wal"))
    paths = (*(data / f"{region}.snapshots").glob("*.snapshot"), *database)
    return {str(path.relative_to(data)): path.stat().st_size for path in paths if path.exists()}


@procedure
async def _read(host: Host, region: str, name: str, offset: int) -> bytes:
    def read(path: Path) -> bytes:
        with path.open("rb") as file:
            file.seek(offset)
            return file.read(_CHUNK_BYTES)

    return await asyncio.to_thread(read, _data(host, region) / name)


@procedure
async def _append(host: Host, region: str, name: str, chunk: bytes, is_last: bool) -> None:
    path = _data(host, region) / name
    path.parent.mkdir(exist_ok=True)
    # Not in a thread, which could still be writing when the next attempt starts.
    with path.open("ab", buffering=0) as file:
        if file.write(chunk) != len(chunk):
            raise OSError(f"{path}: the disk is full")
    if is_last:
        await asyncio.to_thread(_sync, path, host.folder.data)


def _sync(path: Path, data: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())
    for folder in {path.parent, data}:
        sync_folder(folder)


@procedure
async def delete(host: Host, region: str) -> None:
    data = _data(host, region)
    for part in ("", "-wal", "-shm"):
        (data / f"{region}.sqlite{part}").unlink(missing_ok=True)
    with suppress(FileNotFoundError):
        shutil.rmtree(data / f"{region}.snapshots")
    sync_folder(data)


@procedure
async def forget_promises(host: Host, region: str) -> None:
    """As in a backup: the replica will ask its peers how far it may have signed."""
    data = _data(host, region)
    if (data / f"{region}.sqlite").exists():
        with closing(Store(data, region, host.genesis.chain_id(region))) as store:
            store.add([], Promises(amnesiac=True))
            store.sync()


@procedure
async def heights_held(host: Host) -> dict[str, int]:
    """Of each region with a readable file in this process's folder."""
    data, heights = host.folder.data, {}
    for region in {path.stem for path in data.glob("*.sqlite")} - {GLOBAL}:
        with suppress(InputError, sqlite3.Error):
            chain_id = host.genesis.chain_id(region)
            with closing(Store(data, region, chain_id, read_only=True)) as store:
                heights[region] = store.last_height()
    return heights
