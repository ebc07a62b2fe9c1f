"""The status reporting contract (the paper's Algorithm 2): is a report fresh, and is it sound?"""

from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import Struct

from bcpfs_contracts.arithmetic.logarithm import Flags, Ints
from bcpfs_contracts.arithmetic.rates import MAX_CQI, MAX_SNR_MICRO
from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.common.limits import MAX_USERS
from bcpfs_contracts.common.transactions import Report
from bcpfs_contracts.edge_chain.packing import ids_of
from bcpfs_contracts.edge_chain.registration import Registry

FULL_BUFFER_BYTES = 2**32 - 1
_FULL_BUFFER_BPS = 1 << 60


def closed_slot(last_slots: Mapping[str, int], faults: int) -> int:
    """The slot up to which reports are stale: the highest that f + 1 operators have reached.

    One operator's word is not enough, or it could race ahead and make all others' reports stale.
    """
    reached = sorted(last_slots.values(), reverse=True)
    return reached[faults] if faults < len(reached) else 0


class CheckedReport(Struct, frozen=True):
    """One sound report, spread over the registry: each array is [users]."""

    operator: str
    users: int
    """How many it lists."""
    values: Ints
    reported: Flags | None
    """None for every user."""
    is_cqi: Flags | None
    is_uplink: Flags | None
    backlog_bytes: Ints | None
    link_cqi: bool


def _column(data: bytes, dtype: str, count: int, name: str) -> np.ndarray:
    if len(data) != count * int(dtype[-1]):
        raise RefusedError("invalid", f"{name} does not hold one value for each of {count} users")
    return np.frombuffer(data, dtype)


def _values(data: bytes, count: int) -> Ints:
    if len(data) == 4 * count:
        return np.frombuffer(data, "<u4").astype(np.int64)
    values = _column(data, "<i8", count, "values")
    # Values below 2^40 are in range, and their bytes show it sooner than NumPy can.
    is_small = count < 256 and data[5::8] + data[6::8] + data[7::8] == bytes(3 * count)
    # Read as unsigned, a negative value is out of range too.
    if not is_small and values.view("<u8").max() > MAX_SNR_MICRO:
        raise RefusedError("invalid", "an SNR is outside 0 to 80 dB")
    return values


def read_report(operator: str, report: Report, registry: Registry) -> CheckedReport:
    """Check shapes and ranges. A user who has just been deregistered is passed over."""
    users = ids_of(report)
    count = len(users) // 4
    if count > MAX_USERS:
        raise RefusedError("limit", f"a report holds at most {MAX_USERS} users")
    values = _values(report.values, count)
    is_cqi = is_uplink = backlog = None
    if report.is_cqi:
        is_cqi = _column(report.is_cqi, "u1", count, "is_cqi") != 0
        if (values[is_cqi] > MAX_CQI).any():
            raise RefusedError("invalid", f"a CQI is outside 0 to {MAX_CQI}")
    if report.is_uplink:
        is_uplink = _column(report.is_uplink, "u1", count, "is_uplink") != 0
    if report.backlog_bytes:
        backlog = _column(report.backlog_bytes, "<u4", count, "backlog_bytes").astype(np.int64)
    if users == registry.packed_ids:
        return CheckedReport(
            operator, count, values, None, is_cqi, is_uplink, backlog, report.link_cqi
        )

    ids = _column(users, "<u4", count, "users")
    if (ids[1:] <= ids[:-1]).any():
        raise RefusedError("invalid", "user ids are repeated or out of order")
    if count and not 0 < ids[0] <= ids[-1] < registry.next_id:
        raise RefusedError("unknown", f"unknown user id {ids[-1] if ids[0] else 0}")
    places = registry.locate(ids)
    known = places >= 0
    places = places[known]

    def spread(column: np.ndarray) -> np.ndarray:
        full = np.zeros(len(registry.users), column.dtype)
        full[places] = column[known]
        return full

    is_cqi, is_uplink, backlog = (
        None if column is None else spread(column) for column in (is_cqi, is_uplink, backlog)
    )
    return CheckedReport(
        operator, count, spread(values), spread(known), is_cqi, is_uplink, backlog, report.link_cqi
    )


def stacked(rows: Sequence[Flags | None], users: int, default: bool) -> Flags | None:
    """[operators, users] from rows of which some or all are None, for `default` throughout."""
    if not [row for row in rows if row is not None]:
        return None
    return np.array([np.full(users, default) if row is None else row for row in rows])


def backlog_bps(channels: Sequence[CheckedReport], registry: Registry, slot_ms: int) -> Ints | None:
    """The rate that would empty each user's buffer in this slot; None if all are full.

    The home operator's word counts, so that a rival cannot call a user idle. Where the home is
    silent, the largest claim does.
    """
    if not [channel for channel in channels if channel.backlog_bytes is not None]:
        return None
    users = len(registry.users)
    largest, by_home = np.zeros(users, np.int64), np.full(users, -1)
    for channel in channels:
        claim = channel.backlog_bytes
        claim = np.full(users, FULL_BUFFER_BYTES) if claim is None else claim
        if channel.reported is not None:
            claim = np.where(channel.reported, claim, -1)
        largest = np.maximum(largest, claim)
        if (own := registry.homes.get(channel.operator)) is not None:
            by_home = np.where(own, claim, by_home)
    backlog = np.where(by_home >= 0, by_home, largest)
    return np.where(backlog == FULL_BUFFER_BYTES, _FULL_BUFFER_BPS, -(backlog * -8000 // slot_ms))
