"""`bcpfs audit`."""

from pathlib import Path
from typing import Annotated

import typer

from bcpfs.output import JsonFlag, print_json
from ledger.errors import VerificationError


def audit(
    folders: Annotated[list[Path], typer.Argument(help="Operators' folders, or a cluster's.")],
    genesis: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Your own genesis file, to check the folders against."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Check every stored hash, signature and result offline, and look for forks."""
    from rich.console import Console

    from bcpfs.audit import audit as run_audit
    from bcpfs.audit.report import show
    from node.folder import read_genesis

    with Console(stderr=True).status("reading") as status:

        def tell(chain: str, height: int) -> None:
            if height % 200 == 0:
                status.update(f"{chain}, height {height:,}")

        trusted = read_genesis(genesis) if genesis else None
        report = run_audit(folders, genesis=trusted, progress=tell)
    if as_json:
        print_json(report)
    else:
        show(report)
    if not report.ok:
        raise VerificationError(report.troubles[0] if as_json else "the audit failed")


def register(app: typer.Typer) -> None:
    app.command()(audit)
