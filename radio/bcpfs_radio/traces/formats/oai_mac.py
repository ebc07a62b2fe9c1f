"""OpenAirInterface's MAC statistics, in the gNB's log or in `nrMAC_stats.log`.

`CQI` and `average SINR` are the handset's reports on the downlink. Every `SNR` is the uplink's.
"""

import re
from dataclasses import replace

import numpy as np

from bcpfs_ledger.errors import InputError
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.traces.delimited.table import MemoryTable, column_of, lines_at
from bcpfs_radio.traces.layout import Layout, usual_layout
from bcpfs_radio.traces.source import Source

_MARK = re.compile(
    rb"UE (?:RNTI )?[0-9a-f]{1,4}:? (?:dlsch_rounds|CQI \d+, RI|CSI \[|CU-UE-ID|PCI \d)"
)
_VALUES = {
    "CQI": re.compile(rb"UE (?:RNTI )?([0-9a-f]{1,4}):? (?:CSI \[)?CQI (\d+)"),
    "SINR": re.compile(rb"UE RNTI ([0-9a-f]{1,4}) [^\n]{0,200}?average SINR (-?\d+(?:\.-?\d+)?)"),
}
_CELL = re.compile(rb"UE RNTI [0-9a-f]{1,4} PCI (\d+)")
_FRAME = re.compile(rb"Frame\.Slot +(\d{1,4})\.")
_FRAMES, _FRAME_MS, _USUAL_STEP = 1024, 10, 128


def read(source: Source) -> Layout | None:
    data, asked = source.data, (source.given.value or "").upper()
    if not _MARK.search(data):
        return None
    for name, pattern in _VALUES.items():
        found = list(pattern.finditer(data)) if asked in ("", name) else []
        if found:
            break
    else:
        raise InputError(
            f"these MAC statistics of OpenAirInterface hold no {asked or 'CQI or SINR'}"
            " of the downlink: the gNB prints CQI and SINR only with CSI reports turned on"
        )
    positions = np.array([one.start() for one in found])
    lines = lines_at(data, positions)
    values = [_number(one[2]) for one in found]
    columns = [column_of("RNTI", [one[1] for one in found], lines), column_of(name, values, lines)]
    times_ms = _times_ms(data, positions)
    if times_ms is not None:
        columns.append(column_of("Frame.Slot", times_ms.astype("S").tolist(), lines))
    if cells := [(one.start(), one[1]) for one in _CELL.finditer(data)]:
        # The line that opens a user's block has its cell, in releases that serve several.
        starts, pcis = zip(*cells, strict=True)
        above = np.searchsorted(starts, positions, "right") - 1
        columns.append(column_of("PCI", [pcis[n] if n >= 0 else b"-" for n in above], lines))
    layout = usual_layout("OpenAirInterface MAC statistics", MemoryTable(columns))
    return layout if times_ms is None else replace(layout, time=2, time_unit="ms")


def _number(text: bytes) -> bytes:
    """The tenths have a sign of their own: -3.5 is printed as `-3.-5`, and -0.5 as `0.-5`."""
    return b"-" + text.replace(b"-", b"") if b"-" in text else text


def _times_ms(data: bytes, positions: Ints) -> Ints | None:
    """From the frame number above each position, which wraps every 10.24 s."""
    marks = [(found.start(), int(found[1])) for found in _FRAME.finditer(data)]
    if not marks:
        return None
    starts, frames = np.array(marks).T
    steps = (np.diff(frames) - 1) % _FRAMES + 1
    elapsed = np.cumsum([0, _USUAL_STEP, *steps.tolist()]) * _FRAME_MS
    times_ms: Ints = elapsed[starts.searchsorted(positions)]
    return times_ms
