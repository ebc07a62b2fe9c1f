"""The results of a Simu5G or SimuLTE run, however exported: vectors, or else each user's mean."""

import re
from collections import Counter
from collections.abc import Collection

import msgspec
import numpy as np

from bcpfs_ledger.errors import InputError
from bcpfs_radio.trace_columns import TraceColumns
from bcpfs_radio.traces import names
from bcpfs_radio.traces.delimited.header import listed, plain_name
from bcpfs_radio.traces.delimited.records import json_objects
from bcpfs_radio.traces.identities import check_count
from bcpfs_radio.traces.layout import SIMULATED_RANGE_DB
from bcpfs_radio.traces.series import MeasuredTrace, Reading, Series
from bcpfs_radio.traces.source import Source
from bcpfs_radio.traces.values import in_db_or_cqi, quantity_of

_SIGNALS = ("measuredSinrDl", "rcvdSinrDl", "rcvdSinr", "averageCqiDl", "averageCqiDlvect")
_RECORDINGS = (":vector", ":mean", ":stats", ":histogram")
_STATION = re.compile(r"[eg]n(ode)?b", re.I)
_UNEXPORTED = re.compile(rb"version \d+\nrun ")
_HEADER = "run,type,module,name,"
_ROW = re.compile(r"^[^,\n]+,(?:vector|scalar|statistic|histogram),.*", re.M)
_FIELD = re.compile(r'(?:^|,)("[^"]*"|[^,]*)')  # The csv module refuses a field over 128 KiB.
_MARK = re.compile(rb'"(?:scalars|vectors|histograms|statistics)"\s*:\s*\[')
_PYTHON_BANNER = b"# To load into Python"
_FROM_PYTHON = (
    (rb"np\.array\(|, +dtype=np\.float64\)", b""),
    (rb"np\.nan|float\('nan'\)", b"NaN"),
    (rb"float\('-inf'\)", b"-Infinity"),
    (rb"np\.inf|float\('inf'\)", b"Infinity"),
)


class OmnetResult(msgspec.Struct):
    module: str
    name: str
    value: list[float | None] | float | None = None
    mean: float | None = None
    time: list[float] | None = None

    @property
    def numbers(self) -> list[float | None]:
        if isinstance(self.value, list):
            return self.value
        return [self.mean if self.value is None else self.value]

    @property
    def host(self) -> str:
        return "".join(self.module.split(".")[1:2])


def require_one_run(runs: Collection[str]) -> None:
    if len(runs) != 1:
        raise InputError(
            f"this OMNeT++ export has {len(runs)} runs; export one of {listed(list(runs))}"
        )


def trace_of(
    format: str, every: list[OmnetResult], given: TraceColumns, notes: list[str]
) -> MeasuredTrace:
    given.require_no_labels("an OMNeT++ export")
    # Older releases have one name for both directions. At a base station it is the uplink's.
    every = [r for r in every if not (r.name.startswith("rcvdSinr:") and _STATION.match(r.host))]
    # A handset has modules for both radios, and the one that it did not use records NaN.
    results = [one for one in every if any(n is not None and n == n for n in one.numbers)]
    name = _chosen(list(dict.fromkeys(result.name for result in results)), given.value)
    unit = given.value_unit or names.likely_unit(plain_name(name))
    if unit is None:
        raise InputError(f"nothing gives the unit of {name}: try --value-unit db")
    results = [result for result in results if result.name == name]
    check_count(len(results))
    modules, series = Counter(result.host for result in results), []
    if silent := {result.host for result in every if result.name == name} - set(modules):
        notes.append(f"{listed(sorted(silent))} recorded no value of {name}")
    start_s = min((min(result.time) for result in results if result.time), default=0)
    for result in results:
        values = in_db_or_cqi(
            name, np.array(result.numbers, float), unit, SIMULATED_RANGE_DB, notes
        )
        times_ms = None if result.time is None else (np.array(result.time) - start_s) * 1000
        if times_ms is not None and (
            len(times_ms) != len(values) or not (np.diff(times_ms, prepend=0) >= 0).all()
        ):
            raise InputError(f"{result.module}: {name} needs one time for each value, in order")
        user = result.host if result.host and modules[result.host] == 1 else result.module
        series.append(Series(user, None, quantity_of(unit), values, times_ms))
    if series[0].times_ms is None:
        notes.append(f"{name} is one value for each user, whose channel is therefore steady")
        return MeasuredTrace(format, series, notes, Reading([name], unit, user=["module"]))
    return MeasuredTrace(format, series, notes, Reading([name], unit, "time", "s", ["module"]))


def _chosen(recorded: list[str], given: str | None) -> str:
    signals = [given] if given else _SIGNALS
    for name in (signal + kind for kind in ("", *_RECORDINGS) for signal in signals):
        if name in recorded:
            return name
    recorded.sort(key=lambda name: not names.CHANNEL.search(name.lower()))
    raise InputError(
        f"this OMNeT++ export has no {signals[0]}; choose a result with "
        f"--value-column and --value-unit, of {listed(recorded)}"
    )


def read_csv(source: Source) -> MeasuredTrace | None:
    """OMNeT++'s CSV-R export: a row for each result, in which a whole vector is one field."""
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


class _Run(msgspec.Struct):
    vectors: list[OmnetResult] = []
    scalars: list[OmnetResult] = []
    statistics: list[OmnetResult] = []
    histograms: list[OmnetResult] = []


def read_json(source: Source) -> MeasuredTrace | None:
    """The JSON export, plain or "Python-flavoured". The latter is rewritten, and never run."""
    data = source.data
    if data.startswith(_PYTHON_BANNER):
        data = re.sub(rb"^.*", b"", data)
        for python, json in _FROM_PYTHON:
            data = re.sub(python, json, data)
    elif not (source.is_json and b'"module"' in data and _MARK.search(data)):
        return None
    notes: list[str] = []
    runs = {name: run for _, export in json_objects(data, notes) for name, run in export.items()}
    require_one_run(runs)
    try:
        # Not strict, since an infinity is written as the string "inf".
        run = msgspec.convert(runs.popitem()[1], _Run, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"this is not as OMNeT++ exports a run: {error}") from None
    every = [*run.vectors, *run.scalars, *run.statistics, *run.histograms]
    return trace_of("OMNeT++ JSON", every, source.given, notes)
