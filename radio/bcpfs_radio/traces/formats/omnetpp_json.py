"""OMNeT++'s JSON export, plain or "Python-flavoured". The latter is rewritten, and never run."""

import re

import msgspec

from bcpfs_ledger.errors import InputError
from bcpfs_radio.traces.delimited.records import json_objects
from bcpfs_radio.traces.omnetpp import OmnetResult, require_one_run, trace_of
from bcpfs_radio.traces.series import MeasuredTrace
from bcpfs_radio.traces.source import Priority, Source

PRIORITY = Priority.JSON

_MARK = re.compile(rb'"(?:scalars|vectors|histograms|statistics)"\s*:\s*\[')
_PYTHON_BANNER = b"# To load into Python"
_FROM_PYTHON = (
    (rb"np\.array\(|, +dtype=np\.float64\)", b""),
    (rb"np\.nan|float\('nan'\)", b"NaN"),
    (rb"float\('-inf'\)", b"-Infinity"),
    (rb"np\.inf|float\('inf'\)", b"Infinity"),
)


class _Run(msgspec.Struct):
    vectors: list[OmnetResult] = []
    scalars: list[OmnetResult] = []
    statistics: list[OmnetResult] = []
    histograms: list[OmnetResult] = []


def read(source: Source) -> MeasuredTrace | None:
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
