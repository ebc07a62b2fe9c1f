"""What is known of one process at the other end: where it is, and the state of the link to it."""

import asyncio
from dataclasses import dataclass, field

from bcpfs_node.links.credit import Credit
from bcpfs_node.links.wire import Wire


@dataclass(frozen=True)
class Member:
    address: str
    keys: frozenset[bytes]


@dataclass
class PeerLink:
    member: Member
    credit: Credit
    dialling: asyncio.Task[None] | None = None
    wake: asyncio.Event = field(default_factory=asyncio.Event)
    outbound: Wire | None = None
    inbound: Wire | None = None
    proved: set[bytes] = field(default_factory=set)
    process: bytes = b""
    """Of the inbound connection."""
    was_lost: bool = False
    two_way_ms: float = 0
    """When the link last worked both ways, or neither."""
    trouble: str | None = None
    """Why it does not work, if that takes a person to mend."""
    heard_ms: float = 0

    def close(self) -> None:
        for wire in (self.inbound, self.outbound):
            if wire is not None:
                wire.close()
