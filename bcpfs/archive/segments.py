"""One chain of an archive. Only a few segments are in memory at a time, and none is believed."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import msgpack

from bcpfs_ledger.blocks import Block
from bcpfs_ledger.encoding import Versioned, decode, require_format
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.machine import Snapshot
from bcpfs_node.storage.archive import FORMAT, ArchivedBlock, ArchivedSnapshot, Header, segments_in
from bcpfs_node.storage.store import Receipt

_MAX_HEADER_BYTES = 1 << 20
_MAX_SEGMENT_BYTES = 1 << 30


def is_archive(folder: Path) -> bool:
    """A cluster's folder has a genesis file too, but nodes beside it."""
    has_nodes = (folder / "node.toml").exists() or any(folder.glob("*/node.toml"))
    return (folder / "genesis.json").is_file() and not has_nodes


def chains_in(archive: Path) -> set[str]:
    return {path.name for path in archive.iterdir() if path.is_dir() and segments_in(path)}


def _objects(content: bytes) -> Iterator[bytes]:
    unpacker, start = msgpack.Unpacker(max_buffer_size=_MAX_SEGMENT_BYTES), 0
    try:
        unpacker.feed(content)
        while start < len(content):
            unpacker.skip()
            yield content[start : (start := unpacker.tell())]
    except (msgpack.UnpackException, ValueError):
        raise InputError(f"it is cut short, or is not msgpack, at byte {start}") from None


@dataclass(frozen=True)
class Segment:
    first: int
    last: int
    path: Path
    chain_id: bytes

    @cached_property
    def header(self) -> Header:
        with self.path.open("rb") as file:
            start = file.read(_MAX_HEADER_BYTES)
        try:
            encoded = next(_objects(start), b"")
            require_format("it", decode(encoded, Versioned).format, FORMAT)
            header = decode(encoded, Header)
            if header.chain_id != self.chain_id:
                raise InputError("it is of another chain or network")
            if (header.first_height, header.last_height) != (self.first, self.last):
                raise InputError(f"it holds {header.first_height} to {header.last_height}")
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        return header


@lru_cache(maxsize=4)
def _entries(segment: Segment) -> list[bytes]:
    """Its snapshots, then its blocks."""
    expected = len(segment.header.snapshots) + segment.last - segment.first + 1
    try:
        if segment.path.stat().st_size > _MAX_SEGMENT_BYTES:
            raise InputError(f"it is over {_MAX_SEGMENT_BYTES} bytes")
        entries = list(_objects(segment.path.read_bytes()))[1:]
        if len(entries) != expected:
            raise InputError(f"it has {len(entries)} records, not {expected}")
    except InputError as error:
        raise InputError(f"{segment.path}: {error}") from None
    return entries


class ArchivedSnapshots:
    def __init__(self, segments: list[Segment]) -> None:
        self._segments = segments

    @cached_property
    def _places(self) -> dict[int, tuple[Segment, int]]:
        places: dict[int, tuple[Segment, int]] = {}
        for segment in self._segments:
            # Past a lost segment, a snapshot would hide the loss. The oldest may be thrown away.
            is_start = segment is self._segments[0] or not segment.header.continues
            for place, height in enumerate(segment.header.snapshots):
                if is_start or height >= segment.first:
                    places.setdefault(height, (segment, place))
        return places

    def heights(self) -> list[int]:
        return sorted(self._places)

    def path(self, height: int) -> Path:
        return self._places[height][0].path

    def read(self, height: int) -> Snapshot:
        segment, place = self._places[height]
        return decode(_entries(segment)[place], ArchivedSnapshot).snapshot


class ArchivedChain:
    def __init__(self, archive: Path, chain: str, chain_id: bytes) -> None:
        self.segments: list[Segment] = []
        for first, last, path in segments_in(archive / chain):
            # A node that was restored may have written a stretch twice.
            if first <= last and last > self.last_height():
                self.segments.append(Segment(first, last, path, chain_id))
        self.snapshots = ArchivedSnapshots(self.segments)

    def last_height(self) -> int:
        return self.segments[-1].last if self.segments else 0

    def _reaching(self, height: int) -> Segment | None:
        """The first segment that goes as far."""
        place = bisect_right(self.segments, height - 1, key=lambda segment: segment.last)
        return self.segments[place] if place < len(self.segments) else None

    def first_height(self, above: int = 0) -> int | None:
        segment = self._reaching(above + 1)
        return max(segment.first, above + 1) if segment else None

    def _entry(self, height: int) -> ArchivedBlock | None:
        segment = self._reaching(height)
        if segment is None or segment.first > height:
            return None
        encoded = _entries(segment)[height - segment.last - 1]
        try:
            return decode(encoded, ArchivedBlock)
        except InputError as error:
            raise InputError(f"{segment.path}, height {height}: {error}") from None

    def block(self, height: int) -> Block | None:
        entry = self._entry(height)
        return entry.block if entry else None

    def outcome(self, height: int) -> Receipt | None:
        entry = self._entry(height)
        return Receipt(entry.certificate, entry.events) if entry else None

    def newest_snapshot(self) -> Snapshot | None:
        for segment in reversed(self.segments):
            if count := len(segment.header.snapshots):
                return decode(_entries(segment)[count - 1], ArchivedSnapshot).snapshot
        return None

    def promises(self) -> None:
        """An archive signs nothing."""
