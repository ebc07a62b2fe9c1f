"""A disk that keeps what was synced, and of the rest only as much as a crash happens to spare."""

from dataclasses import dataclass, field, replace

from bcpfs_consensus.outbox import Certified, Promises
from bcpfs_ledger.blocks import Block
from bcpfs_ledger.certificates import CertifiedBlock
from bcpfs_ledger.machine import Tip
from tests.consensus.toy import MACHINE


@dataclass
class Image:
    """A chain as stored: its tip, the blocks still retained, the tail and the promises."""

    tip: Tip
    retained: int
    blocks: dict[int, CertifiedBlock] = field(default_factory=dict)
    tail: Block | None = None
    promises: Promises = field(default_factory=Promises)

    def copy(self):
        return replace(self, blocks=dict(self.blocks))

    def store(self, outbox):
        for write in outbox.writes:
            if isinstance(write, Block):
                self.tail = write
            elif isinstance(write, Certified):
                assert self.tail.hash == write.certificate.result.block_hash, "block never written"
                self.tip = self.tip.advanced(write.execution.state, write.certificate)
                self.blocks[self.tip.height] = CertifiedBlock(self.tail, write.certificate)
                self.blocks.pop(self.tip.height - self.retained, None)
            else:
                self.tip = write.verified(self.tip.lineage, MACHINE)
                self.blocks.clear()
        if outbox.promises is not None:
            self.promises = outbox.promises


class Disk:
    def __init__(self, image):
        self.synced, self.cached = image, image.copy()
        self.unsynced = []

    def write(self, outbox):
        self.cached.store(outbox)
        self.unsynced.append(outbox)

    def sync(self, count):
        for outbox in self.unsynced[:count]:
            self.synced.store(outbox)
        del self.unsynced[:count]

    def crash(self, spared):
        self.sync(spared)
        self.cached, self.unsynced = self.synced.copy(), []

    def certified_from(self, height, max_blocks, max_bytes):
        found, size_bytes = [], 0
        while len(found) < max_blocks and size_bytes < max_bytes:
            certified = self.cached.blocks.get(height + len(found))
            if certified is None:
                break
            found.append(certified)
            size_bytes += certified.block.size_bytes
        return found
