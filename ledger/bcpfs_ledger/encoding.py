"""Canonical msgpack and hashing.

A record is a map of its fields in the order declared, each value in its shortest form, and fields
at their default left out. A dict's keys are sorted. So equal records have equal bytes, and a later
release can add a field with a default without changing the bytes, hash or signature of anything
stored before.
"""

from collections.abc import Callable
from functools import cache
from hashlib import blake2b
from typing import Annotated, Any, TypeVar

import msgspec

from bcpfs_ledger.errors import InputError

T = TypeVar("T")

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.:-]{0,63}$(?!\n)"
MAX_COUNT = 2**53 - 1
"""The largest height, term or slot: exact in every JSON parser."""

MAX_INTEGER = 2**64 - 1
"""The largest that msgpack holds."""

Name = Annotated[str, msgspec.Meta(pattern=NAME_PATTERN, max_length=64)]
Count = Annotated[int, msgspec.Meta(ge=0, le=MAX_COUNT)]
Hash = Annotated[bytes, msgspec.Meta(min_length=32, max_length=32)]


class Record(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """The base of everything that is hashed, signed, stored or sent to a peer."""


encode = msgspec.msgpack.Encoder(order="deterministic").encode
encode_in_order = msgspec.msgpack.Encoder().encode
"""For a chain's state and events, in which a dict's order is part of its value: the blocks alone
decide it, the contracts iterate by it, and a snapshot must restore it."""


def encode_wide(record: Record) -> bytes:
    """`encode_in_order`, for a record that declares over 15 fields.

    msgspec gives its map a long header however few fields are written, which would change the
    bytes that the record had before it grew.
    """
    data = encode_in_order(record)
    if data.startswith(b"\xde\x00") and data[2] < 16:
        return bytes([0x80 | data[2]]) + data[3:]
    return data


@cache
def _decoder(kind: Any) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(kind)


def decode(data: bytes, kind: type[T]) -> T:
    """Decode untrusted bytes as `kind`, or raise `InputError` with the offending field."""
    try:
        value: T = _decoder(kind).decode(data)  # type: ignore[arg-type]
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"malformed record: {error}") from None
    return value


decode_any: Callable[[bytes, Any], Any] = decode
"""For unions, which the type checker cannot pass as a `type`."""


def digest(kind: bytes, *parts: bytes) -> bytes:
    """BLAKE2b-256 of the parts, joined. `kind` (16 bytes at most) keeps unlike things apart."""
    state = hasher(kind)()
    for part in parts:
        state.update(part)
    return state.digest()


@cache
def hasher(kind: bytes) -> Callable[[], blake2b]:
    """What starts a `digest` of this kind. Copying a hash is faster than setting one up."""
    return blake2b(digest_size=32, person=kind).copy


class Versioned(msgspec.Struct):
    """Reads the version alone, so that an unknown format is refused by name."""

    format: int


def require_format(what: str, found: object, supported: int) -> None:
    if found != supported:
        raise InputError(
            f"{what} has format version {found!r:.20}, and this release reads version {supported}"
        )
