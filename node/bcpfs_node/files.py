"""A node's small files: written whole or not at all, and read however an editor saved them."""

import os
import shutil
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from bcpfs_ledger.errors import InputError

_DRAFT = ".unfinished"


def read_text(path: Path) -> str:
    """A file's text, also as Windows editors save it: with a byte-order mark, or in UTF-16."""
    data = path.read_bytes()
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not UTF-8; save it as UTF-8") from None


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def make_folder(path: Path, *, secret: bool = False) -> None:
    path.mkdir(mode=0o700 if secret else 0o777, parents=True, exist_ok=True)


@contextmanager
def replacing(path: Path, *, secret: bool = False) -> Iterator[IO[bytes]]:
    """A file to write to. A crash leaves the old one or the new one, never half of either."""
    draft = path.with_name(path.name + ".tmp")
    draft.unlink(missing_ok=True)
    try:
        descriptor = os.open(
            draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if secret else 0o644
        )
        with os.fdopen(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def write_atomically(path: Path, data: bytes, *, secret: bool = False) -> None:
    with replacing(path, secret=secret) as file:
        file.write(data)


def require_unix() -> None:
    if sys.platform == "win32":
        raise InputError("BC-PFS runs on Linux or macOS: on Windows, use WSL 2 or Docker")


@contextmanager
def locked(folder: Path, holder: Callable[[], str] = str) -> Iterator[int]:
    """Have a folder to ourselves, until we and any child that inherits this descriptor end."""
    require_unix()
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder} is in use by another process{holder()}") from None
        yield descriptor
    finally:
        os.close(descriptor)


def contents(folder: Path) -> list[Path]:
    """All but what a new volume comes with, and what a `filling` that was killed left behind."""
    return [entry for entry in folder.glob("*") if entry.name not in ("lost+found", _DRAFT)]


@contextmanager
def filling(folder: Path, promise: str) -> Iterator[Path]:
    """A draft of a new or empty folder, whose content moves into it only once it is whole."""

    def require_empty() -> None:
        if folder.exists() and (not folder.is_dir() or contents(folder)):
            raise InputError(f"{folder} is not an empty folder; {promise}")

    require_empty()
    # Inside it, since the folder may be a mount point.
    draft, is_new = folder / _DRAFT, not folder.exists()
    make_folder(folder)
    with locked(folder):
        require_empty()
        try:
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir()
            yield draft
            _move_up(draft)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
            if is_new and not contents(folder):
                with suppress(OSError):
                    folder.rmdir()


def _move_up(draft: Path) -> None:
    held = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM, signal.SIGHUP))
    try:
        # Settings last: without them, no node starts on half a folder.
        for entry in sorted(draft.iterdir(), key=lambda entry: (entry.is_file(), entry.suffix)):
            entry.rename(draft.parent / entry.name)
        sync_folder(draft.parent)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, held)
