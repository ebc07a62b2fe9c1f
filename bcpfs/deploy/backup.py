"""A node's folder as one tar.gz file, made while the node runs.

The node goes on signing after the copy is made. So each chain's promises are marked as lost in the
archive itself: however it is unpacked, the node asks its peers how far it may have signed.
"""

import gzip
import io
import os
import re
import shutil
import sqlite3
import tarfile
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import IO

import msgspec

from bcpfs_consensus.outbox import Promises
from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_ledger.encoding import Versioned, encode, require_format
from bcpfs_ledger.errors import InputError
from bcpfs_node.files import filling, sync_folder
from bcpfs_node.folder.layout import NodeFolder
from bcpfs_node.folder.placement import held_elsewhere, read_placement

FORMAT = 1

_MANIFEST = "backup.json"
_PART = r"[A-Za-z0-9][A-Za-z0-9_.:-]*"
_SETTINGS = (
    rf"node\.toml|genesis\.json|record\.json|workers\.key|keys/[^/]+\.key|(tokens|tls)/{_PART}"
)
_DATA = rf"a1\.json|global\.lasting|{_PART}\.sqlite|{_PART}\.snapshots/[0-9]+\.snapshot"
_KEPT = re.compile(rf"{_SETTINGS}|data/({_DATA})")
_DAMAGE = (tarfile.TarError, gzip.BadGzipFile, zlib.error, EOFError, msgspec.DecodeError)


class Manifest(msgspec.Struct):
    format: int
    name: str
    network_id: str
    made: datetime
    heights: dict[str, int]
    left_out: dict[str, int] = {}
    """The regions that lie in workers' folders, each with its worker."""


def write_backup(folder: NodeFolder, out: IO[bytes], *, without_workers: bool = False) -> Manifest:
    """Neither the record of where regions lie nor a worker's id is kept: both would go stale."""
    name, network_id = folder.config().name, folder.genesis().network_id.hex()
    _require_keys(folder)
    _require_chains(folder)
    _left_out(folder, is_allowed=without_workers)
    with (
        gzip.GzipFile("", "wb", 1, out) as zipped,
        tarfile.open(fileobj=zipped, mode="w|") as archive,
        # On the node's own disk: /tmp may be small, or memory.
        tempfile.TemporaryDirectory(prefix=".backup-", dir=folder.path) as scratch,
    ):
        # Snapshots first, so that none is ahead of the blocks.
        for pattern in ("*", "keys/*", "tokens/*", "tls/*", "data/*", "data/*.snapshots/*"):
            for path in sorted(folder.path.glob(pattern)):
                if _KEPT.fullmatch(member := path.relative_to(folder.path).as_posix()):
                    # The node deletes old snapshots as it goes.
                    with suppress(FileNotFoundError):
                        _add(archive, member, io.BytesIO(path.read_bytes()))
        heights = {}
        for database in sorted(folder.data.glob("*.sqlite")):
            copy = Path(scratch, database.name)
            heights[database.stem] = _copy_chain(database, copy)
            with copy.open("rb") as file:
                _add(archive, f"data/{database.name}", file)
            copy.unlink()
        _require_chains(folder)
        left_out = _left_out(folder, is_allowed=without_workers)
        manifest = Manifest(FORMAT, name, network_id, datetime.now(UTC), heights, left_out)
        _add(archive, _MANIFEST, io.BytesIO(msgspec.json.encode(manifest)))
    return manifest


def _require_keys(folder: NodeFolder) -> None:
    if folder.is_workers:
        folder.workers_key()
    else:
        folder.keys()


def _left_out(folder: NodeFolder, *, is_allowed: bool) -> dict[str, int]:
    elsewhere = held_elsewhere(folder.data)
    is_unknown = folder.config().workers.listen and read_placement(folder.data) is None
    if not is_allowed and (elsewhere or (is_unknown and not folder.is_workers)):
        raise InputError(
            f"the workers' folders hold {', '.join(elsewhere) or 'the regions'}: "
            "back up each of those, and this one with --without-workers"
        )
    return elsewhere


def _require_chains(folder: NodeFolder) -> None:
    """A backup that lacked them would look like a good one, and might replace it."""
    logged = {path.stem for path in folder.data.glob("*.sqlite-wal")}
    # A region is not required: the operator may have left it, and its history with it.
    required = logged if folder.is_workers else {GLOBAL, *logged}
    for chain in () if folder.is_unused else sorted(required):
        if not (database := folder.data / f"{chain}.sqlite").is_file():
            raise InputError(
                f"{database} is missing: start the node, let it fetch its chains, then back it up"
            )


def _add(archive: tarfile.TarFile, name: str, content: IO[bytes]) -> None:
    member = tarfile.TarInfo(name)
    member.size, member.mode = content.seek(0, io.SEEK_END), _mode_of(name)
    member.mtime = int(datetime.now(UTC).timestamp())
    content.seek(0)
    archive.addfile(member, content)


def _mode_of(name: str) -> int:
    is_secret = name.startswith(("keys/", "tokens/")) or name in ("tls/key.pem", "workers.key")
    return 0o600 if is_secret else 0o644


def _copy_chain(database: Path, copy: Path) -> int:
    """Copy one moment of a chain's database, which holds up no writer. Returns its height."""
    try:
        with (
            closing(sqlite3.connect(f"{database.resolve().as_uri()}?mode=ro", uri=True)) as source,
            closing(sqlite3.connect(copy, isolation_level=None)) as target,
        ):
            source.backup(target)
            if (verdict := target.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(verdict)
            lost = encode(Promises(amnesiac=True))
            target.execute("REPLACE INTO promises VALUES (1, ?)", (lost,))
            return int(target.execute("SELECT max(height) FROM results").fetchone()[0] or 0)
    except sqlite3.Error as error:
        raise InputError(f"cannot copy {database}: {error}") from None


def restore(source: IO[bytes], label: str, path: Path) -> Manifest:
    """Unpack into a new or empty folder, which stays empty unless the whole backup is sound."""
    with filling(path, "a restore overwrites nothing") as draft:
        staged = NodeFolder(draft)
        try:
            manifest = _unpack(source, staged.path)
            staged.config(), staged.genesis()
            _require_keys(staged)
        except (*_DAMAGE, InputError) as error:
            raise InputError(f"{label} is not a usable backup: {error}") from None
    return manifest


def _members(source: IO[bytes]) -> Iterator[tuple[str, IO[bytes]]]:
    with gzip.GzipFile("", "rb", fileobj=source) as zipped:
        with tarfile.open(fileobj=zipped, mode="r|") as archive:
            for member in archive:
                if not member.isfile() or (content := archive.extractfile(member)) is None:
                    raise InputError(f"{member.name!r} in it is not a plain file")
                yield member.name, content
        # The checksum is at the very end.
        while zipped.read(1 << 16):
            pass


def _unpack(source: IO[bytes], into: Path) -> Manifest:
    manifest, strays = None, []
    for name, content in _members(source):
        if name == _MANIFEST:
            text = content.read(1 << 20)
            require_format("it", msgspec.json.decode(text, type=Versioned).format, FORMAT)
            manifest = msgspec.json.decode(text, type=Manifest)
        elif _KEPT.fullmatch(name):
            _store(into / name, content, _mode_of(name))
        else:
            strays.append(name)
    if manifest is None:
        raise InputError(f"it has no {_MANIFEST}, so 'bcpfs backup' did not make it")
    if strays:
        raise InputError(f"{strays[0]!r} in it is no part of a node")
    for folder in [path for path in into.rglob("*") if path.is_dir()]:
        sync_folder(folder)
    return manifest


def _store(path: Path, content: IO[bytes], mode: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch(mode)
    with path.open("wb") as file:
        shutil.copyfileobj(content, file)
        file.flush()
        os.fsync(file.fileno())
