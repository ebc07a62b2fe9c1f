"""Viavi's UE reports: those of the O-RAN sample applications, and those of its RIC tester."""

from dataclasses import replace

from bcpfs_radio.traces.layout import Layout, usual_layout
from bcpfs_radio.traces.source import Source


def read(source: Source) -> Layout | None:
    table = source.table
    if not (table and any(name.startswith(("viavi", "rfserving")) for name in table.header.names)):
        return None
    usual, measured = usual_layout("Viavi", table), table.header.find("meastimestamprf")
    return usual if measured is None else replace(usual, time=measured, time_unit=None)
