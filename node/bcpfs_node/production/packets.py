"""What one frame on a peer link holds: consensus messages, and transactions for the leader."""

from typing import Annotated

import msgspec

from bcpfs_consensus.messages import Message
from bcpfs_contracts.global_chain.calls import ClockReading
from bcpfs_ledger.blocks import Transaction
from bcpfs_ledger.encoding import Count, Name, Record
from bcpfs_ledger.keys import SignatureBytes


class Submit(Record, frozen=True, tag=100):
    """To the leader, an input. To anyone else, a plea to pass it on and see that it gets in."""

    transaction: Transaction


class Present(Record, frozen=True, tag=101):
    """Our O-DU is alive, but its slot had already closed: wait for us next time."""


class Vouch(Record, frozen=True, tag=102):
    """To the leader: we saw this operator report in time, and it was left out. Wait for it."""

    operator: Name


class Consent(Record, frozen=True, tag=103):
    """To the next protocol version. It goes only to peers whose release knows that version."""

    protocol: Count
    signature: SignatureBytes


class TimeOfDay(Record, frozen=True, tag=104):
    """From protocol version 2, on the global chain: what our clock reads."""

    reading: ClockReading


PeerMessage = Message | Submit | Present | Vouch | Consent | TimeOfDay


class Packet(Record, frozen=True, array_like=True):
    chain: Annotated[str, msgspec.Meta(max_length=64)]
    message: PeerMessage
