"""Receiving a whole state, for a replica that has diverged or whose next block nobody keeps."""

from bcpfs_consensus import finality
from bcpfs_consensus.core import Core, Download
from bcpfs_consensus.messages import FetchSnapshot, SnapshotChunk
from bcpfs_ledger.encoding import decode
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_ledger.machine import Snapshot

_SLOWEST_BYTES_PER_MS = 250
"""A source that drips slower than this runs out of time."""


def add_chunk(core: Core, source: str, download: Download, chunk: SnapshotChunk) -> bool:
    """Keep `chunk` if it is the next one, and ask for more. True once the snapshot is whole."""
    if chunk.offset != len(download.data):
        return False
    if chunk.offset and chunk.height != download.snapshot_height:
        return False
    download.snapshot_height = chunk.height
    download.data += chunk.data
    if len(download.data) >= chunk.size_bytes:
        return True
    download.ends_ms += len(chunk.data) / _SLOWEST_BYTES_PER_MS
    core.send(source, FetchSnapshot(chunk.height, len(download.data)))
    return False


def install(core: Core, data: bytes) -> None:
    try:
        snapshot = decode(data, Snapshot)
    except InputError as error:
        raise VerificationError(f"bad snapshot: {error}") from None
    if snapshot.certificate.result.height > core.tip.height:
        tip = snapshot.verified(core.tip.lineage, core.machine)
        core.out.writes.append(snapshot)
        core.diverged_at, core.halt = 0, None
        # The tail goes with the old state: kept, it would conflict and ask for a snapshot again.
        finality.move_to(core, tip)
        core.promise()
