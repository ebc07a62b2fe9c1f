"""Sending and installing a whole state, for a replica whose next block nobody keeps any more."""

from consensus import finality
from consensus.core import Core
from consensus.messages import SNAPSHOT_CHUNK_BYTES, FetchSnapshot, SnapshotChunk
from ledger.encoding import decode, encode
from ledger.errors import InputError, VerificationError
from ledger.machine import Snapshot

_OFFER_KEPT_MS = 5_000
_SLOWEST_BYTES_PER_MS = 250
"""A source that drips slower than this runs out of time, and another is asked."""


def on_fetch_snapshot(core: Core, sender: str, fetch: FetchSnapshot) -> None:
    if fetch.offset == 0 and (core.offer is None or core.offer[0] < fetch.height):
        if core.tip.certificate is None or core.tip.height < fetch.height:
            return
        core.offer = (core.tip.height, core.now_ms, encode(Snapshot.of(core.tip)))
    if core.offer is None:
        return
    height, _, data = core.offer
    if fetch.offset < len(data) and (fetch.offset == 0 or fetch.height == height):
        core.offer = (height, core.now_ms, data)
        chunk = data[fetch.offset : fetch.offset + SNAPSHOT_CHUNK_BYTES]
        core.send(sender, SnapshotChunk(height, fetch.offset, len(data), chunk))


def on_chunk(core: Core, sender: str, chunk: SnapshotChunk) -> None:
    download = core.download
    if download is None or download.peer != sender or chunk.offset != len(download.data):
        return
    if chunk.offset and chunk.height != download.snapshot_height:
        return
    download.snapshot_height = chunk.height
    download.data += chunk.data
    if len(download.data) < chunk.size_bytes:
        download.ends_ms += len(chunk.data) / _SLOWEST_BYTES_PER_MS
        core.send(sender, FetchSnapshot(chunk.height, len(download.data)))
        return
    try:
        snapshot = decode(bytes(download.data), Snapshot)
    except InputError as error:
        raise VerificationError(f"bad snapshot: {error}") from None
    if snapshot.certificate.result.height > core.tip.height:
        tip = snapshot.verified(core.tip.lineage, core.restore)
        core.out.writes.append(snapshot)
        core.diverged_at = 0
        # The tail goes with the old state: kept, it would conflict and ask for a snapshot again.
        finality.move_to(core, tip)
        core.promise()
    else:
        core.peer(sender).failed_ms = core.now_ms
    core.download = None


def tick(core: Core) -> None:
    if core.offer is not None and core.now_ms - core.offer[1] > _OFFER_KEPT_MS:
        core.offer = None
