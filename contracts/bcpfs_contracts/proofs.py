"""Proving one line of a statement to someone who has only the genesis file."""

from typing import Annotated, TypeVar

from msgspec import Meta
from msgspec.structs import replace

from bcpfs_contracts.common.events import (
    AirtimeTotal,
    Delivered,
    EpochClosed,
    Event,
    Scheduled,
    Served,
    ServiceTotal,
    Usage,
)
from bcpfs_contracts.common.genesis import GLOBAL, Genesis
from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.global_chain.events import PaymentProcessed, RegionAdded
from bcpfs_contracts.global_chain.settlement import FRACTIONS, airtime_cost, payment_for, slot_cost
from bcpfs_ledger import merkle
from bcpfs_ledger.certificates import EventProof, Lineage, Transition
from bcpfs_ledger.encoding import Record, decode
from bcpfs_ledger.errors import InputError, VerificationError

E = TypeVar("E", bound=Event)

FORMAT = 1


class SlotProof(Record, frozen=True):
    grant: EventProof
    delivery: EventProof
    in_epoch: merkle.Path
    """From the delivery's block to the epoch's root."""


class ServedProof(Record, frozen=True):
    """A slot in instant mode."""

    served: EventProof
    in_epoch: merkle.Path


class LineProof(Record, frozen=True):
    """Without `epoch` it shows the payment, but not the service behind it."""

    format: int
    payment: EventProof
    global_transitions: tuple[Transition, ...]
    origin: EventProof | None = None
    """The vote that added the region, if genesis doesn't list it."""
    region_transitions: tuple[Transition, ...] = ()
    epoch: EventProof | None = None
    slots: Annotated[tuple[SlotProof, ...], Meta(max_length=10_000)] = ()
    served: Annotated[tuple[ServedProof, ...], Meta(max_length=10_000)] = ()
    """In place of `slots`, for a payment by airtime."""


class ProvedSlot(Record, frozen=True):
    slot: int
    height: int
    """Of the grant or, in instant mode, of the report."""
    rate_bps: int
    granted_bits: int
    delivered_bits: int
    cost: int
    """At the server's price. Those of airtime are rounded so as to add up to the line's."""
    airtime_ppm: int = 0


class ProvedLine(Record, frozen=True):
    height: int
    """Of the payment, on the global chain."""
    payment: PaymentProcessed
    slots: tuple[ProvedSlot, ...]


def _require(condition: bool, cause: str) -> None:
    if not condition:
        raise VerificationError(cause)


def _certified(lineage: Lineage, proof: EventProof, kind: type[E]) -> E:
    lineage.verify_event(proof)
    try:
        return decode(proof.event, kind)
    except InputError:
        raise VerificationError(f"a certified event is not a {kind.__name__}") from None


def added_lineage(genesis: Genesis, global_: Lineage, region: str, origin: EventProof) -> Lineage:
    """The first validators of a region that a vote added."""
    added = _certified(global_, origin, RegionAdded)
    _require(added.region == region, f"the vote added {added.region}, not {region}")
    return Lineage(genesis.chain_id(region), added.parameters.validators)


def is_behind(delivered: Delivered, payment: PaymentProcessed) -> bool:
    """Whether a delivery of the payment's epoch is one of those that it pays for."""
    fields = ("operator", "user", "home", "price", "bandwidth_hz")
    return all(getattr(delivered, field) == getattr(payment, field) for field in fields)


def usage_behind(served: Served, payment: PaymentProcessed) -> Usage | None:
    """What the payment pays for of a slot of its epoch, if anything."""
    if any(
        getattr(served, k) != getattr(payment, k) for k in ("operator", "price", "bandwidth_hz")
    ):
        return None
    return next((u for u in served.users if (u.user, u.home) == (payment.user, payment.home)), None)


def verify_line(genesis: Genesis, proof: LineProof) -> ProvedLine:
    """Check the payment, its epoch, and each slot's certified service, and do the sum again."""
    global_ = Lineage(genesis.chain_id(GLOBAL), genesis.validators(GLOBAL))
    global_ = global_.extended(proof.global_transitions)
    payment = _certified(global_, proof.payment, PaymentProcessed)
    height, region = proof.payment.certificate.result.height, payment.region
    if proof.epoch is None:
        _require(not (proof.slots or proof.served), "the proof has slots but no epoch")
        return ProvedLine(height, payment, ())

    if genesis.region(region) is not None:
        edge = Lineage(genesis.chain_id(region), genesis.validators(region))
    elif proof.origin is not None:
        edge = added_lineage(genesis, global_, region, proof.origin)
    else:
        raise VerificationError(f"nothing shows who founded {region}")
    edge = edge.extended(proof.region_transitions)
    summary = _certified(edge, proof.epoch, EpochClosed)
    _require(not (proof.slots and proof.served), "the proof mixes the two modes")
    slots = tuple(_proved_slot(edge, summary, payment, one) for one in proof.slots)
    slots += _proved_airtime(edge, summary, payment, proof.served)
    _require(len({one.slot for one in slots}) == len(slots), "a slot is counted twice")
    _require_due(payment, summary, slots, genesis.rules.slot_ms)
    return ProvedLine(height, payment, slots)


def _require_due(
    payment: PaymentProcessed, summary: EpochClosed, slots: tuple[ProvedSlot, ...], slot_ms: int
) -> None:
    line = (payment.operator, payment.user, payment.home, payment.price, payment.bandwidth_hz)
    bits = (sum(one.granted_bits for one in slots), sum(one.delivered_bits for one in slots))
    tariff = (payment.price, slot_ms, payment.bandwidth_hz)
    total: ServiceTotal
    if airtime_ppm := sum(one.airtime_ppm for one in slots):
        total = AirtimeTotal(*line, len(slots), *bits, airtime_ppm)
        exact = airtime_cost(*tariff, airtime_ppm)
    else:
        total = ServiceTotal(*line, len(slots), *bits)
        exact = len(slots) * slot_cost(*tariff) * FRACTIONS
    is_total = total in (*summary.service, *summary.airtime)
    _require(is_total, "the slots do not add up to a total of the epoch")
    due = payment_for(payment.region, summary.epoch, total, payment.cost)
    # Less than a unit is carried from one payment for airtime to the next.
    _require(
        replace(payment, waived=0, borne_by_home=0) == due
        and abs((payment.cost + payment.waived) * FRACTIONS - exact) < FRACTIONS,
        "the payment is not what these slots cost",
    )


def _require_in_epoch(
    what: str, event: EventProof, path: merkle.Path, summary: EpochClosed
) -> None:
    root = merkle.root_from(event.certificate.result.block_hash, path)
    _require(root == summary.blocks_root, f"{what} is not in epoch {summary.epoch}")


def _proved_airtime(
    edge: Lineage, summary: EpochClosed, payment: PaymentProcessed, proofs: tuple[ServedProof, ...]
) -> tuple[ProvedSlot, ...]:
    slots, exact, shown = [], 0, 0
    for place, proof in enumerate(proofs, 1):
        served = _certified(edge, proof.served, Served)
        what, usage = f"the service of slot {served.slot}", usage_behind(served, payment)
        if usage is None or usage.airtime_ppm <= 0 or summary.slot_ms <= 0:
            raise VerificationError(f"{what} belongs to another line")
        _require_in_epoch(what, proof.served, proof.in_epoch, summary)
        exact += airtime_cost(served.price, summary.slot_ms, served.bandwidth_hz, usage.airtime_ppm)
        so_far = payment.cost + payment.waived if place == len(proofs) else exact // FRACTIONS
        rate_bps = usage.granted_bits * 1000 * WHOLE_PPM // (usage.airtime_ppm * summary.slot_ms)
        figures = (rate_bps, usage.granted_bits, usage.delivered_bits, so_far - shown)
        slots.append(ProvedSlot(served.slot, served.reported_at, *figures, usage.airtime_ppm))
        shown = so_far
    return tuple(slots)


def _proved_slot(
    edge: Lineage, summary: EpochClosed, payment: PaymentProcessed, proof: SlotProof
) -> ProvedSlot:
    grant = _certified(edge, proof.grant, Scheduled)
    served = _certified(edge, proof.delivery, Delivered)
    what, height = f"the delivery of slot {served.slot}", proof.grant.certificate.result.height
    _require(is_behind(served, payment), f"{what} belongs to another line")
    _require(
        (grant.slot, grant.operator, grant.user, grant.bits, height)
        == (served.slot, served.operator, served.user, served.granted_bits, served.granted_at),
        f"{what} is of another grant",
    )
    _require_in_epoch(what, proof.delivery, proof.in_epoch, summary)
    cost = slot_cost(served.price, summary.slot_ms, served.bandwidth_hz)
    return ProvedSlot(served.slot, height, grant.rate_bps, grant.bits, served.delivered_bits, cost)
