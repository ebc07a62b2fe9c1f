"""An operator's invoice for a month, and its proof to someone who has only the genesis file."""

from typing import cast

import msgspec
from msgspec import Struct

from bcpfs_contracts.common.genesis import GLOBAL, Genesis
from bcpfs_contracts.global_chain.months import Flow, Sheet, month_of, name_of
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_ledger import merkle
from bcpfs_ledger.certificates import Certificate, Lineage, Transition
from bcpfs_ledger.encoding import Record
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_ledger.machine import Tip

FORMAT = 1


class InvoiceProof(Record, frozen=True):
    sheet: bytes
    """The operator's sums for the month, as the global chain's state holds them."""
    in_month: merkle.Path
    in_state: merkle.Path
    """From the month's root to the certificate's `state_hash`."""
    certificate: Certificate
    transitions: tuple[Transition, ...]


class Supply(Struct, frozen=True, forbid_unknown_fields=True):
    """The service that one operator gave another's users."""

    lines: int
    """Of the month's statement."""
    airtime_ms: int
    """As time on a cell's whole band, rounded up."""
    delivered_bits: int
    cost: int
    waived: int
    """What the price would have added to `cost`, had the two operators' terms allowed it."""


class Counterparty(Struct, frozen=True, forbid_unknown_fields=True):
    """An amount above zero is owed to the invoice's operator, and one below zero by it."""

    name: str
    served: Supply
    """By the operator, to this one's users."""
    received: Supply
    net: int
    """The cost of `served`, less that of `received`."""
    brought_forward: int
    payments_received: int
    """This and the next were made outside the chain, and recorded on it in this month."""
    payments_made: int
    due: int
    """At the end of the period."""


class Invoice(Struct, frozen=True, forbid_unknown_fields=True):
    format: int
    network: str
    operator: str
    month: str
    since_s: int
    """Unix time. Whatever was settled earlier is in `brought_forward`."""
    until_s: int
    is_final: bool
    """Whether the month is over. If not, these are the figures so far."""
    counterparties: list[Counterparty]
    net: int
    due: int
    proof: InvoiceProof


def invoice_at(genesis: Genesis, tip: Tip, operator: str, month: str) -> Invoice:
    state = cast(GlobalState, tip.state)
    names = [one.name for one in state.months] if state.clock_s else []
    if operator not in state.config.operators:
        raise InputError(f"unknown operator {operator!r}")
    if month not in names:
        raise InputError(_why_not(state, month, names))
    place = names.index(month)
    found = state.months[place]
    if operator not in found.flows:
        raise InputError(f"{operator} was not a member in {month}")
    assert tip.certificate is not None
    paths = found.tree.path(list(found.flows).index(operator)), state.tree.path(1 + place)
    proof = InvoiceProof(found.sheet(operator), *paths, tip.certificate, tip.lineage.transitions)
    return _invoice(genesis, proof)


def _why_not(state: GlobalState, month: str, names: list[str]) -> str:
    instead = "'bcpfs statement --operator NAME --since DAY --until DAY --totals' sums any period"
    if state.protocol < 2:
        return f"invoices begin with protocol version 2, and the network is at 1: {instead}"
    if not names:
        return "there is no invoice until some service has been settled: see 'bcpfs settle'"
    if month > names[-1]:
        return f"{month} has not begun: by the chain's clock it is {names[-1]}"
    return f"the chain's invoices go back to {names[0]}: {instead}"


def verify_invoice(genesis: Genesis, invoice: Invoice) -> Invoice:
    """Check that a quorum certified the sheet, and that every figure follows from it."""
    proof = invoice.proof
    if invoice.network != genesis.network_id.hex():
        raise VerificationError("the invoice is of another network than this genesis")
    lineage = Lineage(genesis.chain_id(GLOBAL), genesis.validators(GLOBAL))
    lineage.extended(proof.transitions).verify(proof.certificate)
    month_root = merkle.root_from(proof.sheet, proof.in_month)
    if merkle.root_from(month_root, proof.in_state) != proof.certificate.result.state_hash:
        raise VerificationError("the invoice's sheet is not in the certified state")
    proved = _invoice(genesis, proof)
    for key in Invoice.__struct_fields__:
        if getattr(invoice, key) != getattr(proved, key):
            raise VerificationError(f"the invoice differs from the certified one in {key!r}")
    return proved


def _invoice(genesis: Genesis, proof: InvoiceProof) -> Invoice:
    try:
        sheet = msgspec.json.decode(proof.sheet, type=Sheet)
    except msgspec.DecodeError:
        raise VerificationError("what is certified is not an operator's sheet") from None
    others = [
        _counterparty(name, sheet, genesis.rules.slot_ms)
        for name in sorted({*sheet.given, *sheet.taken}, key=lambda name: (len(name), name))
    ]
    return Invoice(
        format=FORMAT,
        network=genesis.network_id.hex(),
        operator=sheet.operator,
        month=name_of(month_of(sheet.period.since_s)),
        since_s=sheet.period.since_s,
        until_s=sheet.period.until_s,
        is_final=sheet.period.is_closed,
        counterparties=others,
        net=sum(other.net for other in others),
        due=sum(other.due for other in others),
        proof=proof,
    )


def _counterparty(name: str, sheet: Sheet, slot_ms: int) -> Counterparty:
    def supply(flow: Flow) -> Supply:
        airtime_ms = -(-flow.airtime_ppm * slot_ms // 10**6)
        return Supply(flow.lines, airtime_ms, flow.delivered_bits, flow.cost, flow.waived)

    given, taken = sheet.given.get(name, Flow()), sheet.taken.get(name, Flow())
    net, before = given.cost - taken.cost, given.brought_forward - taken.brought_forward
    due = before + net - given.paid + taken.paid
    return Counterparty(
        name, supply(given), supply(taken), net, before, given.paid, taken.paid, due
    )
