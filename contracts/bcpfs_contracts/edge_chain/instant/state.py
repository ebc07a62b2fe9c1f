"""What a chain in instant mode remembers: weights still in use, and slots not yet paid."""

from functools import cached_property

from bcpfs_contracts.common.directives import SpectrumOffer
from bcpfs_contracts.common.events import Served, Weights
from bcpfs_contracts.common.transactions import Service
from bcpfs_ledger.encoding import Record, digest, encode_in_order


class KeptWeights(Record, frozen=True):
    height: int
    certified: Weights
    offers: dict[str, SpectrumOffer]
    """Service is billed as it was offered when these were certified."""


class PendingSlot(Record, frozen=True, dict=True):
    bill: Served
    service: Service
    clock: int
    """When it was reported, or last had TTIs named."""
    is_on_probation: bool
    challengers: tuple[str, ...] = ()
    unopened: tuple[int, ...] = ()

    @cached_property
    def hash(self) -> bytes:
        """Kept, or an operator could slow every block with large slots that it never opens."""
        small = (self.bill, self.clock, self.is_on_probation, self.challengers, self.unopened)
        return digest(b"pending-slot", self.service.hash, encode_in_order(small))


class HeldBill(Record, frozen=True, dict=True):
    """A slot that has passed its check. A wrong choice in a later one can still forfeit it."""

    bill: Served
    clock: int

    @cached_property
    def hash(self) -> bytes:
        return digest(b"held-bill", encode_in_order(self))


class OduRecord(Record, frozen=True):
    """What is known of one operator's O-DU."""

    heard_clock: int = 0
    has_stopped: bool = False
    is_serving: bool = False
    counted_slot: int = 0
    served_slots: int = 0
    weights_height: int = 0
    probation_clock: int = 0
    """Nothing that it reports before then is paid."""


class InstantState(Record, frozen=True):
    weights: tuple[KeptWeights, ...] = ()
    pending: tuple[PendingSlot, ...] = ()
    odus: dict[str, OduRecord] = {}  # noqa: RUF012
    held: tuple[HeldBill, ...] = ()

    @property
    def hash(self) -> bytes:
        weights = [(one.height, one.certified.hash, one.offers) for one in self.weights]
        slots = [one.hash for one in self.pending], [one.hash for one in self.held]
        return digest(b"instant-state", encode_in_order((weights, slots, self.odus)))

    def weights_at(self, height: int) -> KeptWeights | None:
        for one in reversed(self.weights):
            if one.height == height:
                return one
        return None

    def pending_slot(self, operator: str, slot: int) -> PendingSlot | None:
        for one in self.pending:
            if one.bill.slot == slot and one.bill.operator == operator:
                return one
        return None
