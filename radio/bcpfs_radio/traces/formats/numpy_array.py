"""NumPy's `.npy` and `.npz`. Only real numbers are taken from them, so nothing is unpickled."""

import io
import tokenize
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from typing import IO

from numpy.lib import format as npy

from bcpfs_ledger.errors import InputError
from bcpfs_radio.traces.matrix import chosen_array, read_matrix
from bcpfs_radio.traces.series import MeasuredTrace
from bcpfs_radio.traces.source import Priority, Source

PRIORITY = Priority.BINARY

_FORMAT = "NumPy array"
_BROKEN = (ValueError, EOFError, RuntimeError, SyntaxError, TypeError, OSError)


def read(source: Source) -> MeasuredTrace | None:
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
