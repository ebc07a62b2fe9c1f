"""A file as the formats see it. Each view of it is worked out once, and only if asked for."""

import re
from dataclasses import dataclass
from functools import cached_property

from bcpfs_radio.text import decode_text
from bcpfs_radio.trace_columns import TraceColumns
from bcpfs_radio.traces import names
from bcpfs_radio.traces.delimited.header import TableHeader, find_header, plain_name, top_lines
from bcpfs_radio.traces.delimited.table import DelimitedTable

_COLOURS = re.compile(rb"\x1b\[[0-9;]*[A-Za-z]")
_WORD = re.compile(r"[a-z]|\d[a-z]{2}")
_NUMBER = re.compile(r"[-+]?\d[-+\d.,:eTZ ]*")


@dataclass(frozen=True)
class Source:
    name: str  # of the user, where the file names none
    raw: bytes
    given: TraceColumns

    @cached_property
    def data(self) -> bytes:
        """The text as UTF-8, without a terminal's colours. Raises InputError if it is not text."""
        return _COLOURS.sub(b"", decode_text(self.raw).rstrip("\n").encode())

    @cached_property
    def top(self) -> list[str]:
        return top_lines(self.data)

    @cached_property
    def is_json(self) -> bool:
        return re.match(rb'\s*(\[\s*)?\{\s*["}]', self.data) is not None

    @cached_property
    def table(self) -> DelimitedTable | None:
        """The text as a table, under the line that is most surely its header."""
        named = [plain_name(name) for name in (self.given.value or "").split(",") if name]

        def is_known(header: TableHeader) -> bool:
            if header.has("value") and header.has(*names.FIELDS):
                return True
            # A row of data can say `cqi` too, beside its numbers.
            numbers = [field for field in header.written if _NUMBER.fullmatch(field)]
            is_row = bool(numbers) and not header.has(*names.UNIT_OF_TIME, *names.COUNTERS)
            return header.has(*named, *names.UNIT_OF_VALUE) and not is_row

        def has_words(header: TableHeader) -> bool:
            if header.has(*names.UNIT_OF_TIME, *names.COUNTERS):
                return True
            words = sum(
                bool(_WORD.match(name)) and name not in ("nan", "na") for name in header.names
            )
            return 2 * words >= len(header.names) - header.names.count("") and words > 0

        header = find_header(self.top, is_known) or find_header(self.top, has_words)
        return None if header is None else DelimitedTable(header, self.data)
