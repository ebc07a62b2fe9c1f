"""Only for chains at protocol version 1: reading inputs as release 0.1.0 reads them.

That release calls an input "malformed" if it has a kind, a field or a word that it does not know.
A node that gave any other result would let one member split a network that is in mid-upgrade. So
version 1 checks each input against today's records, cut back to what they then were.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin

import msgspec

from bcpfs_contracts.common.events import RefusedError
from bcpfs_ledger.encoding import Record, decode_any
from bcpfs_ledger.errors import InputError, VerificationError

R = TypeVar("R", bound=Record)

_BY_FIELDS = {
    0: "CloseEpoch EnforceLimits EnforceQuotas",
    1: "ApplyDirective ConfirmDeliveries DeregisterUser LiftBar Propose RemoveOperator SetPrice "
    "SetTerms TakeSeat",
    2: "AddRegion AdmitOperator Batch Delivery Depart Holding HomeCount MoveUser Resume RotateKey "
    "SetCreditLimit SetPolicy SetShares SpectrumOffer Suspend Vote",
    3: "Accuse Anchor Arrive AssignSpectrum MinimumRate OperatorRecord Received RecordPayment "
    "RegisterUser SetRules Terms TopUp UserChange Weight",
    4: "Directive",
    5: "Opening Policy",
    7: "WrongChoice",
    8: "Service ServiceTotal",
    9: "AirtimeTotal ServiceReport",
    11: "Report",
    12: "EpochClosed",
    13: "RegionParameters",
}
_FIELDS = {name: count for count, names in _BY_FIELDS.items() for name in names.split()}
"""Each record that an input could hold, and how many of its fields it had."""
_WORDS = ("paper", "instant", "users", "operators")


@cache
def shape_of(kind: Any) -> Any:
    """The type as version 1 had it, or None if it had none such."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Literal:
        return Literal[tuple(word for word in arguments if word in _WORDS)]
    if origin in (Union, UnionType):
        return Union[tuple(filter(None, map(shape_of, arguments)))]  # noqa: UP007
    if origin is not None:
        return origin[tuple(map(shape_of, arguments))]
    if isinstance(kind, type) and kind.__module__.startswith("bcpfs_contracts."):
        return _record_shape(kind) if kind.__name__ in _FIELDS else None
    return kind


def _record_shape(kind: type[Record]) -> type[msgspec.Struct]:
    fields, config = msgspec.structs.fields(kind)[: _FIELDS[kind.__name__]], kind.__struct_config__
    return msgspec.defstruct(
        kind.__name__,
        [
            (f.encode_name, shape_of(f.type), msgspec.NODEFAULT if f.required else None)
            for f in fields
        ],
        tag=config.tag,
        tag_field=config.tag_field,
        array_like=config.array_like,
        forbid_unknown_fields=True,
    )


def is_later(data: bytes, kind: Any) -> bool:
    """Whether it takes a later version to read this as `kind`."""
    return not _decodes(data, shape_of(kind)) and _decodes(data, kind)


def _decodes(data: bytes, kind: object) -> bool:
    try:
        decode_any(data, kind)
    except InputError:
        return False
    return True


def without_later_fields(record: R) -> R:
    return type(record)(*msgspec.structs.astuple(record)[: _FIELDS[type(record).__name__]])


@contextmanager
def malformed_if_refused(*, is_later: bool) -> Iterator[None]:
    """Around the checks of the input that ends version 1. Only its success may be new."""
    try:
        yield
    except (RefusedError, VerificationError) as error:
        if is_later:
            raise InputError(str(error)) from None
        raise
