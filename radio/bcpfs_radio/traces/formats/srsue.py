"""srsUE's `ue_metrics.csv`."""

from dataclasses import replace

from bcpfs_radio.traces.layout import Layout, usual_layout, values_named
from bcpfs_radio.traces.source import Source


def read(source: Source) -> Layout | None:
    table = source.table
    if not (
        table and table.header.has("dlsnr") and table.header.has("isattached", "dlturbo", "cfo")
    ):
        return None
    carrier = table.header.find("cc")
    return replace(
        usual_layout("srsUE", table, time_unit="ms"),
        values=values_named(table.header, db=("dlsnr",)),
        attached=table.header.find("isattached"),
        main_link=None if carrier is None else (carrier, "0"),
    )
