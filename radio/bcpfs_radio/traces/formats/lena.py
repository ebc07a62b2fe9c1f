"""5G-LENA's `DlDataSinr`, `DlCtrlSinr` and `RxPacketTrace`, which ns3-mmwave writes too."""

from dataclasses import replace

from bcpfs_radio.traces.layout import SIMULATED_RANGE_DB, Layout, usual_layout, values_named
from bcpfs_radio.traces.source import Source


def read(source: Source) -> Layout | None:
    table = source.table
    if not (table and table.header.has_all("time", "cellid", "rnti", "sinrdb")):
        return None
    header = table.header
    if not header.has("bwpid", "streamid", "1stsym", "tbler"):
        return None
    return replace(
        usual_layout("5G-LENA", table, time_unit="s"),
        values=values_named(header, db=("sinrdb",)),
        range_db=SIMULATED_RANGE_DB,
        repeats_times=True,
    )
