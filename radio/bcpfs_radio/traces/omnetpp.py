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
from bcpfs_radio.traces.identities import check_count
from bcpfs_radio.traces.layout import SIMULATED_RANGE_DB
from bcpfs_radio.traces.series import MeasuredTrace, Reading, Series
from bcpfs_radio.traces.values import in_db_or_cqi, quantity_of

_SIGNALS = ("measuredSinrDl", "rcvdSinrDl", "rcvdSinr", "averageCqiDl", "averageCqiDlvect")
_RECORDINGS = (":vector", ":mean", ":stats", ":histogram")
_STATION = re.compile(r"[eg]n(ode)?b", re.I)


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
