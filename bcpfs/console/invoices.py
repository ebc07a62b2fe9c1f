"""An invoice as a table, as CSV, and as a page to print."""

import csv
import sys
from datetime import UTC, datetime
from html import escape
from importlib.resources import files
from string import Template

from msgspec.structs import asdict

from bcpfs.text import print_table
from bcpfs_contracts.global_chain.invoices import Counterparty, Invoice, Supply


def period(invoice: Invoice) -> str:
    since, until = (datetime.fromtimestamp(s, UTC) for s in (invoice.since_s, invoice.until_s))
    state = "Final" if invoice.is_final else "Not final: the month is still open"
    return f"Settled from {since:%Y-%m-%d %H:%M:%S} to {until:%Y-%m-%d %H:%M:%S} UTC. {state}."


def _debt(operator: str, other: Counterparty) -> str:
    if not other.due:
        return f"{operator} and {other.name} owe each other nothing"
    debtor, creditor = (other.name, operator) if other.due > 0 else (operator, other.name)
    return f"{debtor} owes {creditor} {abs(other.due):,}"


def _services(operator: str, other: Counterparty) -> list[tuple[str, Supply, int]]:
    return [
        (f"{operator} served {other.name}'s users", other.served, other.served.cost),
        (f"{other.name} served {operator}'s users", other.received, -other.received.cost),
    ]


def _sums(operator: str, other: Counterparty) -> list[tuple[str, int]]:
    return [
        ("Net for the month", other.net),
        ("Brought forward", other.brought_forward),
        (f"{other.name} paid {operator}", -other.payments_received),
        (f"{operator} paid {other.name}", other.payments_made),
    ]


def _quantities(supply: Supply) -> tuple[int, str, str]:
    return supply.lines, f"{supply.airtime_ms / 1000:,.3f}", f"{supply.delivered_bits / 8e6:,.3f}"


def _waivers(operator: str, other: Counterparty) -> list[str]:
    return [
        f"{what} for a further {supply.waived:,}, which went beyond their terms and is not billed."
        for what, supply, _ in _services(operator, other)
        if supply.waived
    ]


def show(invoice: Invoice) -> None:
    operator = invoice.operator
    print(f"Invoice of {operator} for {invoice.month}\n{period(invoice)}\n")
    for other in invoice.counterparties:
        services = _services(operator, other)
        rows: list[tuple[object, ...]] = [(k, *_quantities(one), cost) for k, one, cost in services]
        rows += [(what, "", "", "", amount) for what, amount in _sums(operator, other)]
        rows.append((f"Due: {_debt(operator, other)}", "", "", "", other.due))
        print_table((other.name, "lines", "airtime s", "MB", f"to {operator}"), rows, left=1)
        print(*_waivers(operator, other), "", sep="\n")
    print(f"With all counterparties: net {invoice.net:,} for the month, and {invoice.due:,} due.")


def write_csv(invoice: Invoice) -> None:
    """No field can be taken for a formula: names start with a letter or a digit."""
    ways = [f"{way}_{key}" for way in ("served", "received") for key in Supply.__struct_fields__]
    sums = Counterparty.__struct_fields__[3:]
    writer = csv.writer(sys.stdout)
    writer.writerow(["month", "is_final", "operator", "counterparty", *ways, *sums])
    for other in invoice.counterparties:
        which = (invoice.month, str(invoice.is_final).lower(), invoice.operator, other.name)
        supplies = (*asdict(other.served).values(), *asdict(other.received).values())
        writer.writerow([*which, *supplies, *(getattr(other, key) for key in sums)])


def _row(what: str, *figures: object, kind: str = "") -> str:
    texts = (f"{one:,}".replace("-", "&minus;") if type(one) is int else one for one in figures)
    numbers = "".join(f"<td>{text}</td>" for text in texts)
    return f'<tr class="{kind}"><th scope="row">{escape(what)}</th>{numbers}</tr>'


def page(invoice: Invoice) -> str:
    """One sheet of paper for each counterparty, so that each can be sent its own."""
    template = files(__package__).joinpath("invoice.html").read_text()
    head, sheet, foot = map(Template, template.split("<!-- sheet -->"))
    operator, result = invoice.operator, invoice.proof.certificate.result
    common = {
        "operator": escape(operator),
        "month": invoice.month,
        "period": period(invoice),
        "network": invoice.network,
        "height": f"{result.height:,}",
        "signers": escape(", ".join(one.signer for one in invoice.proof.certificate.signatures)),
    }
    sheets = []
    for other in invoice.counterparties:
        rows = [_row(k, *_quantities(one), cost) for k, one, cost in _services(operator, other)]
        rows += [_row(k, "", "", "", amount, kind="sum") for k, amount in _sums(operator, other)]
        sheets.append(
            sheet.substitute(
                common,
                other=escape(other.name),
                rows="\n".join([*rows, _row("Due", "", "", "", other.due, kind="due")]),
                debt=escape(_debt(operator, other)),
                waivers=escape(" ".join(_waivers(operator, other))),
            )
        )
    nothing = f"<p>{escape(operator)} has no dealings in {invoice.month}. {period(invoice)}</p>"
    return head.substitute(common) + ("".join(sheets) or nothing) + foot.substitute(common)
