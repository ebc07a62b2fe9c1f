"""MATLAB's `.mat`, up to version 7."""

import io
import warnings

from bcpfs_ledger.errors import InputError
from bcpfs_radio.traces.matrix import chosen_array, read_matrix
from bcpfs_radio.traces.series import MeasuredTrace
from bcpfs_radio.traces.source import Priority, Source

PRIORITY = Priority.BINARY

_NUMERIC = ("double", "single", "int", "uint")


def read(source: Source) -> MeasuredTrace | None:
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
