"""Catching up: a replica that is behind pulls certified blocks, a bounded batch at a time.

The one who is behind asks, so nobody keeps a match index that a wiped disk could make wrong. Any
peer will do as a source, since every block comes with its certificate.
"""

from consensus import finality, snapshots
from consensus.core import Core, Download
from consensus.messages import MAX_FETCH_BLOCKS, MAX_FETCH_BYTES, Blocks, Fetch, FetchSnapshot
from ledger.certificates import Certificate


def note_height(core: Core, sender: str, height: int) -> None:
    core.peer(sender).height = height
    if height > core.tip.height:
        resume(core)


def learn_height(core: Core, sender: str, certificate: Certificate | None) -> None:
    """Use a certificate that came with a message. Often it is the one that the tail awaits."""
    if certificate is None or certificate.result.height <= core.tip.height:
        return
    if core.tail and core.tail.hash == certificate.result.block_hash and not core.diverged_at:
        finality.accept_certified(core, core.tail, certificate)
    note_height(core, sender, certificate.result.height)


def resume(core: Core) -> None:
    """Ask a peer that is ahead, unless a request is out. Peers that failed us come last."""
    if core.download is not None:
        return
    ahead = [name for name, peer in core.peers.items() if peer.height > core.tip.height]
    if not ahead:
        return
    source = min(ahead, key=lambda name: (core.peers[name].failed_ms, name == core.leader))
    core.download = Download(source, core.now_ms + core.timing.election_ms)
    wanted = core.tip.height + 1
    core.send(source, FetchSnapshot(wanted, 0) if core.diverged_at else Fetch(wanted))


def give_up(core: Core) -> None:
    assert core.download is not None
    peer = core.peer(core.download.peer)
    peer.failed_ms, peer.height = core.now_ms, 0
    core.download = None
    resume(core)


def tick(core: Core) -> None:
    if core.download is not None and core.now_ms >= core.download.ends_ms:
        give_up(core)
    resume(core)


def on_fetch(core: Core, sender: str, fetch: Fetch) -> None:
    if fetch.height > core.tip.height:
        return
    blocks = core.archive.certified_from(fetch.height, MAX_FETCH_BLOCKS, MAX_FETCH_BYTES)
    if blocks:
        core.send(sender, Blocks(tuple(blocks)))
    elif not core.out.writes:
        snapshots.on_fetch_snapshot(core, sender, FetchSnapshot(fetch.height, 0))
    else:
        # The block may be on its way to the archive. The empty answer makes the peer ask again.
        core.send(sender, Blocks(()))


def on_blocks(core: Core, sender: str, message: Blocks) -> None:
    if core.download is None or core.download.peer != sender:
        return
    before = core.tip.height
    for certified in message.blocks:
        if certified.block.height == core.tip.height + 1 and not core.diverged_at:
            finality.accept_certified(core, certified.block, certified.certificate)
    peer = core.peer(sender)
    # A source that feeds us nothing, or a trickle, gives way to the others.
    if len(message.blocks) < MAX_FETCH_BLOCKS and peer.height > core.tip.height:
        peer.failed_ms = core.now_ms
    core.download = None
    if core.tip.height > before:
        resume(core)
