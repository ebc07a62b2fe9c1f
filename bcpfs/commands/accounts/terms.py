"""`bcpfs terms`, `set-terms` and `paid`."""

from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from bcpfs.console.node_calls import AnyFolder, OwnFolder, ask
from bcpfs.console.output import JsonFlag, print_json
from bcpfs.text import print_table
from bcpfs_ledger.errors import InputError

if TYPE_CHECKING:
    from bcpfs_node.client import Client
    from bcpfs_node.schema.terms import OperatorTerms, Pair, TermsInForce

_KEYS = ("max_price", "max_credit", "max_debt")


def _why_closed(pair: "Pair", operators: dict[str, "OperatorTerms"]) -> str:
    if pair.closed == "price":
        seller, buyer = operators[pair.server], operators[pair.home]
        if seller.price <= buyer.max_price:
            seller, buyer = buyer, seller
        return f"{seller.name} asks {seller.price:,}, and {buyer.name} accepts {buyer.max_price:,}"
    return (
        f"{pair.home} owes it {max(pair.owed, 0):,} of at most {pair.limit:,}, "
        f"and an epoch could add {pair.reserve:,}"
    )


def _show(found: "TermsInForce", as_json: bool) -> None:
    if as_json:
        print_json(found)
        return

    def chosen(one: "OperatorTerms") -> str:
        own = (key.replace("_", " ") for key in _KEYS if getattr(one.chosen, key) is not None)
        return ", ".join([*own, *["lend"] * bool(one.lend_ppm)]) or "none"

    rows = (
        (one.name, one.price, one.max_price, one.max_credit, one.max_debt, chosen(one))
        for one in found.operators
    )
    print_table(("operator", "price", "max price", "max credit", "max debt", "not default"), rows)
    for one in found.operators:
        if one.lend_ppm:
            print(
                f"In steering, {one.name} lends each rival {one.lend_ppm / 1e4:g}% of its airtime."
            )
    if not found.regions:
        print("\nThey bind nowhere yet: see 'bcpfs propose rules --fairness operators'.")
        return
    print(f"\nThey bind in {', '.join(found.regions)}.")
    operators = {one.name: one for one in found.operators}
    for pair in found.pairs:
        if pair.closed:
            cause = _why_closed(pair, operators)
            print(f"{pair.server} does not serve {pair.home}'s users: {cause}.")
        elif pair.owed > 0:
            print(f"{pair.home} owes {pair.server} {pair.owed:,} of at most {pair.limit:,}.")


def terms(folder: AnyFolder, as_json: JsonFlag = False) -> None:
    """Show each operator's terms, and the pairs that they have closed."""
    _show(ask(folder, lambda client: client.accounting.terms()), as_json)


def _amount(key: str, text: str, most: int) -> int | None:
    if text == "default":
        return None
    if not (text.isdecimal() and len(text) < 20 and int(text) <= most):
        flag = f"--{key.replace('_', '-')}"
        raise InputError(f"{flag} takes a whole number up to {most:,}, or default, not {text!r}")
    return int(text)


def _lend_ppm(text: str) -> int | None:
    if text == "default":
        return None
    with suppress(ValueError):
        if 0 <= (percent := float(text.removesuffix("%"))) <= 100:
            return round(percent * 10_000) or None
    raise InputError(f"--lend takes a percentage from 0 to 100, or default, not {text!r}")


def set_terms(
    folder: OwnFolder,
    max_price: Annotated[
        str | None, typer.Option(metavar="N|default", help="The highest that it accepts.")
    ] = None,
    max_credit: Annotated[
        str | None, typer.Option(metavar="N|default", help="The most that each rival may owe it.")
    ] = None,
    max_debt: Annotated[
        str | None, typer.Option(metavar="N|default", help="The most that it will owe each rival.")
    ] = None,
    lend: Annotated[
        str | None,
        typer.Option(
            metavar="PERCENT",
            help="In steering: the airtime that each rival may take for money alone. [default: 0]",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Change the operator's terms. Those that are not given stay as they are."""
    from msgspec.structs import replace

    from bcpfs_contracts.common.genesis import MAX_AMOUNT, MAX_PRICE

    given = zip(
        _KEYS, (max_price, max_credit, max_debt), (MAX_PRICE, MAX_AMOUNT, MAX_AMOUNT), strict=True
    )
    changes = {key: _amount(key, text, most) for key, text, most in given if text is not None}
    if lend is not None:
        changes["lend_ppm"] = _lend_ppm(lend)
    if not changes:
        raise InputError("give --max-price, --max-credit or --max-debt, or --lend")

    async def change(client: "Client") -> "TermsInForce":
        for one in (await client.accounting.terms()).operators:
            if one.name == client.operator:
                return await client.accounting.set_terms(replace(one.chosen, **changes))
        raise InputError(f"{client.operator} is not a member")

    _show(ask(folder, change, acting=True), as_json)


def paid(
    folder: OwnFolder,
    debtor: Annotated[str, typer.Argument(help="The operator that has paid this one.")],
    amount: int,
    reference: Annotated[
        str | None, typer.Option(help="With one, running this again records nothing.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Record that a debt to the operator was paid, outside the chain."""
    from bcpfs.console.statements import show_books

    books = ask(
        folder,
        lambda c: c.accounting.record_payment(debtor, amount, reference=reference),
        acting=True,
    )
    show_books(books, as_json)


def register(app: typer.Typer) -> None:
    for command in (terms, set_terms, paid):
        app.command()(command)
