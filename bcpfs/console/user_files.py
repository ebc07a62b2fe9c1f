"""Lists of users as people keep them: a name on each line, a spreadsheet's export, or JSON."""

import csv
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import msgspec

from bcpfs_contracts.common.limits import MAX_USERS
from bcpfs_ledger.encoding import NAME_PATTERN
from bcpfs_ledger.errors import InputError
from bcpfs_node.files import read_text
from bcpfs_node.schema.core import NewUser
from bcpfs_radio.traces.delimited.header import plain_name, split_fields

_HEADINGS = ("name", "user", "username", "users", "ue", "imsi", "supi", "msisdn", "id")
"""For the column of names, the likeliest first."""
_MAX_BYTES = 64 << 20
_TITLE_LINES = 20
_DELIMITERS = ";\t,|"
_ROUNDED = re.compile(r"\d[.,]\d+E\+?\d+|\d{6,}\.0+", re.IGNORECASE)
_REMARK = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])|sep=")
"""A spreadsheet's #N/A or #REF! is no remark, but a name that went wrong."""

Entry = tuple[str, dict[str, Any]]
"""Where it stands, and its fields."""


def named(names: Iterable[str]) -> list[NewUser]:
    return _users(("", {"name": name}) for name in names)


def read(path: Path) -> list[NewUser]:
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path} is over {_MAX_BYTES >> 20} MB")
    text = read_text(path)
    try:
        is_json = text.lstrip().startswith(("[", "{"))
        users = _users(_in_json(text) if is_json else _in_table(re.split(r"\r\n|\r|\n", text)))
    except (InputError, csv.Error, msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None
    if not users:
        raise InputError(f"{path} names no user")
    return users


def _users(entries: Iterable[Entry]) -> list[NewUser]:
    found: dict[str, NewUser] = {}
    for where, fields in entries:
        name = fields.get("name")
        if _ROUNDED.fullmatch(str(name)):
            raise InputError(f"{where}{name} was saved as a number: format that column as text")
        if not isinstance(name, str) or not re.search(NAME_PATTERN, name):
            raise InputError(
                f"{where}{name!r:.70} is no name: use up to 64 letters, digits or _.:-"
            )
        # A listing shows each user's home and key, but no proof. Such a key is issued anew.
        has_key = fields.get("proof") or (fields.get("key") and "home" not in fields)
        keys = ("name", "key", "proof") if has_key else ("name",)
        try:
            user = msgspec.convert({key: fields.get(key) or "" for key in keys}, NewUser)
        except msgspec.ValidationError as error:
            raise InputError(f"{where}the key and proof of {name} are not valid: {error}") from None
        if found.setdefault(name, user) != user:
            raise InputError(f"{where}{name} is listed again, with another key")
        if len(found) > MAX_USERS:
            raise InputError(f"a region holds at most {MAX_USERS:,} users")
    return list(found.values())


def _in_json(text: str) -> Iterator[Entry]:
    """A list, or what `bcpfs users list --json` prints."""
    document = msgspec.json.decode(text)
    items = document.get("users") if isinstance(document, dict) else document
    if not isinstance(items, list):
        raise InputError("it must be a list of users, or have one under 'users'")
    for number, item in enumerate(items, 1):
        yield f"user {number}: ", item if isinstance(item, dict) else {"name": item}


def _in_table(lines: list[str]) -> Iterator[Entry]:
    rows = [
        (f"line {number}: ", line)
        for number, line in enumerate(lines, 1)
        if line.strip(f' "{_DELIMITERS}') and not _REMARK.match(line)
    ]
    top = [_fields(line) for _, line in rows[:_TITLE_LINES]]
    place = next((place for place, fields in enumerate(top) if _column(fields)), None)
    if place is None:
        for where, line in rows:
            name, *rest = _fields(line)
            if any(rest):
                raise InputError(f"{where}with several columns, head the one of the users 'name'")
            yield where, {"name": name}
        return
    if len(top[place]) == 1 and any(re.search(NAME_PATTERN, one[0]) for one in top[:place]):
        cause = f"{top[place][0]!r} may be a heading or a user: make the first line 'name'"
        raise InputError(rows[place][0] + cause)
    # A title such as "Users" may stand above a header of several columns.
    if len(top[place]) == 1 and any(len(one) > 1 and _column(one) for one in top[place + 1 :][:1]):
        place += 1
    yield from _under(rows[place][1], rows[place + 1 :])


def _delimiter(line: str) -> str:
    return max(_DELIMITERS, key=line.count)


def _fields(line: str) -> list[str]:
    return split_fields(line, _delimiter(line))


def _column(fields: list[str]) -> str | None:
    return next((one for one in _HEADINGS if one in map(plain_name, fields)), None)


def _under(header: str, rows: list[tuple[str, str]]) -> Iterator[Entry]:
    headings = list(map(plain_name, _fields(header)))
    column, delimiter = _column(headings) or "", _delimiter(header)
    if headings.count(column) > 1:
        raise InputError(f"two columns are headed {column!r}")
    for where, line in rows:
        fields = split_fields(line, delimiter)
        if any(fields[len(headings) :]):
            raise InputError(f"{where}it has {len(fields)} fields, under {len(headings)} headings")
        if list(map(plain_name, fields)) != headings:
            row = dict(zip(headings, fields, strict=False))
            yield where, {**row, "name": row.get(column, "")}
