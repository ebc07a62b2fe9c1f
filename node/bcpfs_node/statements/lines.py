"""The lines of a statement in one block of the global chain."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta

from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.global_chain.events import EpochAnchored, PaymentProcessed
from bcpfs_ledger.encoding import decode
from bcpfs_node.chains import history
from bcpfs_node.schema.statements import Availability, Line, Selection
from bcpfs_node.storage.store import Receipt

_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def time_of(epoch: EpochAnchored) -> datetime:
    return _UNIX_EPOCH + timedelta(seconds=epoch.time_s)


def payments_after(receipt: Receipt, start: int) -> Iterator[tuple[int, PaymentProcessed]]:
    """Those of the epoch whose `EpochAnchored` is at `start`, each with its place in the block."""
    for index, encoded in enumerate(receipt.events[start + 1 :], start + 1):
        if not history.is_a(encoded, PaymentProcessed):
            return
        yield index, decode(encoded, PaymentProcessed)


def _is_selected(wanted: Selection, epoch: EpochAnchored) -> bool:
    return (
        wanted.region in (None, epoch.region)
        and (wanted.from_epoch is None or epoch.epoch >= wanted.from_epoch)
        and (wanted.to_epoch is None or epoch.epoch <= wanted.to_epoch)
        and (wanted.since is None or time_of(epoch) >= wanted.since)
        and (wanted.until is None or time_of(epoch) < wanted.until)
    )


def lines_in(
    receipt: Receipt,
    wanted: Selection,
    slot_ms: int,
    holding: Callable[[EpochAnchored], Availability],
) -> Iterator[Line]:
    for start, epoch in history.events_in(receipt, EpochAnchored):
        if not _is_selected(wanted, epoch):
            continue
        time, blocks = time_of(epoch), holding(epoch)
        for index, paid in payments_after(receipt, start):
            is_party = wanted.operator in (None, paid.operator, paid.home)
            if is_party and wanted.user in (None, paid.user):
                yield _line(f"{receipt.height}L{index}", time, paid, slot_ms, blocks)


def _line(
    name: str, time: datetime, paid: PaymentProcessed, slot_ms: int, blocks: Availability
) -> Line:
    airtime_ppm = paid.airtime_ppm or paid.slots * WHOLE_PPM
    airtime_ns = airtime_ppm * slot_ms
    return Line(
        name,
        time,
        paid.region,
        paid.epoch,
        paid.user,
        paid.home,
        paid.operator,
        paid.price,
        paid.bandwidth_hz,
        paid.slots,
        -(-airtime_ns // 10**6),
        paid.cost,
        paid.granted_bits,
        paid.delivered_bits,
        10**9 * paid.granted_bits // airtime_ns,
        10**9 * paid.delivered_bits // airtime_ns,
        blocks,
        airtime_ppm,
        paid.waived,
        paid.borne_by_home,
    )
