"""What an audit reads: nodes' folders, and archives."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from bcpfs.archive.segments import ArchivedChain, chains_in, is_archive
from bcpfs.archive.stored import open_store
from bcpfs_contracts.common.genesis import GLOBAL, Genesis
from bcpfs_ledger.errors import InputError
from bcpfs_node.folder.layout import NodeFolder
from bcpfs_node.folder.placement import held_elsewhere
from bcpfs_node.storage.store import Store


@dataclass(frozen=True)
class NodeSource:
    path: Path
    emptiness = "its node has never run"

    def name(self) -> str:
        return NodeFolder(self.path).config().name

    def chains(self, genesis: Genesis) -> set[str]:
        """Those that it holds, and those that it must."""
        node, operator = NodeFolder(self.path), self.name()
        chains = {path.stem for path in node.data.glob("*.sqlite")}
        if not node.is_unused and not node.is_workers:
            chains.add(GLOBAL)
            chains.update(
                region.name
                for region in genesis.regions
                if any(holding.operator == operator for holding in region.holdings)
            )
        return chains - set(self.elsewhere())

    def elsewhere(self) -> dict[str, int]:
        return held_elsewhere(NodeFolder(self.path).data)

    def open(self, stack: ExitStack, chain: str, chain_id: bytes) -> Store:
        return open_store(stack, NodeFolder(self.path).data, chain, chain_id)


@dataclass(frozen=True)
class ArchiveSource:
    path: Path
    emptiness = "nothing has been pruned"

    def name(self) -> str:
        return "archive"

    def chains(self, genesis: Genesis) -> set[str]:
        return chains_in(self.path)

    def open(self, stack: ExitStack, chain: str, chain_id: bytes) -> ArchivedChain:
        return ArchivedChain(self.path, chain, chain_id)


AuditSource = NodeSource | ArchiveSource


def sources_in(folders: Iterable[str | Path]) -> list[AuditSource]:
    """An archive is read only if it is named: it may hold a year."""
    sources: dict[Path, AuditSource] = {}
    for folder in map(Path, folders):
        is_node = NodeFolder(folder).config_file.is_file()
        inner = sorted(path.parent for path in folder.glob("*/node.toml"))
        if is_archive(folder):
            sources.setdefault(folder.resolve(), ArchiveSource(folder))
        elif not is_node and not inner:
            cause = "has no node.toml" if folder.is_dir() else "is not a folder"
            raise InputError(f"{folder} {cause}: give a node's folder, a cluster's or an archive")
        for path in [folder] if is_node else inner:
            sources.setdefault(path.resolve(), NodeSource(path))
    if not sources:
        raise InputError("there is no folder to audit")
    return list(sources.values())
