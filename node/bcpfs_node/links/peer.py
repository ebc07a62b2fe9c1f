"""What is known of one peer process: where it is, its link, and how much time it may take."""

import asyncio
from dataclasses import dataclass, field
from time import monotonic

from bcpfs_node.links.releases import Release
from bcpfs_node.links.wire import Wire

_SHARE = 0.3
"""An honest leader takes far less."""
BURST_S = 0.1


@dataclass(slots=True)
class Credit:
    """How much of this process's time a peer may take. An operator's processes share one."""

    left_s: float = BURST_S
    _counted_at_s: float = 0

    def charge(self, cost_s: float) -> float:
        """Returns for how long the peer must now go unheard, if that is above zero."""
        now_s = monotonic()
        earned_s = (now_s - self._counted_at_s) * _SHARE
        self.left_s, self._counted_at_s = min(self.left_s + earned_s, BURST_S) - cost_s, now_s
        return -self.left_s / _SHARE


@dataclass(frozen=True)
class PeerContact:
    address: str
    keys: frozenset[bytes]


@dataclass
class PeerLink:
    member: PeerContact
    credit: Credit
    dialling: asyncio.Task[None] | None = None
    wake: asyncio.Event = field(default_factory=asyncio.Event)
    outbound: Wire | None = None
    inbound: Wire | None = None
    proved: set[bytes] = field(default_factory=set)
    process: bytes = b""
    """Of the inbound connection."""
    release: Release | None = None
    """As it last said. None until it has called."""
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
