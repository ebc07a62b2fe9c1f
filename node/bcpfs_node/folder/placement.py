"""The main process's record of which folder holds each region. Only that copy may be signed from.

A region that is not listed is in the node's own folder. So is every region of a node whose workers
are its children, and such a node has no record.
"""

import secrets
from pathlib import Path
from typing import TypeVar

import msgspec

from bcpfs_ledger.encoding import Name, Record, Versioned, require_format
from bcpfs_ledger.errors import InputError
from bcpfs_node.files import read_text, write_atomically

FORMAT = 1

T = TypeVar("T")


class Placement(Record, frozen=True):
    format: int
    folders: dict[int, str]
    """By worker: the id of the one folder from which it is admitted."""
    regions: dict[Name, int]
    """The worker whose folder holds each."""
    unsure: frozenset[Name]
    """Regions whose files may not know of all that was signed, and must forget their promises."""


NOWHERE = Placement(FORMAT, {}, {}, frozenset())


class _Mark(Record, frozen=True):
    format: int
    worker: int
    id: str


def _read(path: Path, kind: type[T]) -> T | None:
    try:
        text = read_text(path)
        require_format(str(path), msgspec.json.decode(text, type=Versioned).format, FORMAT)
        return msgspec.json.decode(text, type=kind)
    except FileNotFoundError:
        return None
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def read_placement(data: Path) -> Placement | None:
    return _read(data / "placement.json", Placement)


def write_placement(data: Path, placement: Placement) -> None:
    write_atomically(data / "placement.json", msgspec.json.encode(placement))


def held_elsewhere(data: Path) -> dict[str, int]:
    """The regions that are not in this node's folder, each with its worker."""
    return (read_placement(data) or NOWHERE).regions


def folder_id(data: Path, worker: int) -> str:
    """What tells a worker's folder from any other. It lies with the chains, and goes with them."""
    path = data / "worker.json"
    if (mark := _read(path, _Mark)) is None:
        mark = _Mark(FORMAT, worker, secrets.token_hex(16))
        write_atomically(path, msgspec.json.encode(mark))
    if mark.worker != worker:
        raise InputError(f"{data.parent} is the folder of worker {mark.worker}, not {worker}")
    return mark.id
