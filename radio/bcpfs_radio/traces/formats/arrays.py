"""Bare arrays of numbers, which say neither their unit nor which axis is the users."""

import io
import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import IO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike

from bcpfs_ledger.errors import InputError
from bcpfs_radio.trace_columns import TraceColumns
from bcpfs_radio.traces import names
from bcpfs_radio.traces.delimited.header import listed
from bcpfs_radio.traces.identities import check_count
from bcpfs_radio.traces.layout import MEASURED_RANGE_DB
from bcpfs_radio.traces.series import MeasuredTrace, Reading, Series
from bcpfs_radio.traces.source import Source
from bcpfs_radio.traces.values import could_be_cqis, in_db_or_cqi, quantity_of

_NUMERIC = ("double", "single", "int", "uint")
_FORMAT = "NumPy array"
_BROKEN = (ValueError, EOFError, RuntimeError, SyntaxError, TypeError, OSError)
MAX_VALUES = 30_000_000


def read_matlab(source: Source) -> MeasuredTrace | None:
    """MATLAB's `.mat`, up to version 7."""
    if not (source.raw.startswith(b"MATLAB ") and source.raw[126:128] in (b"IM", b"MI")):
        return None
    if source.raw.startswith(b"MATLAB 7.3"):
        raise InputError("this MATLAB file is in version 7.3, which is HDF5; save it with -v7")
    from scipy.io import loadmat, whosmat

    try:
        with warnings.catch_warnings(action="error"):
            listing = whosmat(io.BytesIO(source.raw))
            shapes = {name: shape for name, shape, kind in listing if kind.startswith(_NUMERIC)}
            name = chosen_array("MATLAB file", shapes, source.given)
            array = loadmat(io.BytesIO(source.raw), variable_names=[name])[name]
    except InputError:
        raise
    except Exception:  # SciPy has no one error for a damaged file.
        raise InputError("this MATLAB file is broken or cut short") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} is complex; save the SNR, not the channel's coefficients")
    return read_matrix("MATLAB file", name, array, source.given)


def read_numpy(source: Source) -> MeasuredTrace | None:
    """NumPy's `.npy` and `.npz`. Only real numbers are taken from them, so nothing is unpickled."""
    try:
        files = _files(source)
        if not files:
            return None
        shapes = {
            name: shape for name, file in files.items() if (shape := _shape(file())) is not None
        }
        name = chosen_array("NumPy file", shapes, source.given)
        array = npy.read_array(files[name](), allow_pickle=False)
    except InputError:
        raise
    except (*_BROKEN, zipfile.BadZipFile, zlib.error, tokenize.TokenError):
        raise InputError("this NumPy file is broken or cut short") from None
    return read_matrix(_FORMAT, name, array, source.given)


def _files(source: Source) -> dict[str, Callable[[], IO[bytes]]]:
    if source.raw.startswith(npy.MAGIC_PREFIX):
        return {"the array": lambda: io.BytesIO(source.raw)}
    if not (source.raw.startswith(b"PK\x03\x04") and b".npy" in source.raw[:300]):
        return {}
    archive = zipfile.ZipFile(io.BytesIO(source.raw))
    members = (name for name in archive.namelist() if name.endswith(".npy"))
    return {name.removesuffix(".npy"): partial(archive.open, name) for name in members}


def _shape(file: IO[bytes]) -> tuple[int, ...] | None:
    """None unless the array holds real numbers."""
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    return shape if dtype.kind in "iuf" else None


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
    numbers = np.asarray(array, np.float64)
    if given.users_axis is None or numbers.ndim != 2:
        numbers = np.squeeze(numbers)
    if given.users_axis == "rows" and numbers.ndim == 1:
        numbers = numbers[:, None]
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
