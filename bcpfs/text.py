"""Text for a terminal or a pipe: aligned tables, and words from elsewhere made safe to print."""

from collections.abc import Iterable, Sequence

Rows = Iterable[Sequence[object]]


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def table_lines(headings: Sequence[str], rows: Rows, *, left: int | None = None) -> list[str]:
    """Columns that are never cut or wrapped, so that a pipe gets every digit.

    The first `left` are flush left and the rest flush right. By default only integers go right.
    """
    rows = list(rows)
    is_right = [
        any(type(row[column]) is int for row in rows) if left is None else column >= left
        for column in range(len(headings))
    ]
    lines = [headings, *([f"{v:,}" if type(v) is int else str(v) for v in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return [
        "  ".join(
            text.rjust(width) if right else text.ljust(width)
            for text, width, right in zip(line, widths, is_right, strict=True)
        ).rstrip()
        for line in lines
    ]


def print_table(headings: Sequence[str], rows: Rows, *, left: int | None = None) -> None:
    print(*table_lines(headings, rows, left=left), sep="\n")
