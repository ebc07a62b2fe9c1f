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
    """NaN stands for a missing value. A field may end in `unit`."""
    matrix = column.matrix()
    matrix[matrix == ord(",")] = ord(".")
    has_digit = (matrix - ord("0") < 10).any(axis=1)
    values = np.full(len(matrix), np.nan)
    try:
        values[has_digit] = matrix.view(column.fields.dtype).ravel()[has_digit].astype(np.float64)
        unusual = np.flatnonzero(~has_digit)
    except ValueError:
        unusual = np.arange(len(matrix))

    fields = column.fields[unusual].tolist()
    texts = {field: field.decode().translate(_SPELLING).lower() for field in dict.fromkeys(fields)}
    # Any number with two separators shows which of them groups the column's thousands.
    several = (text for text in texts.values() if text.count(",") + text.count(".") > 1)
    grouping = next((found[1] for text in several if (found := _GROUPED.fullmatch(text))), "")
    parsed = {}
    for field, text in texts.items():
        number = text.removesuffix(unit).replace(grouping, "").replace(",", ".")
        try:
            parsed[field] = math.nan if text in _MISSING else float(number)
        except ValueError:
            raise column.error((column.fields == field).argmax(), "not a number") from None
    values[unusual] = [parsed[field] for field in fields]
    return values


def refuse_ambiguous_thousands(column: Column, separator: str) -> None:
    """Stop at a column like 500, 750, `1,000`, which reads as well with a decimal mark."""
    marked = np.flatnonzero(np.strings.find(column.fields, separator.encode()) >= 0)
    some = 0 < len(marked) < len(column.fields)
    if some and all(_ONE_GROUP.fullmatch(column.text(row)) for row in marked):
        raise column.error(marked[0], "which may be thousands or a fraction; save it ungrouped")
