"""Attacks on a peer's time: frames that mean nothing, and requests that cost much."""

from collections.abc import Sequence

from bcpfs.chaos.attacks.base import Attack
from bcpfs_consensus import messages as m
from bcpfs_ledger.encoding import encode
from bcpfs_node.production.packets import Packet, PeerMessage

_FLOOD_FRAMES = 50
"""To each peer with each tick: 2,500 a second."""
_MALFORMED = (
    b"\xc1",  # no msgpack value starts so
    b"\x91" * 10_000,  # arrays within arrays
    b"\xdd\xff\xff\xff\xff",  # four billion items, none of them there
    b"\x92\xa2\xff\xfe\x80",  # a name that is not UTF-8
)


class Garbage(Attack):
    """Flips a bit in everything that it sends, and adds frames that are no message at all."""

    def alter(self, peer: str, message: PeerMessage) -> Sequence[PeerMessage]:
        frame = bytearray(encode(Packet(self.chain.name, message)))
        frame[self.random.randrange(len(frame))] ^= 1 << self.random.randrange(8)
        self.count()
        self.insider.send_frame(peer, bytes(frame))
        return []

    def act(self) -> None:
        for peer in self.core.others:
            frame = self.random.choice([*_MALFORMED, self.random.randbytes(10_000)])
            self.count()
            self.insider.send_frame(peer, frame)


class Flood(Attack):
    """Keeps asking for blocks, snapshots and statuses, all in well-formed requests."""

    def tick(self) -> None:
        super().tick()
        height = self.core.tip.height
        for _ in range(_FLOOD_FRAMES):
            start = self.random.randint(1, max(height, 1))
            requests: list[PeerMessage] = [
                m.Fetch(start),
                m.FetchSnapshot(start, 0),
                m.Probe(start),
            ]
            self.count()
            self.tell(self.core.others, self.random.choice(requests))
