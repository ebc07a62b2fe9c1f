"""What an operator can ask of the global chain, and what it can put to the vote."""

from typing import Annotated

from msgspec import Meta

from bcpfs_contracts.common.directives import FairnessAlpha, MinimumRate, Weight
from bcpfs_contracts.common.genesis import (
    MAX_AMOUNT,
    MAX_REGIONS,
    AlphaInverse,
    Amount,
    Bandwidth,
    Fairness,
    Holding,
    Mode,
    OperatorRecord,
    Price,
)
from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.common.transactions import Call
from bcpfs_ledger.certificates import EventProof, Transition
from bcpfs_ledger.encoding import Count, Name, Record
from bcpfs_ledger.evidence import Evidence
from bcpfs_ledger.keys import PublicKey, SignatureBytes
from bcpfs_ledger.validators import MAX_OPERATORS, Signatures

MAX_POLICY_WEIGHTS = 1024
MAX_TIME_S = 253_402_300_799
"""The end of the year 9999."""

UnixTime = Annotated[int, Meta(ge=0, le=MAX_TIME_S)]
Payment = Annotated[int, Meta(ge=1, le=MAX_AMOUNT)]
SharePpm = Annotated[int, Meta(ge=1, le=WHOLE_PPM)]


class Policy(Record, frozen=True):
    region: Name | None = None
    """None for every region."""
    alpha_inverse: AlphaInverse | None = None
    weights: Annotated[tuple[Weight, ...], Meta(max_length=MAX_POLICY_WEIGHTS)] = ()
    fairness_alpha: FairnessAlpha | None = None
    """The α of α-fairness, in thousandths. 1000 is proportional fairness."""
    minimum_rates: Annotated[tuple[MinimumRate, ...], Meta(max_length=MAX_POLICY_WEIGHTS)] = ()


class Terms(Record, frozen=True):
    """What one operator agrees to, with each rival. What it leaves out has a default."""

    max_price: Price | None = None
    """The highest at which a rival may serve its users."""
    max_credit: Amount | None = None
    """The most that a rival may owe it."""
    max_debt: Amount | None = None
    """The most that it will owe a rival."""
    lend_ppm: Annotated[int, Meta(ge=0, le=WHOLE_PPM)] | None = None
    """In steering mode: the part of its airtime that each rival may take for money alone."""


class _Motion(Record, frozen=True, tag_field="kind"):
    """A change that takes a quorum's votes."""


class AdmitOperator(_Motion, frozen=True, tag="admit-operator"):
    operator: OperatorRecord
    regions: Annotated[dict[Name, Bandwidth], Meta(max_length=MAX_REGIONS)] = {}  # noqa: RUF012
    """Its bandwidth in each region that it is to serve."""


class RemoveOperator(_Motion, frozen=True, tag="remove-operator"):
    operator: Name


class RotateKey(_Motion, frozen=True, tag="rotate-key"):
    operator: Name
    key: PublicKey


class AddRegion(_Motion, frozen=True, tag="add-region"):
    region: Name
    holdings: Annotated[tuple[Holding, ...], Meta(min_length=1, max_length=MAX_OPERATORS)]


class AssignSpectrum(_Motion, frozen=True, tag="assign-spectrum"):
    region: Name
    operator: Name
    bandwidth_hz: Bandwidth | None
    """0 makes it a witness there, and None takes it out of the region, with its users."""


class LiftBar(_Motion, frozen=True, tag="lift-bar"):
    operator: Name


class SetPolicy(_Motion, frozen=True, tag="set-policy"):
    id: Name
    policy: Policy | None
    """None deletes it."""


class SetRules(_Motion, frozen=True, tag="set-rules"):
    """A rule that is left out stays as it is."""

    region: Name
    mode: Mode | None = None
    fairness: Fairness | None = None


class SetShares(_Motion, frozen=True, tag="set-shares"):
    region: Name
    shares_ppm: Annotated[dict[Name, SharePpm], Meta(max_length=MAX_OPERATORS)]
    """The operators who are not named divide the rest by their spectrum."""


Motion = (
    AdmitOperator
    | RemoveOperator
    | RotateKey
    | AddRegion
    | AssignSpectrum
    | LiftBar
    | SetPolicy
    | SetRules
    | SetShares
)


class Anchor(Call, frozen=True, tag="anchor"):
    """Bring up a region's next `EpochClosed`. Any operator may: the proof is what counts."""

    region: Name
    proof: EventProof
    time_s: UnixTime
    """The signer's Unix time. It dates the epoch only while the chain has no clock of its own."""


class ClockReading(Record, frozen=True):
    time_s: UnixTime
    signature: SignatureBytes


class SetClock(Call, frozen=True, tag="set-clock"):
    """Any member may: the readings, by who signed each, are what counts."""

    readings: Annotated[dict[Name, ClockReading], Meta(max_length=MAX_OPERATORS)]


class TopUp(Call, frozen=True, tag="top-up"):
    """This and the next two are about one of the signer's own users."""

    user: Name
    amount: Payment
    reference: Name | None = None
    """A repeat of one of the account's recent references changes nothing."""


class SetCreditLimit(Call, frozen=True, tag="set-credit-limit"):
    user: Name
    credit_limit: Amount


class MoveUser(Call, frozen=True, tag="move-user"):
    user: Name
    region: Name


class SetPrice(Call, frozen=True, tag="set-price"):
    price: Price


class SetTerms(Call, frozen=True, tag="set-terms"):
    terms: Terms


class RecordPayment(Call, frozen=True, tag="record-payment"):
    """The signer has been paid, outside the chain. Only a creditor's word can show that."""

    debtor: Name
    amount: Payment
    reference: Name | None = None
    """A repeat of one of the signer's recent references changes nothing."""


class EnforceLimits(Call, frozen=True, tag="enforce-limits"):
    """For protocol version 1, which had no limits until a member asked for them."""


class AdoptProtocol(Call, frozen=True, tag="adopt-protocol"):
    """Members' signed consents to a protocol version. Any member may bring them."""

    protocol: Annotated[int, Meta(ge=2, le=255)]
    consents: Signatures


class Propose(Call, frozen=True, tag="propose"):
    """It counts as the signer's vote. If the same motion is open already, that is all it does."""

    motion: Motion


class Vote(Call, frozen=True, tag="vote"):
    """A later vote replaces an earlier one. The proposer's own "no" withdraws the proposal."""

    proposal: Count
    approve: bool


class TakeSeat(Call, frozen=True, tag="take-seat"):
    """The signer has caught up with a chain that it was voted onto, and can now sign for it."""

    chain: Name


class Accuse(Call, frozen=True, tag="accuse"):
    chain: Name
    evidence: Evidence
    transitions: tuple[Transition, ...]
    """That chain's changes of validators."""


GlobalCall = (
    Anchor
    | TopUp
    | SetCreditLimit
    | MoveUser
    | SetPrice
    | Propose
    | Vote
    | TakeSeat
    | Accuse
    | SetTerms
    | RecordPayment
    | EnforceLimits
    | AdoptProtocol
    | SetClock
)
