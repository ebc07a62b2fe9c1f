"""`bcpfs certificate`."""

from pathlib import Path
from typing import Annotated

import typer

from bcpfs.console.output import JsonFlag, print_json
from bcpfs_ledger.errors import InputError


def certificate(
    folder: Annotated[Path, typer.Argument(help="The operator's folder, such as DIR/op1.")],
    host: Annotated[
        list[str] | None, typer.Option(help="A name or address by which clients reach the API.")
    ] = None,
    days: Annotated[int, typer.Option(min=1, max=3650, help="How long it is valid.")] = 825,
    replace: Annotated[
        bool, typer.Option("--replace", help="Overwrite the present certificate and its key.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Make a self-signed TLS certificate for a node's API."""
    from bcpfs.deploy.certificates import self_sign
    from bcpfs_node.folder.layout import NodeFolder

    node = NodeFolder(folder)
    if node.tls_key_file.exists() and not replace:
        raise InputError(f"{node.tls_key_file} exists: --replace overwrites it")
    hosts = self_sign(node, host or (), days)
    if as_json:
        print_json({"certificate": str(node.certificate_file), "hosts": hosts})
        return
    print(f"Give clients {node.certificate_file}. It is valid for {', '.join(hosts)}.")
    if not node.config().api.tls:
        print(f"To use it, set tls = true under [api] in {node.config_file}, and restart the node.")


def register(app: typer.Typer) -> None:
    app.command()(certificate)
