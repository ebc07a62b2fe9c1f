"""Writing a chain's old blocks to an archive, before they are pruned.

ARCHIVE/genesis.json
ARCHIVE/global.lasting              as in the data folder
ARCHIVE/CHAIN/FIRST-LAST.msgpack    a stream: one header, its snapshots, and its blocks in order
"""

import logging
import re
import sqlite3
from collections.abc import Iterable
from pathlib import Path

from bcpfs_contracts.common.genesis import GLOBAL, Genesis
from bcpfs_contracts.global_chain.events import EpochAnchored
from bcpfs_ledger.blocks import Block
from bcpfs_ledger.certificates import Certificate
from bcpfs_ledger.encoding import Count, Hash, Name, Record, decode, encode
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.machine import Snapshot
from bcpfs_node.credentials import read_genesis
from bcpfs_node.files import make_folder, replacing, sync_folder, write_atomically
from bcpfs_node.storage import retained
from bcpfs_node.storage.store import Store
from bcpfs_node.storage.tags import is_a

log = logging.getLogger(__name__)

FORMAT = 1
_SEGMENT_BYTES = 8 << 20
"""A segment ends with the block that takes it past this."""
_SEGMENT_NAME = re.compile(r"([0-9]{16})-([0-9]{16})\.msgpack")


class ArchiveEntry(Record, frozen=True, tag_field="record"):
    """One object of the stream."""


class Settled(Record, frozen=True):
    """The epochs of one region that a segment of the global chain pays for."""

    region: Name
    first_epoch: Count
    last_epoch: Count
    earliest_s: int
    latest_s: int


class Header(ArchiveEntry, frozen=True, tag="header"):
    format: int
    chain: Name
    chain_id: Hash
    first_height: Count
    last_height: Count
    continues: bool
    """Whether the block below was archived too. If not, the node never held it, or pruned it."""
    snapshots: tuple[Count, ...]
    settled: tuple[Settled, ...]


class ArchivedSnapshot(ArchiveEntry, frozen=True, tag="snapshot"):
    snapshot: Snapshot


class ArchivedBlock(ArchiveEntry, frozen=True, tag="block"):
    block: Block
    certificate: Certificate
    events: list[bytes]


def segments_in(folder: Path) -> list[tuple[int, int, Path]]:
    """Each with its first and last height, lowest first."""
    names = ((_SEGMENT_NAME.fullmatch(path.name), path) for path in folder.glob("*.msgpack"))
    return sorted((int(name[1]), int(name[2]), path) for name, path in names if name)


def prepare(folder: Path, genesis: Genesis) -> None:
    try:
        make_folder(folder)
        if not (folder / "genesis.json").exists():
            write_atomically(folder / "genesis.json", genesis.to_json())
    except OSError as error:
        raise InputError(f"cannot use {folder} as the archive: {error.strerror}") from None
    if read_genesis(folder / "genesis.json").network_id != genesis.network_id:
        raise InputError(f"{folder} is the archive of another network")


class ArchiveWriter:
    def __init__(self, archive: Path, chain: str, chain_id: bytes) -> None:
        self._folder, self._chain, self._chain_id = archive / chain, chain, chain_id
        self._height: int | None = None
        self.written_bytes = 0

    def keep(self, store: Store, through_height: int) -> int:
        """Write one more segment. Returns the height up to which nothing is left to write."""
        # An archive whose volume has gone must not be made anew on the disk below it.
        if not self._folder.with_name("genesis.json").exists():
            raise OSError(f"the archive {self._folder.parent} is gone")
        if self._height is None:
            for draft in self._folder.glob("*.msgpack.tmp"):
                draft.unlink()
            self._height = max((last for _, last, _ in segments_in(self._folder)), default=0)
        if self._chain == GLOBAL:
            retained.add(self._folder.parent, retained.read(store.path.parent))
        first = store.first_height(above=self._height)
        if first is None or first > through_height:
            return through_height
        blocks, epochs = _read(store, first, through_height)
        if blocks:
            self._write(store, first, blocks, epochs)
        self._height = first + max(len(blocks), 1) - 1
        return self._height

    def _write(
        self, store: Store, first: int, blocks: list[bytes], epochs: list[EpochAnchored]
    ) -> None:
        last, snapshots = first + len(blocks) - 1, {}
        for height in (h for h in store.snapshots.heights() if first - 1 <= h <= last):
            try:
                snapshots[height] = encode(ArchivedSnapshot(store.snapshots.read(height)))
            except InputError as error:
                log.error("not archiving %s: %s", store.snapshots.path(height), error)
        header = Header(
            format=FORMAT,
            chain=self._chain,
            chain_id=self._chain_id,
            first_height=first,
            last_height=last,
            continues=self._height == first - 1,
            snapshots=tuple(snapshots),
            settled=settled_by(epochs),
        )
        if not self._folder.is_dir():
            self._folder.mkdir()
            sync_folder(self._folder.parent)
        with replacing(self._folder / f"{first:016}-{last:016}.msgpack") as file:
            file.writelines([encode(header), *snapshots.values(), *blocks])
            size_bytes = file.tell()
        self.written_bytes += size_bytes


def _read(store: Store, first: int, last: int) -> tuple[list[bytes], list[EpochAnchored]]:
    """Up to a gap or a damaged block."""
    blocks, epochs, size_bytes = [], [], 0
    for height in range(first, last + 1):
        try:
            block, receipt = store.block(height), store.outcome(height)
            if block is None or receipt is None:
                break
            epochs += epochs_in(receipt.events)
        except (InputError, sqlite3.DatabaseError) as error:
            if isinstance(error, sqlite3.OperationalError):
                raise
            log.error("%s is damaged at height %d: %s", store.path, height, error)
            break
        blocks.append(encode(ArchivedBlock(block, receipt.certificate, receipt.events)))
        if (size_bytes := size_bytes + len(blocks[-1])) >= _SEGMENT_BYTES:
            break
    return blocks, epochs


def epochs_in(events: Iterable[bytes]) -> list[EpochAnchored]:
    return [decode(event, EpochAnchored) for event in events if is_a(event, EpochAnchored)]


def settled_by(epochs: Iterable[EpochAnchored]) -> tuple[Settled, ...]:
    by_region: dict[str, list[EpochAnchored]] = {}
    for epoch in epochs:
        by_region.setdefault(epoch.region, []).append(epoch)
    times = {region: [one.time_s for one in own] for region, own in by_region.items()}
    return tuple(
        Settled(region, own[0].epoch, own[-1].epoch, min(times[region]), max(times[region]))
        for region, own in by_region.items()
    )
