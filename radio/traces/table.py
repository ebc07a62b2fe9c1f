"""Delimited text as people save it: finds the header, and cuts out the columns asked for."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ledger.errors import InputError

Cells = NDArray[np.object_]

_HEADER_WITHIN_LINES = 100
_HEADER_LIMIT_CHARS = 100_000
_SPACES = " "


@dataclass(frozen=True)
class Header:
    line: int  # from 0
    delimiter: str
    written: list[str]
    names: list[str]  # lower case, letters and digits only: `SINR(dB)` is `sinrdb`

    def find(self, *names: str) -> int | None:
        """The column of the first of these names that the header has."""
        for name in names:
            if self.names.count(name) > 1:
                raise InputError(f"line {self.line + 1}: two columns are named {name!r}")
            if name in self.names:
                return self.names.index(name)
        return None

    def has(self, *names: str) -> bool:
        return any(name in self.names for name in names)


@dataclass(frozen=True)
class Column:
    name: str
    cells: Cells
    lines: NDArray[np.int64]  # of each cell, from 1

    def error(self, cell: str, problem: str) -> InputError:
        line = self.lines[(self.cells == cell).argmax()]
        return InputError(f"line {line}: {self.name} is {cell.strip()[:40]!r}, {problem}")


def find_header(lines: Sequence[str], recognised: Callable[[Header], bool]) -> Header | None:
    """The first line, under any title rows, that names the columns of a known format."""
    for number, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        line = re.sub(r"^\s*[%#]+ *", "", line[:_HEADER_LIMIT_CHARS])
        delimiter = max("\t;,|", key=line.count)
        candidates = [delimiter] if delimiter in line else [",", _SPACES]
        for delimiter in candidates:
            written = [cell.strip() for cell in next(_rows([line], delimiter), [])]
            names = [re.sub(r"[^a-z0-9]", "", cell.lower()) for cell in written]
            header = Header(number, delimiter, written, names)
            if recognised(header) and (delimiter != _SPACES or _same_width(lines, header)):
                return header
    return None


def _same_width(lines: Sequence[str], header: Header) -> bool:
    """Tells column names with spaces between them from a title that happens to say `SNR`."""
    below = (line for line in lines[header.line + 1 : header.line + 10] if line.strip())
    cells = next(below, "").split()
    return len(cells) == len(header.names) and any(c.isdigit() for c in cells[0] + cells[-1])


def read_columns(
    lines: Sequence[str], header: Header, wanted: Sequence[int], notes: list[str]
) -> dict[int, Column]:
    """Blank rows, comments and repeats of the header are left out."""
    first = header.line + 1
    numbers = [n for n in range(first, len(lines)) if lines[n] and lines[n][0] not in "#%"]
    body = [lines[n] for n in numbers]
    delimiter, gaps = header.delimiter, len(header.names) - 1
    regular = delimiter != _SPACES and all(
        line.count(delimiter) == gaps and '"' not in line for line in body
    )
    if regular and body and gaps:
        cells = np.loadtxt(body, object, None, delimiter, usecols=wanted, ndmin=2)
    else:
        cells, numbers = _read_irregular(body, numbers, header, wanted, notes)

    filled = (cells != "").any(axis=1)
    repeated = (cells == np.array([header.written[i] for i in wanted], object)).any(axis=1)
    keep = filled & ~repeated
    if not keep.any():
        raise InputError("there are no rows under the header")
    kept_lines = np.array(numbers, np.int64)[keep] + 1
    return {
        column: Column(header.written[column], cells[keep, place], kept_lines)
        for place, column in enumerate(wanted)
    }


def _read_irregular(
    body: list[str], numbers: list[int], header: Header, wanted: Sequence[int], notes: list[str]
) -> tuple[Cells, list[int]]:
    width, needed = len(header.names), max(wanted) + 1
    cells: list[str] = []
    kept: list[int] = []
    position = [0]
    for row in _rows(body, header.delimiter, position):
        number = numbers[position[0] - 1]
        if len(row) != width or width == 1:
            if not "".join(row).strip():
                continue
            if "".join(row[width:]).strip():
                raise InputError(
                    f"line {number + 1} has {len(row)} fields but the header has {width}; "
                    "a value with a comma in it needs quotes"
                )
            if len(row) <= needed < width or len(row) < needed:
                if position[0] == len(body) and kept:
                    notes.append(f"line {number + 1}, the last, is incomplete and was left out")
                    continue
                if len(row) < needed:
                    raise InputError(f"line {number + 1} has only {len(row)} of {width} fields")
        cells += [row[column] for column in wanted]
        kept.append(number)
    return np.array(cells, object).reshape(-1, len(wanted)), kept


def _rows(
    lines: list[str], delimiter: str, position: list[int] | None = None
) -> Iterator[list[str]]:
    """Each record's fields. `position[0]` follows the number of lines read."""
    source = map(str.strip, lines) if delimiter == _SPACES else lines
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=bool(position))
    try:
        for row in reader:
            if position:
                position[0] = reader.line_num
            yield row
    except csv.Error as error:
        row_number = position[0] + 1 if position else 1
        raise InputError(f"row {row_number} under the header has broken quotes: {error}") from None
