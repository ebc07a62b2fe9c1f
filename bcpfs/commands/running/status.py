"""`bcpfs status`."""

from pathlib import Path

import typer

from bcpfs.console.node_calls import AnyFolder, run
from bcpfs.console.output import JsonFlag, print_json
from bcpfs_ledger.errors import VerificationError


def status(folder: AnyFolder, as_json: JsonFlag = False) -> None:
    """Show each node's height, leader and links. Fails unless every chain can certify."""
    from bcpfs.cluster import Cluster, health
    from bcpfs_node.credentials import read_genesis

    if isinstance(folder, Path):
        report = run(health.survey(Cluster(folder)))
    else:
        genesis = read_genesis(folder.genesis) if folder.genesis else None
        report = run(health.survey_at(folder.url, folder.ca_file, genesis))
    if as_json:
        print_json(report)
    else:
        health.show(report)
    if report.trouble:
        raise VerificationError(report.trouble)


def register(app: typer.Typer) -> None:
    app.command()(status)
