"""`bcpfs redirect`, which the Compose file runs as its `dashboard` service."""

from pathlib import Path
from typing import Annotated

import typer

from bcpfs.console.founding_options import assignments


def redirect(
    tokens: Annotated[Path, typer.Argument(help="A folder with each NAME.token.")],
    nodes: Annotated[list[str], typer.Argument(metavar="NAME=URL...")],
    listen: Annotated[str, typer.Option(metavar="HOST:PORT")] = "127.0.0.1:8100",
    published_port: Annotated[
        int | None, typer.Option(help="The port to print, if the host maps it to another.")
    ] = None,
) -> None:
    """Send browsers on to a node's dashboard, with its read-only token."""
    from bcpfs.deploy.redirect import serve
    from bcpfs_node.folder.config import split_address
    from bcpfs_node.process import eventloop

    urls = assignments("a node", nodes)
    print(f"Dashboard: http://127.0.0.1:{published_port or split_address(listen)[1]}", flush=True)
    eventloop.run(serve(tokens, urls, listen))


def register(app: typer.Typer) -> None:
    app.command(hidden=True)(redirect)
