"""The few events of the global chain that outlast their blocks, each with its proof.

A client needs the vote that added a region for as long as that region runs, and a bar is lifted on
its evidence. Both take a vote to happen again, so the file stays small.
"""

from collections.abc import Iterable
from pathlib import Path

from bcpfs_contracts.global_chain.events import OperatorBarred, RegionAdded
from bcpfs_ledger.certificates import EventProof
from bcpfs_ledger.encoding import Record, Versioned, decode, encode, require_format
from bcpfs_ledger.errors import InputError
from bcpfs_node.files import write_atomically
from bcpfs_node.storage.store import Store
from bcpfs_node.storage.tags import is_a

FORMAT = 1
KINDS = (RegionAdded, OperatorBarred)
_MOST = 1 << 20


class _File(Record, frozen=True):
    format: int
    proofs: tuple[EventProof, ...]


def path_in(data: Path) -> Path:
    return data / "global.lasting"


def read(data: Path) -> list[EventProof]:
    try:
        content = path_in(data).read_bytes()
        require_format("it", decode(content, Versioned).format, FORMAT)
        return list(decode(content, _File).proofs)
    except FileNotFoundError:
        return []
    except InputError as error:
        raise OSError(f"{path_in(data)} is unreadable: {error}") from None


def merged(*lists: Iterable[EventProof]) -> list[EventProof]:
    """Oldest first, and each once."""
    found = {(one.certificate.result.height, one.event): one for each in lists for one in each}
    return sorted(found.values(), key=lambda proof: proof.certificate.result.height)


def add(data: Path, proofs: Iterable[EventProof]) -> None:
    known = read(data)
    if len(more := merged(known, proofs)) > len(known):
        write_atomically(path_in(data), encode(_File(FORMAT, tuple(more))))


def in_blocks(store: Store) -> list[EventProof]:
    return [
        receipt.proof(index)
        for kind in KINDS
        for height in store.landmarks(kind.__name__, 1, _MOST)
        if (receipt := store.outcome(height))
        for index, event in enumerate(receipt.events)
        if is_a(event, kind)
    ]


def keep(store: Store, through_height: int) -> int:
    add(store.path.parent, in_blocks(store))
    return through_height
