"""Finds the header of delimited text, under whatever title rows and with whatever delimiter."""

import csv
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bcpfs_ledger.errors import InputError

SPACES = " "

_WITHIN_LINES = 100
_WITHIN_CHARS = 100_000


@dataclass(frozen=True)
class TableHeader:
    line: int  # from 1; 0 where the file has none
    delimiter: str
    written: list[str]
    names: list[str]  # lower case, letters and digits only: `SINR(dB)` is `sinrdb`
    first_row: Sequence[str] = ()

    def find(self, *names: str) -> int | None:
        """The column of the first of these names that the header has."""
        for name in names:
            if self.names.count(name) > 1:
                raise InputError(f"line {self.line}: two columns are named {name!r}")
            if name in self.names:
                return self.names.index(name)
        return None

    def has(self, *names: str) -> bool:
        return any(name in self.names for name in names)

    def first_field(self, column: int) -> str:
        return self.first_row[column] if column < len(self.first_row) else ""

    def has_all(self, *names: str) -> bool:
        return all(name in self.names for name in names)


def plain_name(written: str) -> str:
    return re.sub(
        r"[^a-z0-9]", "", unicodedata.normalize("NFKC", written).lower().replace("μ", "u")
    )


def header_of(written: list[str]) -> TableHeader:
    """For columns that did not come from delimited text."""
    return TableHeader(0, ",", written, [plain_name(name) for name in written])


def listed(names: Sequence[str], most: int = 40) -> str:
    shown = [name[:60] for name in names if name]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more or "none"


def top_lines(data: bytes) -> list[str]:
    return data[:_WITHIN_CHARS].decode(errors="ignore").split("\n")[:_WITHIN_LINES]


def find_header(
    lines: Sequence[str], recognised: Callable[[TableHeader], bool]
) -> TableHeader | None:
    """The first line that names columns that are `recognised`, and fits the row under it."""
    fallback = None
    for number, line in enumerate(lines, start=1):
        line = re.sub(r"^\s*[%#]+ *", "", line)
        below = next((row for row in lines[number:] if row.strip(" \t;,|")), "")
        commonest = max(";\t,|", key=line.count)
        # With one column, a comma can only be a decimal mark.
        for delimiter in [commonest] if commonest in line else [";", SPACES]:
            written = split_fields(line, delimiter)
            names, fields = [plain_name(field) for field in written], split_fields(below, delimiter)
            header = TableHeader(number, delimiter, written, names, fields)
            if not recognised(header):
                continue
            # A title can say `SNR` too, but has no number under the word.
            if len(fields) == len(names) and any(re.match(r"[-+−]?\d", field) for field in fields):
                return header
            if delimiter != SPACES and (fallback is None or len(names) > len(fallback.names)):
                fallback = header
    return fallback


def split_fields(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return line.split()
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [field.strip() for field in row]
