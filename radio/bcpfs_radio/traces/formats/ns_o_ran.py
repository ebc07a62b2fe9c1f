"""ns-O-RAN's `cu-cp-cell-N.txt`. The columns that end in `3gpp` hold codes, not dB."""

from dataclasses import replace

from bcpfs_radio.traces.layout import (
    SIMULATED_RANGE_DB,
    Layout,
    present,
    usual_layout,
    values_named,
)
from bcpfs_radio.traces.source import Source


def read(source: Source) -> Layout | None:
    table = source.table
    if not (table and table.header.has("ueimsicomplete")):
        return None
    return replace(
        usual_layout("ns-O-RAN", table, time_unit="ms"),
        values=values_named(table.header, db=("l3servingsinr", "samecellsinr")),
        user=present(table.header, ("ueimsicomplete",)),
        range_db=SIMULATED_RANGE_DB,
    )
