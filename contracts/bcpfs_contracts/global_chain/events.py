"""What the global chain announces. These are its history: the state holds only the present."""

from typing import Literal

from msgspec import field

from bcpfs_contracts.common.directives import Directive, RegionParameters
from bcpfs_contracts.common.events import Event, RegistrationSuccess, Rejected, WrongChoice
from bcpfs_contracts.global_chain.calls import Motion, Terms
from bcpfs_contracts.global_chain.config import Closure
from bcpfs_ledger.certificates import EventProof
from bcpfs_ledger.encoding import Name, Record
from bcpfs_ledger.evidence import Evidence

ProposalOutcome = Literal["enacted", "rejected", "withdrawn", "failed"]


class EpochAnchored(Event, frozen=True):
    """The epoch's `PaymentProcessed` events follow it."""

    region: str
    epoch: int
    first_height: int
    last_height: int
    slots: int
    relay: str
    time_s: int
    """By the chain's clock. At protocol version 1, by the relay's."""


class PaymentProcessed(Event, frozen=True, gc=False):
    """What one user paid one operator for one epoch, at one price."""

    region: str
    epoch: int
    user: str
    home: str
    operator: str
    price: int
    bandwidth_hz: int
    slots: int
    cost: int
    granted_bits: int
    delivered_bits: int
    airtime_ppm: int = 0
    """In instant mode, what it had of those slots, in millionths of one. 0 if it had them whole."""
    waived: int = 0
    """What the price would have added to `cost`, had the two operators' terms allowed it."""
    borne_by_home: int = 0
    """The part of `cost` that the home pays for its user, since the server is dearer than it."""


class ToppedUp(Event, frozen=True):
    user: str
    home: str
    amount: int
    reference: str | None


class CreditLimitSet(Event, frozen=True):
    user: str
    home: str
    credit_limit: int


class UserLocated(Event, frozen=True):
    """With no region left, and no move under way, its account is closed."""

    user: str
    home: str
    regions: tuple[str, ...]


class PriceSet(Event, frozen=True):
    operator: str
    price: int


class TermsSet(Event, frozen=True):
    operator: str
    chosen: Terms


class DebtPaid(Event, frozen=True):
    operator: str
    """The creditor."""
    home: str
    amount: int
    reference: str | None


class PairClosed(Event, frozen=True):
    """Where terms bind, `operator` no longer serves the users of `home`."""

    operator: str
    home: str
    cause: Closure


class PairOpened(Event, frozen=True):
    operator: str
    home: str


class LimitsEnforced(Event, frozen=True):
    operator: str
    """Whose node called for them."""


class ProtocolAdopted(Event, frozen=True):
    chain: str
    protocol: int
    height: int
    """On that chain: the last one under the version before."""


class Proposed(Event, frozen=True):
    proposal: int
    proposer: str
    motion: Motion


class Voted(Event, frozen=True):
    proposal: int
    operator: str
    approve: bool


class ProposalClosed(Event, frozen=True):
    proposal: int
    proposer: str
    motion: Motion
    votes: dict[str, bool]
    verdict: ProposalOutcome
    reason: str | None = None
    """Why one that had its quorum failed."""


class SeatTaken(Event, frozen=True):
    operator: str
    chain: str


class RegionAdded(Event, frozen=True):
    """The new chain's first validators and parameters, as a client of release 0.1.0 reads them."""

    region: str
    parameters: RegionParameters = field(name="terms")


class CertifiedWrongChoice(Record, frozen=True, tag_field="kind", tag="wrong-choice"):
    """A choice against the rule, with the summary in which the region's quorum certified it."""

    offender: Name
    choice: WrongChoice
    summary: EventProof


ProvedOffence = Evidence | CertifiedWrongChoice


class OperatorBarred(Event, frozen=True):
    offender: str
    chain: str
    height: int
    reporter: str
    evidence: ProvedOffence


GlobalEvent = (
    Rejected
    | RegistrationSuccess
    | EpochAnchored
    | PaymentProcessed
    | ToppedUp
    | CreditLimitSet
    | UserLocated
    | PriceSet
    | TermsSet
    | DebtPaid
    | PairClosed
    | PairOpened
    | LimitsEnforced
    | ProtocolAdopted
    | Proposed
    | Voted
    | ProposalClosed
    | SeatTaken
    | RegionAdded
    | OperatorBarred
    | Directive
)
