"""ns-3 LTE's `DlRsrpSinrStats` and `UlSinrStats`, whose SINR is linear."""

import re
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
    if not (table and table.header.has_all("time", "cellid") and table.header.has("imsi", "rnti")):
        return None
    header = table.header
    values = values_named(header, linear=("sinr", "sinrlinear"))
    # Its header is behind a %. Where that was lost, its RSRP in watts still tells it from dBm.
    is_marked = source.top[header.line - 1].lstrip(' "').startswith("%")
    rsrp = "".join(map(header.first_field, present(header, ("rsrp",))))
    if not values or not (is_marked or re.match(r"0[.,]0|\d([.,]\d+)?e-", rsrp, re.I)):
        return None
    carrier = header.find("componentcarrierid")
    is_uplink = header.has("sinrlinear") and not header.has("rsrp")
    return replace(
        usual_layout("ns-3 LTE", table, time_unit="s"),
        values=values,
        range_db=SIMULATED_RANGE_DB,
        main_link=None if carrier is None else (carrier, "0"),
        repeats_times=True,
        notes=("these are the columns of UlSinrStats: the SINR is the uplink's",) * is_uplink,
    )
