"""Bare arrays of numbers, which say neither their unit nor which axis is the users."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from bcpfs_ledger.errors import InputError
from bcpfs_radio.trace_columns import TraceColumns
from bcpfs_radio.traces import names
from bcpfs_radio.traces.delimited.header import listed
from bcpfs_radio.traces.identities import check_count
from bcpfs_radio.traces.layout import MEASURED_RANGE_DB
from bcpfs_radio.traces.series import MeasuredTrace, Reading, Series
from bcpfs_radio.traces.values import could_be_cqis, in_db_or_cqi, quantity_of

MAX_VALUES = 30_000_000


def chosen_array(format: str, shapes: Mapping[str, tuple[int, ...]], given: TraceColumns) -> str:
    """Which of a file's numeric arrays to load, decided before any is."""
    found = listed([f"{name} ({' × '.join(map(str, shape))})" for name, shape in shapes.items()])
    arrays = [name for name, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)
    if not arrays:
        raise InputError(f"this {format} holds no array of real numbers")
    if given.value is not None and given.value not in shapes:
        raise InputError(f"this {format} has no array named {given.value!r}, only {found}")
    if given.value is None and len(arrays) > 1:
        likely = next((name for name in arrays if names.CHANNEL.search(name.lower())), arrays[0])
        raise InputError(f"this {format} holds {found}: choose one, as by --value-column {likely}")
    name = given.value or arrays[0]
    if math.prod(shapes[name]) > MAX_VALUES:
        raise InputError(f"{name} has more than the limit of {MAX_VALUES:,} values")
    return name


def read_matrix(format: str, name: str, array: ArrayLike, given: TraceColumns) -> MeasuredTrace:
    numbers = np.squeeze(np.asarray(array, np.float64))
    what = f"this is a {format} of {' × '.join(map(str, np.shape(array))) or 1} numbers"
    if numbers.ndim > 2 or not numbers.size:
        raise InputError(f"{what}; save one matrix, of users and slots")
    given.require_no_labels(f"a {format}")
    unit = given.value_unit
    if unit is None or (given.users_axis is None and numbers.ndim == 2):
        flags = f"--value-unit {unit or ('cqi' if could_be_cqis(numbers) else 'db')}"
        if numbers.ndim == 2:
            shorter = "rows" if len(numbers) < len(numbers.T) else "columns"
            flags += f" --users-axis {given.users_axis or shorter}"
        raise InputError(
            f"{what}, which gives neither its unit (db, linear or cqi) nor its users' axis. "
            f"Try {flags}, or save it as CSV with a column for each user, headed ue1_snr_db, "
            "ue2_snr_db and so on"
        )
    is_by_columns = given.users_axis == "columns" and numbers.ndim == 2
    by_user = np.atleast_2d(numbers.T if is_by_columns else numbers)
    check_count(len(by_user))
    notes: list[str] = []
    values = in_db_or_cqi(name, by_user, unit, MEASURED_RANGE_DB, notes)
    series = [Series(str(n), None, quantity_of(unit), row, None) for n, row in enumerate(values, 1)]
    axis = [f"its {given.users_axis}"] if numbers.ndim == 2 else []
    return MeasuredTrace(format, series, notes, Reading([name], unit, user=axis))
