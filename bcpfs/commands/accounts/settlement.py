"""`bcpfs settle`, `balances`, `top-up`, `credit-limit`, `move` and `price`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bcpfs.console.node_calls import AnyFolder, OwnFolder, ask, run
from bcpfs.console.output import JsonFlag, print_json
from bcpfs.text import print_table

if TYPE_CHECKING:
    from bcpfs_node.schema.settlement import Account

User = Annotated[str, typer.Argument(help="One of the operator's own users.")]


def _show_accounts(accounts: list["Account"]) -> None:
    rows = (
        (
            one.user,
            one.home,
            " ".join(one.regions) + f" (moving to {one.moving_to})" * bool(one.moving_to),
            one.slots,
            one.balance,
            one.credit_limit,
            "suspended" * one.suspended,
        )
        for one in accounts
    )
    print_table(("user", "home", "region", "slots", "balance", "credit limit", ""), rows)


def _show_account(account: "Account", as_json: bool) -> None:
    if as_json:
        print_json(account)
    else:
        _show_accounts([account])


def settle(folder: AnyFolder, as_json: JsonFlag = False) -> None:
    """Close every region's open epoch now, and settle it."""
    from bcpfs.cluster import Cluster, settling
    from bcpfs.console.statements import show_books

    if isinstance(folder, Path):
        show_books(run(settling.settle(Cluster(folder))), as_json)
    else:
        show_books(ask(folder, settling.settle_own), as_json)


def balances(
    folder: AnyFolder,
    users: Annotated[bool, typer.Option("--users", help="Every user's account instead.")] = False,
    user: Annotated[str | None, typer.Option(help="One user's account instead.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show what each operator has earned, and who owes whom."""
    from bcpfs.console.statements import show_books
    from bcpfs_ledger.errors import InputError

    if not users and user is None:
        show_books(ask(folder, lambda client: client.accounting.settlement()), as_json)
        return
    accounts = ask(folder, lambda client: client.accounting.accounts(user=user))
    if user is not None and not accounts:
        raise InputError(f"unknown user {user!r}")
    if as_json:
        print_json({"accounts": accounts})
    else:
        _show_accounts(accounts)


def top_up(
    folder: OwnFolder,
    user: User,
    amount: int,
    reference: Annotated[
        str | None, typer.Option(help="With one, running this again adds nothing.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Add to a user's balance."""
    account = ask(
        folder, lambda c: c.accounting.top_up(user, amount, reference=reference), acting=True
    )
    _show_account(account, as_json)


def credit_limit(folder: OwnFolder, user: User, limit: int, as_json: JsonFlag = False) -> None:
    """Set how far below zero a user may go and still be scheduled."""
    account = ask(folder, lambda c: c.accounting.set_credit_limit(user, limit), acting=True)
    _show_account(account, as_json)


def move(folder: OwnFolder, user: User, region: str, as_json: JsonFlag = False) -> None:
    """Move a user to another region, with its balance."""
    _show_account(ask(folder, lambda c: c.accounting.move(user, region), acting=True), as_json)


def price(
    folder: OwnFolder,
    price: Annotated[int, typer.Argument(help="Per MHz and millisecond.")],
    as_json: JsonFlag = False,
) -> None:
    """Set what the operator charges for its spectrum."""
    ask(folder, lambda client: client.accounting.set_price(price), acting=True)
    if as_json:
        print_json({"price": price})
    else:
        print(f"The price is now {price:,} per MHz and millisecond.")


def register(app: typer.Typer) -> None:
    for command in (settle, balances, top_up, credit_limit, move, price):
        app.command()(command)
