"""`bcpfs invoice`."""

import re
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bcpfs.console.node_calls import AnyFolder, ask
from bcpfs.console.output import JsonFlag, print_json
from bcpfs_ledger.errors import InputError

if TYPE_CHECKING:
    from bcpfs_contracts.global_chain.invoices import Invoice


def invoice(
    folder: AnyFolder,
    month: Annotated[str, typer.Option(metavar="YYYY-MM", help="In UTC.")],
    operator: Annotated[
        str | None, typer.Option(help="Whose it is. Left out, the node's own, or the first's.")
    ] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print it as CSV instead.")] = False,
    as_html: Annotated[bool, typer.Option("--html", help="Write a page to print instead.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show a month's service, payments and net with each other operator.

    With --json it includes its proof, for 'bcpfs verify'.
    """
    from bcpfs.archive.segments import is_archive
    from bcpfs.console import invoices
    from bcpfs_node.client import UnreachableError
    from bcpfs_node.schema.statements import MONTH_PATTERN

    if not re.fullmatch(MONTH_PATTERN, month):
        raise InputError(f"--month takes a year and month, such as 2026-12, not {month!r}")
    if as_csv + as_html + as_json > 1:
        raise InputError("give only one of --csv, --html and --json")
    if isinstance(folder, Path) and is_archive(folder):
        found = _stored(folder, month, operator)
    else:
        try:
            found = ask(folder, lambda c: c.accounting.invoice(month, operator=operator))
        except UnreachableError:
            if not isinstance(folder, Path):
                raise
            found = _stored(folder, month, operator)
            print("No node answers, so this is from the stored chain.", file=sys.stderr)
    if as_json:
        print_json(found)
    elif as_csv:
        invoices.write_csv(found)
    elif as_html:
        print(invoices.page(found), end="")
    else:
        invoices.show(found)


def _stored(folder: Path, month: str, operator: str | None) -> "Invoice":
    from bcpfs.archive.accounts import StoredAccounts
    from bcpfs.cluster import Cluster

    cluster = Cluster(folder)
    if names := cluster.names:
        operator = operator or names[0]
        folder = cluster.node(operator if operator in names else names[0]).path
    if operator is None:
        raise InputError("an archive does not say whose it is: give --operator")
    with ExitStack() as stack:
        return StoredAccounts(stack, folder, None).invoice(operator, month)


def register(app: typer.Typer) -> None:
    app.command()(invoice)
