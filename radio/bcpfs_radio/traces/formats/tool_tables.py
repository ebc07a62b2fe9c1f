"""Tables that a tool is known by. Each function says where one departs from the usual names."""

import re
from dataclasses import replace

from bcpfs_radio.traces.delimited.header import top_lines
from bcpfs_radio.traces.delimited.table import DelimitedTable
from bcpfs_radio.traces.layout import (
    SIMULATED_RANGE_DB,
    Layout,
    present,
    usual_layout,
    values_named,
)
from bcpfs_radio.traces.source import Source


def read(source: Source) -> Layout | None:
    if (table := source.table) is None:
        return None
    tools = (_gnettrack, _lena, _lumos5g, _ns3_lte, _ns_o_ran, _scope, _srsue, _viavi)
    return next(filter(None, (tool(table) for tool in tools)), None)


def _gnettrack(table: DelimitedTable) -> Layout | None:
    """G-NetTrack's log of one phone."""
    header = table.header
    if not (header.has("timestamp") and header.has("networkmode", "networktech")):
        return None
    return replace(
        # It writes dates, so a number is a spreadsheet's count of days.
        usual_layout("G-NetTrack", table, time_unit="days"),
        user=(),
        # Its own `Operator`, beside `Operatorname`, is just the network that the phone was on.
        operator=None if header.has("operatorname") else header.find("operator"),
        range_db=(-50, 60),
        repeats_times=True,
    )


def _lena(table: DelimitedTable) -> Layout | None:
    """5G-LENA's `DlDataSinr`, `DlCtrlSinr` and `RxPacketTrace`, which ns3-mmwave writes too."""
    header = table.header
    is_marked = header.has("bwpid", "streamid", "1stsym", "tbler")
    if not (is_marked and header.has_all("time", "cellid", "rnti", "sinrdb")):
        return None
    return replace(
        usual_layout("5G-LENA", table, time_unit="s"),
        values=values_named(header, db=("sinrdb",)),
        range_db=SIMULATED_RANGE_DB,
        repeats_times=True,
    )


def _lumos5g(table: DelimitedTable) -> Layout | None:
    """A row each second. The data set has an SNR for each radio, and the user chooses."""
    header = table.header
    if not (header.has_all("runnum", "seqnum") and header.has("nrsssinr", "lterssnr")):
        return None
    usual = usual_layout("Lumos5G", table)
    return replace(
        usual, time=header.find("seqnum"), time_unit="s", user=present(header, ("runnum",))
    )


def _ns3_lte(table: DelimitedTable) -> Layout | None:
    """ns-3 LTE's `DlRsrpSinrStats` and `UlSinrStats`, whose SINR is linear."""
    header = table.header
    if not (header.has_all("time", "cellid") and header.has("imsi", "rnti")):
        return None
    values = values_named(header, linear=("sinr", "sinrlinear"))
    # Its header is behind a %. Where that was lost, its RSRP in watts still tells it from dBm.
    is_marked = top_lines(table.data)[header.line - 1].lstrip(' "').startswith("%")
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


def _ns_o_ran(table: DelimitedTable) -> Layout | None:
    """ns-O-RAN's `cu-cp-cell-N.txt`. The columns that end in `3gpp` hold codes, not dB."""
    if not table.header.has("ueimsicomplete"):
        return None
    return replace(
        usual_layout("ns-O-RAN", table, time_unit="ms"),
        values=values_named(table.header, db=("l3servingsinr", "samecellsinr")),
        user=present(table.header, ("ueimsicomplete",)),
        range_db=SIMULATED_RANGE_DB,
    )


def _scope(table: DelimitedTable) -> Layout | None:
    """SCOPE's metrics, from the base stations of the Colosseum emulator."""
    if not (table.header.has_all("imsi", "dlcqi") and table.header.has("numues", "sliceid")):
        return None
    return replace(usual_layout("SCOPE", table), values=values_named(table.header, cqi=("dlcqi",)))


def _srsue(table: DelimitedTable) -> Layout | None:
    """srsUE's `ue_metrics.csv`."""
    header = table.header
    if not (header.has("dlsnr") and header.has("isattached", "dlturbo", "cfo")):
        return None
    carrier = header.find("cc")
    return replace(
        usual_layout("srsUE", table, time_unit="ms"),
        values=values_named(header, db=("dlsnr",)),
        attached=header.find("isattached"),
        main_link=None if carrier is None else (carrier, "0"),
    )


def _viavi(table: DelimitedTable) -> Layout | None:
    """Viavi's UE reports: those of the O-RAN sample applications, and those of its RIC tester."""
    if not any(name.startswith(("viavi", "rfserving")) for name in table.header.names):
        return None
    usual, measured = usual_layout("Viavi", table), table.header.find("meastimestamprf")
    return usual if measured is None else replace(usual, time=measured, time_unit=None)
