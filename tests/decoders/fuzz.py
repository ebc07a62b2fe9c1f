"""Hostile bytes that get past a decoder's first check.

Random bytes are refused at once, and so test little. These are values of the expected type with
extreme contents, and real encodings with a few edits.
"""

import base64
import json
import re
from contextlib import suppress
from functools import cache
from random import Random

import msgpack
from hypothesis import settings
from hypothesis import strategies as st
from msgspec import inspect

NAMES = ["op1", "op2", "op4", "op9", "r1", "r2", "global", "ue-1", "ue-2", "x" * 64, "a:1"]
NAMES += ["op1", "op2", "r1", "ue-1"] * 2  # Mostly ones that exist, or little would get far.
_EDGES = [0, 1, 2, 3, 255, 10**6, 2**31, 2**32 - 1, 2**53 - 1, 2**63 - 1, 2**64 - 1, -1, -(2**63)]
_ODD = [None, True, 0.5, 1e308, float("nan"), "", "é\0\n", b"", b"\xff" * 32, [], {}, [[]], {"": 0}]
_BOMBS = [b"\x91" * 50_000, b"[" * 50_000, b"\xdd\xff\xff\xff\xff", b"\xc6\xff\xff\xff\xff"]

_shape_of = cache(inspect.type_info)

randoms = st.builds(Random, st.integers(0, 2**64))
"""One draw that stands for many, so that an example can try every sample and type."""
fewer = settings(max_examples=settings.default.max_examples // 4)
"""For a test whose every example tries many inputs."""


def value_of(kind, random):
    """Plain data that has the shape of `kind`, and keeps to its declared limits."""
    return _value(_shape_of(kind), random)


def _value(kind, random):
    match kind:
        case inspect.Metadata():
            return _value(kind.type, random)
        case inspect.UnionType():
            return _value(random.choice(kind.types), random)
        case inspect.StructType():
            fields = [f for f in kind.fields if f.required or random.random() < 0.5]
            if kind.array_like:
                return [_value(field.type, random) for field in kind.fields]
            tag = {kind.tag_field: kind.tag} if kind.tag_field else {}
            return tag | {field.encode_name: _value(field.type, random) for field in fields}
        case inspect.IntType() | inspect.FloatType():
            low = -(2**63) if kind.ge is None else kind.ge
            high = 2**64 - 1 if kind.le is None else kind.le
            return random.choice([n for n in [low, high, *_EDGES, 1, 1, 2] if low <= n <= high])
        case inspect.StrType():
            return random.choice([n for n in NAMES if re.search(kind.pattern or "", n)] or NAMES)
        case inspect.BytesType():
            size = kind.min_length or random.choice([0, 1, 4, 8, 16])
            return random.choice([bytes(size), b"\xff" * size, random.randbytes(size)])
        case inspect.TupleType():
            return [_value(item, random) for item in kind.item_types]
        case inspect.CollectionType():
            count = (kind.min_length or 0) + random.randrange(3)
            return [_value(kind.item_type, random) for _ in range(count)]
        case inspect.DictType():
            keys = [_value(kind.key_type, random) for _ in range(random.randrange(3))]
            return {key: _value(kind.value_type, random) for key in keys}
        case inspect.LiteralType():
            return random.choice(kind.values)
        case inspect.BoolType():
            return random.random() < 0.5
        case inspect.NoneType():
            return None
    return random.choice(_ODD)


def edited(value, random):
    """`value` with one part replaced, dropped or repeated, even inside bytes that hold msgpack."""
    if isinstance(value, dict | list) and value and random.random() < 0.95:
        copy = value.copy()
        key = random.choice(list(copy) if isinstance(copy, dict) else range(len(copy)))
        if (chance := random.random()) < 0.05:
            del copy[key]
        elif chance < 0.1 and isinstance(copy, list):
            copy.append(copy[key])
        else:
            copy[key] = edited(copy[key], random)
        return copy
    if random.random() < 0.15:
        return random.choice(_ODD)
    if isinstance(value, bytes):
        return mutated(value, random)
    if isinstance(value, int) and 0 < value < 2**63:
        return random.choice([value - 1, value + 1, random.choice(_EDGES)])
    return random.choice(NAMES if isinstance(value, str) else _EDGES)


def damaged(data, random):
    """`data` with a byte changed, cut short, or with something put in."""
    at = random.randrange(len(data) + 1)
    byte = random.randbytes(1)
    inserted = random.choice([byte, random.choice([*_BOMBS, b"9" * 5000, b"\\ud800", b"\xff"])])
    changes = [data[:at] + byte + data[at + 1 :], data[:at], data[:at] + inserted + data[at:]]
    return random.choice(changes)


def mutated(data, random):
    """Edit msgpack by its structure, mostly, and anything else byte by byte."""
    if random.random() < 0.8:
        with suppress(ValueError, TypeError, msgpack.UnpackException):
            return msgpack.packb(edited(msgpack.unpackb(data, strict_map_key=False), random))
    return damaged(data, random)


def as_json(value):
    return json.dumps(value, default=lambda data: base64.b64encode(data).decode()).encode()


def mutated_json(data, random):
    if random.random() < 0.7:
        return as_json(edited(json.loads(data), random))
    return damaged(data, random)
