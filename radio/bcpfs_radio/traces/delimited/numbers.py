"""Numbers as loggers and spreadsheets write them. Anything else is an error, never a zero."""

import math
import re

import numpy as np

from bcpfs_radio.model.fading import Floats
from bcpfs_radio.traces.delimited.table import Column

_MISSING = frozenset(
    ["", "-", "--", "---", "?", ".", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "none", "\\n"]
)
_SPELLING = str.maketrans("−–—", "---", "\u00a0\u202f\u2009\u200b '’")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_ONE_GROUP = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def parse_numbers(column: Column, unit: str = "") -> Floats:
    """NaN stands for a missing value. A cell may end in `unit`."""
    matrix = column.matrix()
    matrix[matrix == ord(",")] = ord(".")
    has_digit = (matrix - ord("0") < 10).any(axis=1)
    values = np.full(len(matrix), np.nan)
    try:
        values[has_digit] = matrix.view(column.cells.dtype).ravel()[has_digit].astype(np.float64)
        unusual = np.flatnonzero(~has_digit)
    except ValueError:
        unusual = np.arange(len(matrix))

    cells = column.cells[unusual].tolist()
    texts = {cell: cell.decode().translate(_SPELLING).lower() for cell in dict.fromkeys(cells)}
    # Any number with two separators shows which of them groups the column's thousands.
    several = (text for text in texts.values() if text.count(",") + text.count(".") > 1)
    grouping = next((found[1] for text in several if (found := _GROUPED.fullmatch(text))), "")
    parsed = {}
    for cell, text in texts.items():
        number = text.removesuffix(unit).replace(grouping, "").replace(",", ".")
        try:
            parsed[cell] = math.nan if text in _MISSING else float(number)
        except ValueError:
            raise column.error((column.cells == cell).argmax(), "not a number") from None
    values[unusual] = [parsed[cell] for cell in cells]
    return values


def refuse_ambiguous_thousands(column: Column, separator: str) -> None:
    """Stop at a column like 500, 750, `1,000`, which reads as well with a decimal mark."""
    marked = np.flatnonzero(np.strings.find(column.cells, separator.encode()) >= 0)
    some = 0 < len(marked) < len(column.cells)
    if some and all(_ONE_GROUP.fullmatch(column.text(row)) for row in marked):
        raise column.error(marked[0], "which may be thousands or a fraction; save it ungrouped")
