"""From an O-DU's request to the report that the node signs.

Decibels become integers here, before signing, so that the contracts never touch a float. A client
takes the same steps, to check that its grant came from its own CSI.
"""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from bcpfs_contracts.arithmetic.rates import MAX_CQI, MAX_SNR_MICRO
from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.common.transactions import Report
from bcpfs_contracts.edge_chain.registration import Registry
from bcpfs_contracts.edge_chain.status_reporting import FULL_BUFFER_BYTES
from bcpfs_ledger.errors import InputError
from bcpfs_node.schema.core import PackedCsi, ReportRequest, UserCsi

MIN_SNR_DB, MAX_SNR_DB = -100, 80


def _in_range(entry: UserCsi, field: str, value: float, low: float, high: float) -> float:
    if value != value:
        raise InputError(f"{field} of {entry.user} is NaN; leave out a user with no measurement")
    if not low <= value <= high:
        raise InputError(f"{field} of {entry.user} is {value}, out of the range {low} to {high}")
    return value


def _value(entry: UserCsi) -> int:
    snr_db, snr, cqi = entry.snr_db, entry.snr, entry.cqi
    if snr_db is not None and snr is None and cqi is None:
        return round(10 ** (6 + _in_range(entry, "snr_db", snr_db, MIN_SNR_DB, MAX_SNR_DB) / 10))
    if snr is not None and snr_db is None and cqi is None:
        return round(10**6 * _in_range(entry, "snr", snr, 0, MAX_SNR_MICRO // 10**6))
    if cqi is not None and snr_db is None and snr is None:
        return int(_in_range(entry, "cqi", cqi, 0, MAX_CQI))
    raise InputError(f"{entry.user} needs exactly one of snr_db, snr and cqi")


def _backlog_bytes(entry: UserCsi) -> int:
    if entry.backlog_bytes is None or (entry.sr and entry.backlog_bytes == 0):
        return FULL_BUFFER_BYTES
    return entry.backlog_bytes


def _column(values: list[int], dtype: str, default: int) -> bytes:
    return b"" if values.count(default) == len(values) else np.array(values, dtype).tobytes()


def as_linear(entry: UserCsi) -> UserCsi:
    """The same report, in a form that every machine rounds alike, as `10 ** x` it may not."""
    snr_db = entry.snr_db
    if snr_db is None or entry.snr is not None or entry.cqi is not None:
        return entry
    is_valid = MIN_SNR_DB <= snr_db <= MAX_SNR_DB
    return replace(entry, snr_db=None, snr=_value(entry) / 10**6) if is_valid else entry


def ids_of(request: ReportRequest, registry: Registry) -> tuple[int, ...]:
    """Of the users that the request names, in its order."""
    try:
        return tuple(registry.by_name[entry.user].id for entry in request.csi or ())
    except KeyError as error:
        raise RefusedError("unknown", f"unknown user {error.args[0]}: register it first") from None


def report_of(request: ReportRequest, user_ids: Sequence[int]) -> Report:
    """Its slot is 0 if the request names none."""
    packed = request.packed
    if (packed is None) == (request.csi is None):
        raise InputError("a report needs exactly one of csi and packed")
    if packed is None:
        packed = _packed(request.csi or (), user_ids)
    elif len(packed.values) != 2 * len(packed.users):
        raise InputError("packed values must hold one int64 for each uint32 user id")
    return Report(
        request.slot or 0,
        packed.users,
        packed.values,
        packed.is_cqi,
        packed.is_uplink,
        packed.backlog_bytes,
        delivered=request.delivered,
        counts=request.counts,
        link_cqi=True,
        salt=request.salt,
    )


def _packed(csi: Sequence[UserCsi], user_ids: Sequence[int]) -> PackedCsi:
    by_id: dict[int, UserCsi] = {}
    for id, entry in zip(user_ids, csi, strict=True):
        if by_id.setdefault(id, entry) is not entry:
            raise InputError(f"{entry.user} is reported twice")
    ids = sorted(by_id)
    entries = [by_id[id] for id in ids]
    return PackedCsi(
        np.array(ids, "<u4").tobytes(),
        np.array([_value(entry) for entry in entries], "<i8").tobytes(),
        _column([entry.cqi is not None for entry in entries], "u1", False),
        _column([entry.direction == "uplink" or entry.sr for entry in entries], "u1", False),
        _column([_backlog_bytes(entry) for entry in entries], "<u4", FULL_BUFFER_BYTES),
    )
