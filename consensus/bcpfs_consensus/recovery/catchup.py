"""Catching up: a replica that is behind pulls certified blocks, a bounded batch at a time.

The one who is behind asks, so nobody keeps a match index that a wiped disk could make wrong. Any
peer will do as a source, since every block comes with its certificate. A claimed height may be a
lie, so a source that brings nothing within a heartbeat is joined by another, up to f + 1 of them.
"""

from bcpfs_consensus import finality
from bcpfs_consensus.core import Core, Download
from bcpfs_consensus.messages import Blocks, Fetch, FetchSnapshot, SnapshotChunk
from bcpfs_consensus.recovery import snapshots
from bcpfs_ledger.certificates import Certificate


def note_height(core: Core, sender: str, height: int) -> None:
    core.peers[sender].height = height
    if height > core.tip.height:
        _resume(core)


def learn_height(core: Core, sender: str, certificate: Certificate | None) -> None:
    """Use a certificate that came with a message. Often it is the one that the tail awaits."""
    if certificate is None or certificate.result.height <= core.tip.height:
        return
    if core.tail and core.tail.hash == certificate.result.block_hash and not core.diverged_at:
        finality.accept_certified(core, core.tail, certificate)
    note_height(core, sender, certificate.result.height)


def _resume(core: Core) -> None:
    """Ask one more peer that is ahead, if it is time. Peers that failed us come last."""
    peers = core.peers
    ahead = [
        name for name, peer in peers.items() if peer.height > core.tip.height and not peer.download
    ]
    # A release that lacks a chain's rules could not read its state either, and would blame peers.
    if not ahead or (core.halt is not None and core.halt.is_outdated):
        return
    asked = sum(peer.download is not None for peer in peers.values())
    if not asked or (core.now_ms >= core.hedge_due_ms and asked <= core.validators.faults):
        _ask(core, min(ahead, key=lambda name: (peers[name].failed_ms, name == core.leader)))


def _ask(core: Core, source: str) -> None:
    wanted = core.tip.height + 1
    core.peers[source].download = Download(wanted, core.now_ms + core.timing.election_ms)
    core.hedge_due_ms = core.now_ms + core.timing.heartbeat_ms
    core.send_early((source,), FetchSnapshot(wanted, 0) if core.diverged_at else Fetch(wanted))


def give_up(core: Core, source: str) -> None:
    """Forget what `source` has claimed, until it claims it again."""
    peer = core.peers[source]
    peer.failed_ms, peer.height, peer.download = core.now_ms, 0, None


def tick(core: Core) -> None:
    for name, peer in core.peers.items():
        if peer.download and (
            core.now_ms >= peer.download.ends_ms or _is_moot(core, peer.download)
        ):
            give_up(core, name)
    _resume(core)


def _is_moot(core: Core, download: Download) -> bool:
    """We have moved on without this snapshot, and only as many as could lie say we are behind."""
    if not download.data or core.tip.height < download.from_height:
        return False
    ahead = sum(peer.height > core.tip.height for peer in core.peers.values())
    return ahead <= core.validators.faults


def on_blocks(core: Core, sender: str, message: Blocks) -> None:
    before = core.tip.height
    for certified in message.blocks:
        if certified.block.height == core.tip.height + 1 and not core.diverged_at:
            finality.accept_certified(core, certified.block, certified.certificate)
    _answered(core, sender, before)


def on_chunk(core: Core, sender: str, chunk: SnapshotChunk) -> None:
    before, download = core.tip.height, core.peers[sender].download
    if download is not None and snapshots.add_chunk(core, sender, download, chunk):
        snapshots.install(core, bytes(download.data))
        _answered(core, sender, before)


def _answered(core: Core, source: str, height_before: int) -> None:
    peer = core.peers[source]
    peer.download = None
    if peer.height > core.tip.height > height_before:
        _ask(core, source)
    elif peer.height > core.tip.height:
        peer.failed_ms = core.now_ms
