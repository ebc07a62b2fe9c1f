"""`bcpfs backup` and `bcpfs restore`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bcpfs.console.output import JsonFlag, print_json
from bcpfs_ledger.errors import InputError

if TYPE_CHECKING:
    from bcpfs.deploy.backup import Manifest

_STREAM = Path("-")


def _described(manifest: "Manifest") -> str:
    heights = ", ".join(f"{chain} at height {n}" for chain, n in manifest.heights.items())
    left_out = f", and without {', '.join(manifest.left_out)}" if manifest.left_out else ""
    return f"{manifest.name}, with {heights or 'no chain yet'}{left_out}"


def backup(
    folder: Annotated[Path, typer.Argument(help="The operator's folder, such as DIR/op1.")],
    file: Annotated[Path, typer.Argument(help="A new .tar.gz file, or - for standard output.")],
    without_workers: Annotated[
        bool,
        typer.Option("--without-workers", help="Leave out the regions in its workers' folders."),
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Copy a node, running or not, to one file. That holds its keys."""
    from bcpfs.deploy.backup import write_backup
    from bcpfs_node.files import replacing
    from bcpfs_node.folder.layout import NodeFolder

    if file == _STREAM:
        if as_json or sys.stdout.isatty():
            raise InputError(
                "the backup itself goes to standard output: redirect it, without --json"
            )
        manifest = write_backup(
            NodeFolder(folder), sys.stdout.buffer, without_workers=without_workers
        )
        print(f"Backed up {_described(manifest)}.", file=sys.stderr)
        return
    if file.exists():
        raise InputError(f"{file} exists; a backup overwrites nothing")
    with replacing(file, secret=True) as out:
        manifest = write_backup(NodeFolder(folder), out, without_workers=without_workers)
    if as_json:
        print_json(manifest)
    else:
        print(f"Backed up {_described(manifest)}. {file} holds its keys: keep it secret.")


def restore(
    file: Annotated[Path, typer.Argument(help="From 'bcpfs backup', or - for standard input.")],
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    as_json: JsonFlag = False,
) -> None:
    """Make a node's folder from a backup."""
    from bcpfs.deploy import backup
    from bcpfs_node.folder.layout import NodeFolder

    if file == _STREAM:
        manifest = backup.restore(sys.stdin.buffer, "standard input", folder)
    else:
        with file.open("rb") as source:
            manifest = backup.restore(source, str(file), folder)
    if as_json:
        print_json(manifest)
    else:
        print(
            f"Restored {_described(manifest)}. It signs again once it has caught up with its peers."
        )
        if NodeFolder(folder).is_workers:
            print(
                "Make sure that the old worker is gone for good, then run 'bcpfs workers replace'."
            )
        else:
            print(f"Make sure that the old node is gone for good, then run 'bcpfs node {folder}'.")


def register(app: typer.Typer) -> None:
    app.command()(backup)
    app.command()(restore)
