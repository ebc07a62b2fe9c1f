"""The release before this one, to run beside it: an installed one, or that of the git history."""

import io
import json
import shlex
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

from bcpfs_ledger.errors import InputError
from bcpfs_node.folder.layout import NodeFolder
from bcpfs_node.version import VERSION

COMMIT = "1af97d8"
"""Release 0.1.0."""
_PACKAGES = ("bcpfs", "consensus", "contracts", "ledger", "node", "radio")


class NoHistoryError(InputError):
    """This release was installed without its repository."""


def from_history(folder: Path) -> Path:
    """Unpack it into `folder`, and return a `bcpfs` command that runs it on our libraries."""
    command = ["git", "-C", str(Path(__file__).parents[2]), "archive", COMMIT, *_PACKAGES]
    try:
        sources = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise NoHistoryError(
            f"the earlier release, commit {COMMIT}, is in no git history here: install it, and "
            "name its bcpfs command with --earlier"
        ) from None
    with tarfile.open(fileobj=io.BytesIO(sources)) as archive:
        archive.extractall(folder, filter="data")
    path, python = shlex.quote(str(folder.resolve())), shlex.quote(sys.executable)
    program = folder / "run"
    program.write_text(f'#!/bin/sh\nPYTHONPATH={path} exec {python} -P -m bcpfs "$@"\n')
    program.chmod(0o755)
    return program


def installed(command: str | Path) -> Path:
    """Checks that `command` is another release's `bcpfs`."""
    try:
        program = Path(shutil.which(command) or command).absolute()
        said = subprocess.run([program, "--version"], capture_output=True, timeout=60).stdout
    except (OSError, ValueError, subprocess.TimeoutExpired) as error:
        raise InputError(f"cannot run the earlier release, {command}: {error}") from None
    if not said.startswith(b"bcpfs ") or said.split()[1:] == [VERSION.encode()]:
        raise InputError(f"{command} is not the bcpfs command of an earlier release than {VERSION}")
    return program


def simplify_settings(node: NodeFolder) -> None:
    """Leave in `node.toml` only what a local cluster needs: that release refuses new keys."""
    config = node.config()
    lines = [
        f"format = {config.format}",
        f"name = {json.dumps(config.name)}",
        f"api.listen = {json.dumps(config.api.listen)}",
        f"peers.listen = {json.dumps(config.peers.listen)}",
        *(f'peers.addresses."{name}" = "{at}"' for name, at in config.peers.addresses.items()),
        f"storage.snapshot_blocks = {config.storage.snapshot_blocks}",
        f"storage.keep_blocks = {config.storage.keep_blocks}",
        f"workers.count = {config.workers.count}",
    ]
    node.config_file.write_text("\n".join(lines) + "\n")
