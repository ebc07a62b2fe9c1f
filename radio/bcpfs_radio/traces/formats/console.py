"""The table that srsRAN's and Amarisoft's base stations and handsets print, among other messages.

Rows are matched to the last header above them, so any release's columns are read. A base
station's `pusch` and `snr` are the uplink's; a handset's `snr` is the downlink's.
"""

import re
from dataclasses import replace

import numpy as np

from bcpfs_ledger.errors import InputError
from bcpfs_radio.traces.delimited.header import listed, plain_name
from bcpfs_radio.traces.delimited.table import MemoryTable, column_of, lines_at
from bcpfs_radio.traces.layout import Layout, present, usual_layout
from bcpfs_radio.traces.source import Source

_HEADER = re.compile(rb" brate [^\n]* brate[^\n]*")
_GAP = rb"[ \t|]++"
_IDENTITIES = {
    "ue_id": rb"\d+",
    "rat": rb"(?i:lte|nr)",
    "cc": rb"\d+",
    "cl": rb"[0-9a-f]+",
    "pci": rb"\d+|n/a",
    "rnti": rb"(?:0x)?[0-9a-fA-F]{1,4}",
}
_NOTE = "the console gives no times; at its usual row a second, give --trace-period-ms 1000"


def read(source: Source) -> Layout | None:
    if not _HEADER.search(source.data):
        return None
    data = source.data
    sections = _sections(data)
    if not sections:
        return None
    first = sections[0][1]
    value = source.given.value or next(name for name in ("cqi", "snr", "sinr") if name in first)
    # Amarisoft's id of a handset outlasts its RNTIs.
    is_amarisoft = "ue_id" in first
    identity: tuple[str, ...] = ("rat", "pci", "rnti") if "rnti" in first else ("rat", "cc")
    identity = ("ue_id",) if is_amarisoft else identity
    tool = "Amarisoft" if is_amarisoft else "srsRAN"
    kept = [name for name in identity if all(name in header for _, header in sections)] + [value]
    fields: list[bytes] = []
    positions: list[int] = []
    ends = [start for start, _ in sections[1:]] + [len(data)]
    for (start, header), end in zip(sections, ends, strict=True):
        if value not in header:
            raise InputError(f"no column is named {value!r}, among {listed(header)}")
        pattern, groups = _row(header, kept)
        for row in pattern.finditer(data, start, end):
            fields += row.group(0, *groups)[1:]
            positions.append(row.start())
    if not positions:
        raise InputError(f"this is {tool}'s console, but there are no rows under its header")
    lines = lines_at(data, np.array(positions))
    table = MemoryTable([column_of(n, fields[c :: len(kept)], lines) for c, n in enumerate(kept)])
    rats = set(fields[:: len(kept)]) if "rat" in kept else set()
    user = present(
        table.header, *((plain_name(name),) for name in kept[:-1] if name != "rat" or len(rats) > 1)
    )
    return replace(usual_layout(f"{tool} console", table), user=user, notes=(_NOTE,))


def _sections(data: bytes) -> list[tuple[int, list[str]]]:
    """Where the header changes. The first also stands for rows above it, as in a cut capture."""
    sections: list[tuple[int, list[str]]] = []
    for found in _HEADER.finditer(data):
        start = data.rfind(b"\n", 0, found.start()) + 1
        words = (
            data[start : found.end()][:400]
            .decode(errors="replace")
            .lower()
            .replace("|", " ")
            .split()
        )
        # A prefix, such as a container's name or a time, is no part of it.
        words = words[next((n for n, word in enumerate(words) if word in _IDENTITIES), 0) :]
        is_table = {"rnti", "cqi"} <= set(words) or (
            "rsrp" in words and {"snr", "sinr"} & set(words)
        )
        if is_table and (not sections or words != sections[-1][1]):
            sections.append((start if sections else 0, words))
    return sections


def _row(header: list[str], kept: list[str]) -> tuple[re.Pattern[bytes], list[int]]:
    """A pattern for a row, up to its error rate in % or its bit rate, and the groups of `kept`."""
    places = [header.index(name) for name in kept]
    rate = next((n for n, name in enumerate(header) if name in ("(%)", "bler")), None)
    last = max(*places, header.index("brate") if rate is None else rate)
    fields = [
        rb"([\d.]+ ?%)" if n == rate else b"(%s)" % _IDENTITIES.get(name, rb"n/a|ovl|[-\d][^\s|]*+")
        for n, name in enumerate(header[: last + 1])
    ]
    return re.compile(rb"(?<![^\s|])%s.*" % _GAP.join(fields)), [place + 1 for place in places]
