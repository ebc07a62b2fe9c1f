"""`bcpfs snapshot`."""

from pathlib import Path
from typing import Annotated

import typer

from bcpfs.console.output import JsonFlag, print_json
from bcpfs_ledger.errors import InputError

Folder = Annotated[Path, typer.Argument(help="The operator's folder, such as DIR/op1.")]


def save(
    folder: Folder,
    file: Annotated[Path, typer.Argument(help="A new file.")],
    as_json: JsonFlag = False,
) -> None:
    """Write a node's certified states to one file. It holds users and balances, but no key."""
    from bcpfs.deploy import snapshots
    from bcpfs_node.folder.layout import NodeFolder

    if file.exists():
        raise InputError(f"{file} exists; a snapshot overwrites nothing")
    summary = snapshots.save(NodeFolder(folder), file)
    if as_json:
        print_json(summary)
    else:
        print(f"Saved {summary.described()}")


def load(
    folder: Folder,
    file: Annotated[Path, typer.Argument(help="From any member's 'bcpfs snapshot save'.")],
    as_json: JsonFlag = False,
) -> None:
    """Verify such a file, and start a stopped node's missing chains from it."""
    from bcpfs.deploy import snapshots
    from bcpfs_node.folder.layout import NodeFolder

    node = NodeFolder(folder)
    node.config()
    bundle, summary = snapshots.read(file, node.genesis())
    loaded = snapshots.load(node, bundle)
    if as_json:
        print_json({"snapshot": summary, "loaded": loaded})
    else:
        print(f"Verified {summary.described()}")
        print(f"Chains that will start from it: {', '.join(loaded) or 'none, as all are held'}.")


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Start a node from a certified state, not from genesis.")
    for command in (save, load):
        group.command()(command)
    app.add_typer(group, name="snapshot")
