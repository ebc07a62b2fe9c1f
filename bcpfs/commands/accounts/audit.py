"""`bcpfs audit`."""

from pathlib import Path
from typing import Annotated

import typer

from bcpfs.console.output import JsonFlag, print_json
from bcpfs_ledger.errors import VerificationError


def audit(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR...", help="Operators' folders, a cluster's, or archives."),
    ],
    genesis: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Your own genesis file, to check the folders against."),
    ] = None,
    csi_tolerance_db: Annotated[
        float | None,
        typer.Option(
            metavar="DB",
            help="How much better than its peers an operator may really cover its own users.",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Check stored chains offline. It redoes every hash, signature and result, and finds forks."""
    from rich.console import Console

    from bcpfs.audit import audit as run_audit
    from bcpfs.audit.report import show
    from bcpfs.suspicion.favour import TOLERANCE_DB
    from bcpfs_node.credentials import read_genesis

    trusted = read_genesis(genesis) if genesis else None
    tolerance_db = TOLERANCE_DB if csi_tolerance_db is None else csi_tolerance_db
    with Console(stderr=True).status("reading") as status:

        def tell(chain: str, height: int) -> None:
            if height % 200 == 0:
                status.update(f"{chain}, height {height:,}")

        report = run_audit(folders, genesis=trusted, csi_tolerance_db=tolerance_db, progress=tell)
    if as_json:
        print_json(report)
    else:
        show(report)
    if not report.ok:
        raise VerificationError(report.troubles[0] if as_json else "the audit failed")


def register(app: typer.Typer) -> None:
    app.command()(audit)
