"""Telling an encoded event's kind without decoding it."""

from functools import cache

from bcpfs_contracts.common.events import Event
from bcpfs_ledger.encoding import encode


@cache
def _tag(kind: type[Event]) -> bytes:
    return encode("event") + encode(kind.__name__)


def is_a(encoded: bytes, kind: type[Event]) -> bool:
    """The tag comes first, after the one byte that opens a short map."""
    return encoded.startswith(_tag(kind), 1)
