"""`bcpfs token`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bcpfs.console.output import JsonFlag, print_json

if TYPE_CHECKING:
    from bcpfs_node.folder.tokens import TokenFiles

Folder = Annotated[Path, typer.Argument(help="The operator's folder, such as DIR/op1.")]
Name = Annotated[str, typer.Argument(help="read, odu, admin or ric, or with a label: odu.cell-7.")]


def _tokens(folder: Path) -> "TokenFiles":
    from bcpfs_node.folder.layout import NodeFolder

    NodeFolder(folder).config()
    return NodeFolder(folder).tokens


def _print(name: str, token: str, as_json: bool) -> None:
    if as_json:
        print_json({"name": name, "token": token})
    else:
        print(token)


def show(folder: Folder, name: Name, as_json: JsonFlag = False) -> None:
    """Print a token."""
    _print(name, _tokens(folder).read(name), as_json)


def issue(folder: Folder, name: Name, as_json: JsonFlag = False) -> None:
    """Make and print a further token, for one client."""
    _print(name, _tokens(folder).issue(name), as_json)


def rotate(
    folder: Folder,
    name: Name,
    grace_s: Annotated[
        int, typer.Option(min=0, max=366 * 86_400, help="How long the old one stays good.")
    ] = 3600,
    as_json: JsonFlag = False,
) -> None:
    """Replace a token, and print the new one."""
    _print(name, _tokens(folder).rotate(name, grace_s), as_json)


def revoke(folder: Folder, name: Name) -> None:
    """Withdraw a token, and end its streams."""
    _tokens(folder).revoke(name)


def list_tokens(folder: Folder, as_json: JsonFlag = False) -> None:
    """Name the tokens that are good now."""
    valid = _tokens(folder).valid()
    if as_json:
        print_json({"tokens": valid})
    else:
        print("\n".join(token.name for token in valid))


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Manage a node's API tokens. It needs no restart.")
    group.command("list")(list_tokens)
    for command in (show, issue, rotate, revoke):
        group.command()(command)
    app.add_typer(group, name="token")
