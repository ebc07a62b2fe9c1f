"""G-NetTrack's log of one phone."""

from dataclasses import replace

from bcpfs_radio.traces.layout import Layout, usual_layout
from bcpfs_radio.traces.source import Source


def read(source: Source) -> Layout | None:
    table = source.table
    if not (
        table and table.header.has("timestamp") and table.header.has("networkmode", "networktech")
    ):
        return None
    header = table.header
    return replace(
        # It writes dates, so a number is a spreadsheet's count of days.
        usual_layout("G-NetTrack", table, time_unit="days"),
        user=(),
        # Its own `Operator`, beside `Operatorname`, is just the network that the phone was on.
        operator=None if header.has("operatorname") else header.find("operator"),
        range_db=(-50, 60),
        repeats_times=True,
    )
