"""A chain's snapshots, one file each, so that writing one never holds up the database."""

from pathlib import Path

from ledger.encoding import Record, decode, encode, require_format
from ledger.machine import Snapshot
from node.files import write_atomically

FORMAT = 1


class _File(Record, frozen=True):
    format: int
    snapshot: bytes


class SnapshotFiles:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, height: int) -> Path:
        return self.folder / f"{height:016}.snapshot"

    def heights(self) -> list[int]:
        names = (path.stem for path in self.folder.glob("*.snapshot"))
        return sorted(int(name) for name in names if name.isdecimal())

    def write(self, snapshot: Snapshot) -> None:
        self.folder.mkdir(exist_ok=True)
        content = encode(_File(FORMAT, encode(snapshot)))
        write_atomically(self.path(snapshot.certificate.result.height), content)

    def read(self, height: int) -> Snapshot:
        stored = decode(self.path(height).read_bytes(), _File)
        require_format(str(self.path(height)), stored.format, FORMAT)
        return decode(stored.snapshot, Snapshot)

    def delete(self, height: int) -> None:
        self.path(height).unlink(missing_ok=True)
