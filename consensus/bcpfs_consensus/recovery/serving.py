"""Answering peers that are behind, at a pace that none of them can raise.

A request of a few bytes costs a read of the archive or a dump of the whole state. So each answer
is charged to its peer as time, and a peer that has spent its time waits, with one request kept.
One that goes on asking far faster than it is answered is flooding us, which is an offence.
"""

from bcpfs_consensus.core import Core, EncodedSnapshot, Peer
from bcpfs_consensus.messages import (
    MAX_FETCH_BLOCKS,
    MAX_FETCH_BYTES,
    SNAPSHOT_CHUNK_BYTES,
    Blocks,
    Fetch,
    FetchSnapshot,
    Probe,
    SnapshotChunk,
)
from bcpfs_consensus.recovery import amnesia
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.errors import VerificationError
from bcpfs_ledger.machine import Snapshot

ANSWER_MS = 10
"""The least that an answer is charged."""
BURST_MS = 100
SERVED_BYTES_PER_MS = 8_000
DUMPED_BYTES_PER_MS = 2_000
"""Spaces the dumps of a large state, for all peers together."""
_OFFER_KEPT_MS = 5_000
_ASK_MS = 2
_ASKS_AT_ONCE = 500
"""Far above what an honest peer asks, even when a link that was cut delivers it all together."""


def _count_request(core: Core, sender: str) -> None:
    """A flood stays an offence while it lasts, so that the host stops even reading it."""
    peer = core.peers[sender]
    is_ignored = core.now_ms < peer.ignored_until_ms
    if not is_ignored and peer.asked_until_ms > core.now_ms + _ASKS_AT_ONCE * _ASK_MS:
        is_ignored, peer.ignored_until_ms = True, core.now_ms + core.timing.shun_ms
    if is_ignored:
        raise VerificationError("a flood of requests")
    peer.asked_until_ms = max(peer.asked_until_ms, core.now_ms) + _ASK_MS


def on_probe(core: Core, sender: str, probe: Probe) -> None:
    _count_request(core, sender)
    if probe.nonce:
        amnesia.answer(core, sender, probe)
    else:
        core.tell_status(sender)


def on_request(core: Core, sender: str, request: Fetch | FetchSnapshot) -> None:
    _count_request(core, sender)
    if request.height <= core.tip.height + 1:
        core.peers[sender].request = request
        _serve(core, sender)


def tick(core: Core) -> None:
    for name, peer in core.peers.items():
        if peer.request is not None:
            _serve(core, name)
        if peer.offer and core.now_ms - peer.offer.used_ms > _OFFER_KEPT_MS:
            peer.offer = None
    if core.offer and core.now_ms - core.offer.used_ms > _OFFER_KEPT_MS:
        core.offer = None


def _serve(core: Core, name: str) -> None:
    peer = core.peers[name]
    if peer.request is None or peer.request.height > core.tip.height:
        return
    if peer.served_until_ms > core.now_ms + BURST_MS:
        return
    request, peer.request = peer.request, None
    if isinstance(request, Fetch):
        size_bytes = _send_blocks(core, name, request)
    else:
        size_bytes = _send_chunk(core, name, request)
    cost_ms = max(ANSWER_MS, size_bytes / SERVED_BYTES_PER_MS)
    peer.served_until_ms = max(peer.served_until_ms, core.now_ms) + cost_ms


def _send_blocks(core: Core, name: str, fetch: Fetch) -> int:
    blocks = core.archive.certified_from(fetch.height, MAX_FETCH_BLOCKS, MAX_FETCH_BYTES)
    if blocks:
        core.send(name, Blocks(tuple(blocks)))
    elif core.out.writes:
        # The block may be on its way to the archive.
        core.peers[name].request = fetch
    else:
        return _send_chunk(core, name, FetchSnapshot(fetch.height, 0))
    return sum(certified.block.size_bytes for certified in blocks)


def _send_chunk(core: Core, name: str, fetch: FetchSnapshot) -> int:
    peer = core.peers[name]
    if fetch.offset == 0:
        _choose_offer(core, peer, fetch)
    offer = peer.offer
    if offer is None or fetch.offset >= len(offer.data):
        return 0
    if fetch.offset and fetch.height != offer.height:
        return 0
    offer.used_ms = core.now_ms
    chunk = offer.data[fetch.offset : fetch.offset + SNAPSHOT_CHUNK_BYTES]
    core.send(name, SnapshotChunk(offer.height, fetch.offset, len(offer.data), chunk))
    return len(chunk)


def _choose_offer(core: Core, peer: Peer, fetch: FetchSnapshot) -> None:
    """Each peer holds on to its own, so that another's request cannot spoil its download."""
    is_outdated = core.offer is None or core.offer.height < core.tip.height
    is_sound = core.tip.certificate is not None and not core.diverged_at
    if is_outdated and is_sound and core.now_ms >= core.dump_due_ms:
        core.offer = EncodedSnapshot(core.tip.height, encode(Snapshot.of(core.tip)), core.now_ms)
        pause_ms = max(2 * core.timing.heartbeat_ms, len(core.offer.data) / DUMPED_BYTES_PER_MS)
        core.dump_due_ms = core.now_ms + pause_ms
    if core.offer is not None and core.offer.height >= fetch.height:
        peer.offer = core.offer
    else:
        peer.offer, peer.request = None, fetch
