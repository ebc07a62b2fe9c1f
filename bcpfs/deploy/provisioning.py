"""Filling a node's volume from the read-only files that an orchestrator mounts.

Settings, the workers' key and the TLS certificate follow those files at each start. Keys and tokens
are taken only while the volume has none, because the node's own are rotated there. Nothing shows
whether an empty volume is new or was lost, so the node starts as after a lost disk.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bcpfs_ledger.errors import InputError
from bcpfs_node.files import make_folder, sync_folder, write_atomically
from bcpfs_node.folder.layout import NodeFolder


@contextmanager
def _provisioning(folder: NodeFolder, provided: NodeFolder) -> Iterator[None]:
    name, genesis = provided.config().name, provided.genesis()
    make_folder(folder.path)
    with folder.locked():
        if folder.config_file.exists() and (folder.config().name, folder.genesis()) != (
            name,
            genesis,
        ):
            raise InputError(f"{folder.path} holds another node, or network, than {provided.path}")
        yield
        copy_shared(folder, provided)


def copy_shared(folder: NodeFolder, provided: NodeFolder) -> None:
    """The files that a node and its workers all have."""
    if provided.workers_key_file.exists():
        _copy(provided.workers_key_file, folder.workers_key_file, secret=True)
        folder.workers_key_file.chmod(0o600)
    _copy(provided.genesis_file, folder.genesis_file, secret=False)
    _copy(provided.config_file, folder.config_file, secret=False)


def provision_worker(folder: NodeFolder, provided: NodeFolder) -> None:
    """`provided` may be the node's own folder: its keys and tokens are not taken."""
    with _provisioning(folder, provided):
        if not provided.workers_key_file.exists():
            raise InputError(f"{provided.workers_key_file} is missing")
        if (folder.path / "keys").exists():
            raise InputError(f"{folder.path} is a node's folder: give the worker one of its own")


def provision(folder: NodeFolder, provided: NodeFolder) -> None:
    with _provisioning(folder, provided):
        for part in ("keys", "tokens"):
            if not (folder.path / part).exists():
                draft = folder.path / f"{part}.tmp"
                if not _copy_all(provided.path / part, draft):
                    raise InputError(f"{provided.path / part} is missing or empty")
                draft.rename(folder.path / part)
                sync_folder(folder.path)
        # A volume driver may have opened every file to the pod's group.
        for key in folder.path.glob("keys/*.key"):
            key.chmod(0o600)
        _copy_all(provided.path / "tls", folder.path / "tls")


def _copy_all(source: Path, target: Path) -> int:
    files = [path for path in source.glob("*") if path.is_file()]
    for path in files:
        make_folder(target, secret=True)
        _copy(path, target / path.name, secret=True)
    return len(files)


def _copy(source: Path, target: Path, *, secret: bool) -> None:
    content = source.read_bytes()
    # A node on a full disk must still start.
    if not target.exists() or target.read_bytes() != content:
        write_atomically(target, content, secret=secret)
