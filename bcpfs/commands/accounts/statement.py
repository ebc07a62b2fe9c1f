"""`bcpfs statement`, `prove` and `verify`."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bcpfs.console.node_calls import Target, ask, run
from bcpfs.console.output import JsonFlag, print_json
from bcpfs_ledger.errors import InputError

if TYPE_CHECKING:
    from collections.abc import AsyncIterator

    from bcpfs.archive.accounts import StoredAccounts
    from bcpfs_node.schema.statements import Line

Folder = Annotated[
    Target,
    typer.Argument(
        metavar="DIR|URL", help="A cluster's folder, one operator's, an archive, or a node's URL."
    ),
]
Archive = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Read this archive and the operator's folder, offline."),
]


def statement(
    folder: Folder,
    operator: Annotated[
        str | None, typer.Option(help="What it earned, and what its users paid.")
    ] = None,
    user: Annotated[str | None, typer.Option(help="What this user paid.")] = None,
    region: Annotated[str | None, typer.Option(help="Service in this region.")] = None,
    since: Annotated[str | None, typer.Option(help="A date or time; UTC by default.")] = None,
    until: Annotated[str | None, typer.Option(help="Likewise, and not included.")] = None,
    from_epoch: Annotated[int | None, typer.Option(min=1, help="The first epoch.")] = None,
    to_epoch: Annotated[int | None, typer.Option(min=1, help="The last epoch.")] = None,
    from_height: Annotated[
        int | None, typer.Option(min=1, help="Read the global chain from here: faster.")
    ] = None,
    archive: Archive = None,
    totals: Annotated[
        bool, typer.Option("--totals", help="One row for each user and operator.")
    ] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the lines as CSV instead.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """List settled payments by operator, user and period."""
    from msgspec.structs import asdict

    from bcpfs.console import statements
    from bcpfs_node.schema.statements import Selection

    if as_csv and (as_json or totals):
        raise InputError(f"--csv does not go with {'--json' if as_json else '--totals'}")
    start, end = statements.moment("--since", since), statements.moment("--until", until)
    if (start and end and start >= end) or (from_epoch and to_epoch and from_epoch > to_epoch):
        raise InputError("the period ends before it starts")

    wanted = Selection(operator, user, region, from_epoch, to_epoch, start, end, from_height)

    async def write(lines: "AsyncIterator[Line]") -> None:
        if as_csv:
            await statements.write_csv(lines)
        else:
            await statements.write(lines, operator, itemised=not totals, as_json=as_json)

    with ExitStack() as stack:
        if stored := _stored(stack, folder, archive):
            run(write(stored.statement(wanted)))
        else:
            ask(folder, lambda client: write(client.accounting.statement(**asdict(wanted))))


def _stored(stack: ExitStack, folder: Target, archive: Path | None) -> "StoredAccounts | None":
    """None if a running node is to be asked."""
    from bcpfs.archive.accounts import StoredAccounts
    from bcpfs.archive.segments import is_archive

    if isinstance(folder, Path) and (archive or is_archive(folder)):
        return StoredAccounts(stack, folder, archive)
    if archive:
        raise InputError("an archive is read offline: give it, or the node's folder, and no URL")
    return None


def prove(
    folder: Folder,
    line: Annotated[str, typer.Argument(help="As a statement names it, such as 12L3.")],
    settlement_only: Annotated[
        bool, typer.Option("--settlement-only", help="Leave out the grants, which may be pruned.")
    ] = False,
    archive: Archive = None,
    as_json: Annotated[bool, typer.Option("--json", help="A proof is JSON in any case.")] = True,
) -> None:
    """Print the proof of a statement's line, for 'bcpfs verify'."""
    with ExitStack() as stack:
        if stored := _stored(stack, folder, archive):
            proof = run(stored.proof(line, settlement_only=settlement_only))
        else:
            proof = ask(folder, lambda c: c.accounting.proof(line, settlement_only=settlement_only))
    print_json(proof)


def verify(
    proof: Annotated[Path, typer.Argument(help="From 'bcpfs prove', or 'bcpfs invoice --json'.")],
    genesis: Annotated[Path, typer.Argument(help="The network's genesis.json.")],
    as_json: JsonFlag = False,
) -> None:
    """Check an invoice offline, or a line's proof with its slots, epoch and settlement."""
    from bcpfs.console import invoices, statements
    from bcpfs_contracts.global_chain.invoices import Invoice, verify_invoice
    from bcpfs_contracts.proofs import verify_line
    from bcpfs_node.credentials import read_genesis

    network, given = read_genesis(genesis), statements.read_proof(proof)
    proved = (
        verify_invoice(network, given)
        if isinstance(given, Invoice)
        else verify_line(network, given)
    )
    if as_json:
        print_json(proved)
    elif isinstance(proved, Invoice):
        print("Proved: these are the chain's own sums, so no payment of the period is left out.")
        invoices.show(proved)
    else:
        statements.print_proved(proved)


def register(app: typer.Typer) -> None:
    for command in (statement, prove, verify):
        app.command()(command)
