"""OMNeT++'s CSV-R export: a row for each result, in which a whole vector is one field."""

import re

from bcpfs_ledger.errors import InputError
from bcpfs_radio.traces.omnetpp import OmnetResult, require_one_run, trace_of
from bcpfs_radio.traces.series import MeasuredTrace
from bcpfs_radio.traces.source import Priority, Source

PRIORITY = Priority.LOG

_UNEXPORTED = re.compile(rb"version \d+\nrun ")
_HEADER = "run,type,module,name,"
_ROW = re.compile(r"^[^,\n]+,(?:vector|scalar|statistic|histogram),.*", re.M)
_FIELD = re.compile(r'(?:^|,)("[^"]*"|[^,]*)')  # The csv module refuses a field over 128 KiB.


def read(source: Source) -> MeasuredTrace | None:
    if _UNEXPORTED.match(source.data):
        raise InputError(
            "this is a result file of OMNeT++; export it first, as by "
            "opp_scavetool export -F JSON -o run.json FILE"
        )
    header = next((line for line in source.top if line.startswith(_HEADER)), None)
    if header is None:
        return None
    rows = [
        dict(zip(header.split(","), (c.strip('"') for c in _FIELD.findall(row)), strict=False))
        for row in _ROW.findall(source.data.decode())
    ]
    require_one_run(dict.fromkeys(row["run"] for row in rows))
    return trace_of("OMNeT++ CSV", [_result(row) for row in rows], source.given, [])


def _result(row: dict[str, str]) -> OmnetResult:
    module, name = row["module"], row.get("name", "")
    try:
        if row["type"] != "vector":
            return OmnetResult(module, name, float(row.get("value") or row.get("mean") or "nan"))
        values, times = (row.get(key, "").split() for key in ("vecvalue", "vectime"))
        return OmnetResult(module, name, list(map(float, values)), time=list(map(float, times)))
    except ValueError:
        raise InputError(f"{module}: {name} holds something other than numbers") from None
