"""The Lumos5G data set: a row each second. It has an SNR for each radio, and the user chooses."""

from dataclasses import replace

from bcpfs_radio.traces.layout import Layout, present, usual_layout, values_named
from bcpfs_radio.traces.source import Source


def read(source: Source) -> Layout | None:
    table = source.table
    if not (
        table
        and table.header.has_all("runnum", "seqnum")
        and table.header.has("nrsssinr", "lterssnr")
    ):
        return None
    header = table.header
    values = values_named(header, db=("nrsssinr",)) + values_named(header, db=("lterssnr",))
    return replace(
        usual_layout("Lumos5G", table),
        values=values if len(values) == 1 else (),
        time=header.find("seqnum"),
        time_unit="s",
        user=present(header, ("runnum",)),
    )
