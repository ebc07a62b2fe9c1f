"""Numbers as loggers and spreadsheets write them. Anything else is an error, never a zero."""

import math
import re

import numpy as np

from radio.fading import Floats
from radio.traces.table import Column

_MISSING = frozenset(
    ["", "-", "--", "---", "?", ".", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "none", "\\n"]
)
_SPELLING = str.maketrans("−–—", "---", "\u00a0\u202f\u2009\u200b '’")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_ONE_GROUP = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def parse_numbers(column: Column, unit: str = "") -> Floats:
    """NaN stands for a missing value. A cell may end in `unit`."""
    cells = column.cells.tolist()
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        pass
    values = dict.fromkeys(cells, math.nan)
    # A column in which any number has two separators says which of them groups the thousands.
    grouping = next((m[1] for cell in values if (m := _several_separators(cell))), "")
    for cell in values:
        try:
            values[cell] = float(cell.replace(grouping, "").replace(",", "."))
        except ValueError:
            values[cell] = _parse_slowly(column, cell, unit, grouping)
    return np.fromiter(map(values.__getitem__, cells), np.float64, len(cells))


def _several_separators(cell: str) -> re.Match[str] | None:
    return _GROUPED.fullmatch(cell.strip()) if cell.count(",") + cell.count(".") > 1 else None


def _parse_slowly(column: Column, cell: str, unit: str, grouping: str) -> float:
    text = cell.translate(_SPELLING).strip().lower()
    if text in _MISSING:
        return math.nan
    text = text.removesuffix(unit).replace(grouping, "").replace(",", ".")
    try:
        return float(text)
    except ValueError:
        raise column.error(cell, "not a number") from None


def refuse_ambiguous_thousands(column: Column, separator: str) -> None:
    """Stop at a column like 500, 750, `1,000`, which reads as well with a decimal mark."""
    cells = column.cells.tolist()
    first = next((cell for cell in cells if separator in cell), None)
    if first is None or not _ONE_GROUP.fullmatch(first.strip()):
        return
    marked = [cell for cell in cells if separator in cell]
    if len(marked) < len(cells) and all(_ONE_GROUP.fullmatch(cell.strip()) for cell in marked):
        raise column.error(first, "which may be thousands or a fraction; save it ungrouped")
