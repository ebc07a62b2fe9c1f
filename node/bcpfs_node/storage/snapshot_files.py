"""A chain's snapshots, one file each, so that writing one never holds up the database."""

from pathlib import Path

from bcpfs_ledger.encoding import Record, Versioned, decode, encode, require_format
from bcpfs_ledger.machine import Snapshot
from bcpfs_node.files import sync_folder, write_atomically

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
        return sorted(int(name) for name in names if len(name) == 16 and name.isdecimal())

    def write(self, snapshot: Snapshot) -> None:
        if not self.folder.is_dir():
            self.folder.mkdir(exist_ok=True)
            sync_folder(self.folder.parent)
        content = encode(_File(FORMAT, encode(snapshot)))
        write_atomically(self.path(snapshot.certificate.result.height), content)

    def read(self, height: int) -> Snapshot:
        content = self.path(height).read_bytes()
        require_format("the snapshot", decode(content, Versioned).format, FORMAT)
        return decode(decode(content, _File).snapshot, Snapshot)

    def delete(self, height: int) -> None:
        self.path(height).unlink(missing_ok=True)

    def delete_drafts(self) -> None:
        """Those that a crash left half written. Only while nothing is being written."""
        for draft in self.folder.glob("*.snapshot.tmp"):
            draft.unlink(missing_ok=True)
