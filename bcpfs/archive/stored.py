"""Opening a chain in a node's folder without changing it. The node may be running."""

import os
import shutil
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

from bcpfs_ledger.errors import InputError
from bcpfs_node.storage.store import Store


def open_store(stack: ExitStack, data: Path, chain: str, chain_id: bytes) -> Store:
    file = data / f"{chain}.sqlite"
    if not file.is_file():
        raise InputError(f"{file} is missing")
    if not os.access(data, os.W_OK) and not file.with_suffix(".sqlite-shm").exists():
        # SQLite reads a write-ahead log through an index that it must first make beside it.
        copy = Path(stack.enter_context(TemporaryDirectory()))
        for path in (file, file.with_suffix(".sqlite-wal")):
            if path.exists():
                shutil.copyfile(path, copy / path.name)
        (copy / f"{chain}.snapshots").symlink_to((data / f"{chain}.snapshots").resolve())
        data = copy
    store = stack.enter_context(closing(Store(data, chain, chain_id, read_only=True)))
    store.freeze()
    return store
