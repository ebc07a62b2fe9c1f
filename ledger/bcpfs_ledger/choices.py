"""Telling whoever gave an unknown choice for a setting what the choices are."""

import re
from collections.abc import Iterator

import msgspec
from msgspec import inspect

_UNKNOWN = re.compile(r"Invalid enum value (.*) - at `\$(.*)`")


def with_choices(error: msgspec.ValidationError, record: type) -> str:
    """The message of an error in converting to `record`, which still ends with its place."""
    if (found := _UNKNOWN.fullmatch(str(error))) is None:
        return str(error)
    value, place = found.groups()
    choices = dict.fromkeys(_choices(inspect.type_info(record), re.findall(r"\.(\w+)", place)))
    return f"Unknown choice {value}; the choices are {', '.join(map(str, choices))} - at `${place}`"


def _choices(kind: inspect.Type, keys: list[str]) -> Iterator[object]:
    match kind:
        case inspect.LiteralType() if not keys:
            yield from kind.values
        case inspect.UnionType():
            for one in kind.types:
                yield from _choices(one, keys)
        case inspect.CollectionType():
            yield from _choices(kind.item_type, keys)
        case inspect.StructType() if keys:
            for field in kind.fields:
                if field.encode_name == keys[0]:
                    yield from _choices(field.type, keys[1:])
