"""Books and statements at the terminal: a period, its totals, and the three formats."""

import sys
from collections.abc import AsyncIterator
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from bcpfs.console.output import print_json
from bcpfs.text import print_table
from bcpfs_contracts import proofs
from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.global_chain import invoices
from bcpfs_ledger.encoding import Versioned, require_format
from bcpfs_ledger.errors import InputError
from bcpfs_node.files import read_text
from bcpfs_node.schema.settlement import Settlement
from bcpfs_node.schema.statements import CSV_HEADER, Line, csv_rows


class Total(msgspec.Struct):
    """The lines between one user and one operator, summed."""

    user: str
    home: str
    operator: str
    slots: int = 0
    duration_ms: int = 0
    cost: int = 0
    granted_bits: int = 0
    delivered_bits: int = 0
    airtime_ppm: int = 0
    waived: int = 0
    borne_by_home: int = 0

    def add(self, line: Line) -> None:
        self.slots += line.slots
        self.duration_ms += line.duration_ms
        self.cost += line.cost
        self.granted_bits += line.granted_bits
        self.delivered_bits += line.delivered_bits
        self.airtime_ppm += line.airtime_ppm
        self.waived += line.waived
        self.borne_by_home += line.borne_by_home


def show_books(books: Settlement, as_json: bool) -> None:
    if as_json:
        print_json(books)
        return
    rows = ((o.name, o.price, o.earned, o.charged, o.funded, o.net) for o in books.operators)
    print_table(("operator", "price", "earned", "its users paid", "topped up", "net"), rows)
    print()
    for position in books.positions:
        print(f"{position.debtor} owes {position.creditor} {position.amount:,}")
    for region in books.regions:
        print(f"{region.name} is settled through epoch {region.epoch}: {region.slots:,} slots")


def moment(flag: str, text: str | None) -> datetime | None:
    if text is None:
        return None
    try:
        parsed = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{flag} takes 2025-01-31 or 2025-01-31T08:00, not {text!r}") from None
    return parsed if parsed.tzinfo else parsed.replace(tzinfo=UTC)


async def write_csv(lines: AsyncIterator[Line]) -> None:
    # Not before the node has accepted the request, so that a refusal leaves no file half made.
    header = CSV_HEADER
    async for line in lines:
        sys.stdout.write(header + csv_rows([line]))
        header = ""
    sys.stdout.write(header)


def _sides(operator: str, totals: list[Total]) -> dict[str, int]:
    """As in `bcpfs balances`: its own users on its own network count on both sides."""
    earned = sum(total.cost for total in totals if total.operator == operator)
    charged = sum(total.cost for total in totals if total.home == operator)
    return {"earned": earned, "charged": charged, "net": earned - charged}


async def write(
    lines: AsyncIterator[Line], operator: str | None, *, itemised: bool, as_json: bool
) -> None:
    totals: dict[tuple[str, str, str], Total] = {}
    kept, pruned = [], 0
    async for line in lines:
        key = (line.user, line.home, line.operator)
        totals.setdefault(key, Total(*key)).add(line)
        pruned += line.blocks == "pruned"
        if itemised:
            kept.append(line)
    summed = [totals[key] for key in sorted(totals, key=lambda key: (len(key[0]), key))]
    cost = sum(total.cost for total in summed)
    sides = _sides(operator, summed) if operator else {}
    if as_json:
        print_json(
            {"cost": cost, **sides, "totals": summed, **({"lines": kept} if itemised else {})}
        )
        return
    if not summed:
        print("No settled service matches.")
        return
    if itemised:
        _print_lines(kept)
    else:
        _print_totals(summed)
    slots, airtime_ppm = sum(t.slots for t in summed), sum(t.airtime_ppm for t in summed)
    if operator:
        earned, charged, net = sides.values()
        print(f"\n{operator} earned {earned:,}, and its users paid {charged:,}: net {net:,}.")
    elif airtime_ppm == slots * WHOLE_PPM:
        print(f"\nTotal: {cost:,} for {slots:,} grants.")
    else:
        print(f"\nTotal: {cost:,} for {airtime_ppm / WHOLE_PPM:,.2f} slots of airtime.")
    if borne := sum(total.borne_by_home for total in summed):
        print(f"Homes paid {borne:,} for their users, where the server was dearer.")
    if waived := sum(total.waived for total in summed):
        print(f"A further {waived:,} went beyond the operators' terms, and was not billed.")
    if pruned:
        print(
            f"This node has pruned the blocks behind {pruned:,} lines: "
            "it can prove their payment, but not their single slots."
        )


_QUALITY = ("granted kbit/s", "delivered kbit/s")


def _rates(total: Total) -> tuple[int, int]:
    return total.granted_bits // total.duration_ms, total.delivered_bits // total.duration_ms


def _print_lines(lines: list[Line]) -> None:
    headings = ("line", "time (UTC)", "region", "epoch", "user", "operator", "price", "slots")
    rows = (
        (
            *(one.line, f"{one.time:%Y-%m-%d %H:%M:%S}", one.region, one.epoch),
            *(one.user, one.operator, one.price, one.slots, one.duration_ms, one.cost),
            *(one.granted_bps // 1000, one.delivered_bps // 1000),
            "pruned" * (one.blocks == "pruned"),
        )
        for one in lines
    )
    print_table((*headings, "air ms", "cost", *_QUALITY, ""), rows)


def _print_totals(totals: list[Total]) -> None:
    rows = (
        (t.user, t.home, t.operator, t.slots, t.duration_ms, t.cost, *_rates(t)) for t in totals
    )
    print_table(("user", "home", "operator", "slots", "air ms", "cost", *_QUALITY), rows)


def read_proof(path: Path) -> proofs.LineProof | invoices.Invoice:
    text = read_text(path)
    try:
        found = msgspec.json.decode(text, type=Versioned).format
        if "month" in msgspec.json.decode(text, type=dict[str, msgspec.Raw]):
            require_format(str(path), found, invoices.FORMAT)
            return msgspec.json.decode(text, type=invoices.Invoice)
        require_format(str(path), found, proofs.FORMAT)
        return msgspec.json.decode(text, type=proofs.LineProof)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a proof: {error}") from None


def print_proved(proved: proofs.ProvedLine) -> None:
    paid = proved.payment
    print(
        f"Proved: {paid.user} of {paid.home} paid {paid.operator} {paid.cost:,} for "
        f"{'part of ' * bool(paid.airtime_ppm)}{paid.slots} slot{'s' * (paid.slots > 1)} "
        f"in epoch {paid.epoch} of {paid.region}, at global height {proved.height}."
    )
    if paid.waived:
        print(f"A further {paid.waived:,} went beyond the operators' terms, and was not billed.")
    if not proved.slots:
        print("The proof covers the settlement only, not the grants behind it.")
        return
    has_airtime = bool(paid.airtime_ppm)
    rows = (
        (str(s.slot), str(s.height), s.rate_bps, s.granted_bits, s.delivered_bits, s.cost)
        + (s.airtime_ppm,) * has_airtime
        for s in proved.slots
    )
    headings = ("slot", "height", "bit/s", "granted bits", "delivered bits", "cost")
    print_table(headings + ("airtime ppm",) * has_airtime, rows)
