"""The record of service on an edge chain: grants awaiting confirmation, and the open epoch.

A grant is billed when its O-DU confirms it. Confirming removes it from the open grants, so it can
happen once; a grant that came too late is never confirmed, and drops out.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from msgspec.structs import astuple, replace

from bcpfs_contracts.common.events import (
    AirtimeTotal,
    Delivered,
    EpochClosed,
    Served,
    ServiceTotal,
    Usage,
)
from bcpfs_contracts.common.limits import MAX_SERVED_USERS
from bcpfs_contracts.common.transactions import Delivery
from bcpfs_ledger import merkle
from bcpfs_ledger.encoding import Record, digest, encode

OPEN_GRANTS_KEPT = 32
"""For each operator. A confirmation that comes more grants late than this is ignored."""

MAX_EPOCH_DELIVERIES = 4096
"""An epoch closes early at this many, so that its summary always fits in one call."""
_MAX_EPOCH_USAGES = 1 << 16
"""The same, so that an open epoch stays small."""

OpenGrants = dict[str, tuple[Delivered, ...]]
"""By operator: each grant as the event that it becomes if it is delivered in full."""


def open_grant(grants: OpenGrants, grant: Delivered) -> None:
    grants[grant.operator] = (*grants.get(grant.operator, ())[1 - OPEN_GRANTS_KEPT :], grant)


def confirm(grants: OpenGrants, operator: str, deliveries: Iterable[Delivery]) -> list[Delivered]:
    """Close the operator's grants that it has served. Other slots, and repeats, are ignored."""
    bits, kept, closed = dict(map(astuple, deliveries)), [], []
    for grant in grants.get(operator, ()) if bits else ():
        if grant.slot in bits:
            closed.append(replace(grant, delivered_bits=min(bits[grant.slot], grant.granted_bits)))
        else:
            kept.append(grant)
    if closed:
        grants[operator] = tuple(kept)
    return closed


_Line = tuple[str, str, str, int, int]
"""An operator, a user and its home, a price and a bandwidth."""


class EpochRecord(Record, frozen=True):
    """An open epoch, as stored."""

    number: int
    first_height: int
    slots: int
    blocks: tuple[tuple[bytes, tuple[Delivered | Served, ...]], ...]


@dataclass(frozen=True, slots=True)
class Epoch:
    """The blocks since the last summary, with a running hash, so a block costs only its own."""

    record: EpochRecord
    hash: bytes
    deliveries: int = 0
    usages: int = 0
    lines: frozenset[_Line] = frozenset()
    """The totals that its `Served` events will make."""

    @classmethod
    def opened(cls, number: int, first_height: int) -> "Epoch":
        record = EpochRecord(number, first_height, 0, ())
        return cls(record, digest(b"epoch", encode(record)))

    @classmethod
    def restored(cls, record: EpochRecord) -> "Epoch":
        epoch = cls.opened(record.number, record.first_height)
        running = epoch.hash
        for entry in record.blocks:
            running = digest(b"epoch", running, encode(entry))
        return epoch._with(record, running, [one for _, billed in record.blocks for one in billed])

    def _with(
        self, record: EpochRecord, hash: bytes, billed: Sequence[Delivered | Served]
    ) -> "Epoch":
        lines = [_line(one, usage) for one in billed if type(one) is Served for usage in one.users]
        known = self.lines if self.lines.issuperset(lines) else self.lines.union(lines)
        return Epoch(record, hash, self.deliveries + len(billed), self.usages + len(lines), known)

    @property
    def room_lines(self) -> int:
        """For the next block's `Served` events. An empty epoch has room for any one of them."""
        return MAX_SERVED_USERS - len(self.lines)

    @property
    def is_full(self) -> bool:
        most = max(self.deliveries, len(self.lines))
        return most >= MAX_EPOCH_DELIVERIES or self.usages >= _MAX_EPOCH_USAGES

    @property
    def has_service(self) -> bool:
        return self.record.slots > 0 or self.deliveries > 0

    def extended(
        self, block_hash: bytes, slots: int, billed: Iterable[Delivered | Served]
    ) -> "Epoch":
        old, entry = self.record, (block_hash, tuple(billed))
        record = EpochRecord(old.number, old.first_height, old.slots + slots, (*old.blocks, entry))
        return self._with(record, digest(b"epoch", self.hash, encode(entry)), entry[1])

    def summary(self, slot_ms: int) -> EpochClosed:
        record = self.record
        whole: dict[_Line, list[tuple[int, ...]]] = {}
        parts: dict[_Line, list[tuple[int, ...]]] = {}
        for one in [one for _, billed in record.blocks for one in billed]:
            if isinstance(one, Delivered):
                row = (1, one.granted_bits, one.delivered_bits)
                whole.setdefault(_line(one, one), []).append(row)
                continue
            for usage in one.users:
                part = (1, usage.granted_bits, usage.delivered_bits, usage.airtime_ppm)
                parts.setdefault(_line(one, usage), []).append(part)
        return EpochClosed(
            epoch=record.number,
            first_height=record.first_height,
            last_height=record.first_height + len(record.blocks) - 1,
            blocks_root=merkle.root([block_hash for block_hash, _ in record.blocks]),
            slots=record.slots,
            slot_ms=slot_ms,
            service=tuple(ServiceTotal(*line, *_sums(whole[line])) for line in sorted(whole)),
            airtime=tuple(AirtimeTotal(*line, *_sums(parts[line])) for line in sorted(parts)),
        )


def _line(event: Delivered | Served, whose: Delivered | Usage) -> _Line:
    return (event.operator, whose.user, whose.home, event.price, event.bandwidth_hz)


def _sums(rows: list[tuple[int, ...]]) -> list[int]:
    return list(map(sum, zip(*rows, strict=True)))
