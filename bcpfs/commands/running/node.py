"""`bcpfs node`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Level(StrEnum):
    debug = "debug"
    info = "info"
    warning = "warning"
    error = "error"


LevelOption = Annotated[Level, typer.Option(help="The least that is logged.")]
ProvisionOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="First fill the folder from this read-only one.")
]


def node(
    folder: Annotated[Path, typer.Argument(help="The operator's folder, such as DIR/op1.")],
    log_level: LevelOption = Level.info,
    provision: ProvisionOption = None,
) -> None:
    """Run one operator's node until Ctrl-C."""
    from bcpfs_node.folder.layout import NodeFolder
    from bcpfs_node.monitoring import logs
    from bcpfs_node.process import eventloop, serving

    logs.configure(log_level)
    if provision is not None:
        from bcpfs.deploy import provisioning

        provisioning.provision(NodeFolder(folder), NodeFolder(provision))
    eventloop.run(serving.serve(NodeFolder(folder)))


def register(app: typer.Typer) -> None:
    app.command()(node)
