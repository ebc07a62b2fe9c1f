"""`bcpfs worker` and `bcpfs workers`."""

from pathlib import Path
from typing import Annotated

import typer

from bcpfs.commands.running.node import Level, LevelOption, ProvisionOption
from bcpfs.console import node_calls
from bcpfs.console.output import JsonFlag, print_json

Number = Annotated[int, typer.Argument(min=1, help="The worker's number, from 1.")]


def worker(
    folder: Annotated[Path, typer.Argument(help="The worker's own folder.")],
    number: Number,
    address: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where the other operators reach it.")
    ],
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Where it listens for them. Its node calls the next port. [default: --address]",
        ),
    ] = None,
    probes: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Answer /healthz and /readyz there, over HTTP."),
    ] = None,
    log_level: LevelOption = Level.info,
    provision: ProvisionOption = None,
) -> None:
    """Host some of a node's regions, in another container or on another host, until Ctrl-C."""
    from bcpfs_node.folder.layout import NodeFolder
    from bcpfs_node.monitoring import logs
    from bcpfs_node.process import eventloop
    from bcpfs_node.process.worker import serve

    logs.configure(log_level)
    if provision is not None:
        from bcpfs.deploy import provisioning

        provisioning.provision_worker(NodeFolder(folder), NodeFolder(provision))
    eventloop.run(serve(NodeFolder(folder), number, listen or address, address, probes))


def replace(folder: node_calls.OwnFolder, number: Number, as_json: JsonFlag = False) -> None:
    """Let a worker come back with another folder. Its old one must never run again."""
    from bcpfs_node.schema.core import ReplacedFolder

    path = f"/v1/workers/{number}/folder"
    done = node_calls.ask(
        folder, lambda client: client.transport.request("DELETE", path, ReplacedFolder), acting=True
    )
    if as_json:
        print_json(done)
        return
    print(f"Worker {number} may now start with another folder.")
    if done.regions:
        print(f"It signs for {', '.join(done.regions)} once it has caught up with its peers.")


def register(app: typer.Typer) -> None:
    app.command()(worker)
    group = typer.Typer(help="Manage workers that have folders of their own.")
    group.command()(replace)
    app.add_typer(group, name="workers")
