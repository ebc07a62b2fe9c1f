"""Reads a user's text file, however it was saved. Traces and scenarios both come through here."""

import codecs
import gzip
import zlib
from pathlib import Path

from bcpfs_ledger.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_STRAY_BYTES = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def plot_path(name: str | Path) -> Path:
    """A file that a picture can be saved as."""
    if (path := Path(name)).suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"{path}: a plot's name must end in {', '.join(_PLOT_SUFFIXES)}")
    return path


def read_text(path: Path, limit_bytes: int) -> str:
    """The file's text with `\\n` line ends. Gzip is unpacked, within the same limit."""
    try:
        return decode_text(read_bytes(path, limit_bytes))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def decode_text(data: bytes) -> str:
    if data.startswith(b"PAR1"):
        raise InputError("this is a Parquet file; save it as CSV")
    if data.startswith(_WORKBOOKS):
        raise InputError("this is a workbook or an archive; save it as CSV")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"broken {encoding} at byte {error.start}") from None
        # Keys, numbers and dates are ASCII in every code page, so only a label can come out wrong.
        text = data.decode(errors="surrogateescape").translate(_STRAY_BYTES)
    text = text.rstrip("\x1a\x00").lstrip("\ufeff")
    if "\x00" in text:
        raise InputError("this is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    too_large = InputError(f"larger than the limit of {limit_bytes >> 20} MiB")
    try:
        if path.stat().st_size > limit_bytes:
            raise too_large
        with path.open("rb") as file:
            packed = file.peek(2).startswith(b"\x1f\x8b")
            data = (gzip.GzipFile(fileobj=file) if packed else file).read(limit_bytes + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("broken gzip data") from None
    except OSError as error:
        raise InputError(str(error.strerror)) from None
    if len(data) > limit_bytes:
        raise too_large
    return data


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 gives itself away by the zero beside each ASCII character.
    even, odd = data[0:512:2], data[1:512:2]
    if odd.count(0) > len(odd) // 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) // 2 and not odd.count(0):
        return "utf-16-be"
    return "utf-8"
