"""`bcpfs status`."""

from pathlib import Path
from typing import Annotated

import typer

from bcpfs.console.output import JsonFlag, print_json
from bcpfs_ledger.errors import VerificationError


def status(
    folder: Annotated[Path, typer.Argument(help="A cluster's folder, or one operator's.")],
    as_json: JsonFlag = False,
) -> None:
    """Show each node's height, leader and links. Fails unless every chain can certify."""
    import asyncio

    from bcpfs.cluster import Cluster, health

    report = asyncio.run(health.survey(Cluster(folder)))
    if as_json:
        print_json(report)
    else:
        health.show(report)
    if report.trouble:
        raise VerificationError(report.trouble)


def register(app: typer.Typer) -> None:
    app.command()(status)
