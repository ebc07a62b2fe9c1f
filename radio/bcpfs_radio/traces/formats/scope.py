"""SCOPE's metrics, from the base stations of the Colosseum emulator."""

from dataclasses import replace

from bcpfs_radio.traces.layout import Layout, usual_layout, values_named
from bcpfs_radio.traces.source import Source


def read(source: Source) -> Layout | None:
    table = source.table
    if not (
        table and table.header.has_all("imsi", "dlcqi") and table.header.has("numues", "sliceid")
    ):
        return None
    return replace(usual_layout("SCOPE", table), values=values_named(table.header, cqi=("dlcqi",)))
