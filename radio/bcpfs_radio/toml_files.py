"""What scenarios and timelines share: reading a user's TOML, and saying what is wrong in it."""

import difflib
import re
import tomllib
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypeVar

from bcpfs_ledger.errors import InputError
from bcpfs_radio.text import read_text

T = TypeVar("T")


def load_toml(path: Path, limit_bytes: int, what: str, convert: Callable[[dict[str, Any]], T]) -> T:
    """Every refusal names the file, those of `convert` too."""
    text = read_text(path, limit_bytes)
    try:
        return convert(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = f": {text.split(chr(10))[int(found[1]) - 1].strip()[:60]!r}" if found else ""
        raise InputError(f"{path}: not valid TOML: {error}{line}") from None
    except RecursionError:
        raise InputError(f"{path}: not a {what}: nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def suggestion(written: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(written[:100], known, n=1)
    return f"; did you mean {close[0]!r}?" if close else ""
