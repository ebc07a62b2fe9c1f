"""How the two layers talk: numbered, certified events, which the receiver takes strictly in order.

Up goes `EpochClosed`, down comes `Directive`. A chain sends one whenever its validators change,
and names the new ones in it. So the receiver always knows who must have signed the next, a retired
key can never sign one, and whoever carries them need not be trusted.
"""

from typing import Annotated

from msgspec import Meta, field

from bcpfs_contracts.common.events import Event, RefusedError
from bcpfs_contracts.common.genesis import (
    GLOBAL,
    AlphaInverse,
    Bandwidth,
    Fairness,
    Genesis,
    Mode,
    Price,
)
from bcpfs_contracts.common.limits import (
    MAX_FAIRNESS_ALPHA,
    MAX_WEIGHT,
    MIN_FAIRNESS_ALPHA,
    MIN_WEIGHT,
    WHOLE_PPM,
)
from bcpfs_contracts.common.protocol import FIRST
from bcpfs_ledger import merkle
from bcpfs_ledger.certificates import EventProof
from bcpfs_ledger.encoding import Name, Record
from bcpfs_ledger.errors import VerificationError
from bcpfs_ledger.keys import PublicKey
from bcpfs_ledger.validators import ValidatorSet

FairnessAlpha = Annotated[int, Meta(ge=MIN_FAIRNESS_ALPHA, le=MAX_FAIRNESS_ALPHA)]

MAX_MINIMUM_BPS = 10**10
MAX_ORDERS = 512
"""In one directive."""


class SpectrumOffer(Record, frozen=True):
    """What one operator brings to the pool."""

    bandwidth_hz: Bandwidth
    price: Price
    lend_ppm: Annotated[int, Meta(ge=0, le=WHOLE_PPM)] = 0
    """In steering mode: the part of its airtime that each rival may take without giving back."""


class Weight(Record, frozen=True):
    """It names the home too, or a rival could claim the weight by registering the same name."""

    user: Name
    home: Name
    thousandths: Annotated[int, Meta(ge=MIN_WEIGHT, le=MAX_WEIGHT)]


class MinimumRate(Record, frozen=True):
    user: Name
    home: Name
    rate_bps: Annotated[int, Meta(ge=1, le=MAX_MINIMUM_BPS)]


class RegionParameters(Record, frozen=True):
    """All that the global chain decides for a region as a whole."""

    global_validators: ValidatorSet
    validators: ValidatorSet
    offers: dict[str, SpectrumOffer]
    """Of the operators that hold spectrum, in the validators' order."""
    alpha_inverse: AlphaInverse
    weights: tuple[Weight, ...] = ()
    policies: tuple[tuple[str, int], ...] = ()
    """The id of each policy behind α and the weights, and the height at which it was agreed."""
    barred: tuple[str, ...] = ()
    mode: Mode = "paper"
    fairness: Fairness = "users"
    shares_ppm: dict[str, Annotated[int, Meta(ge=0, le=WHOLE_PPM)]] = {}  # noqa: RUF012
    """Set by vote. The operators who are not named divide the rest by their spectrum."""
    closed: tuple[tuple[str, str], ...] = ()
    """Each operator and home whose terms rule out that the first serve the second's users."""
    fairness_alpha: FairnessAlpha | None = None
    """None for proportional fairness."""
    minimum_rates: tuple[MinimumRate, ...] = ()
    protocol: int = FIRST

    @classmethod
    def at_genesis(cls, genesis: Genesis, name: str) -> "RegionParameters":
        validators, region, rules = genesis.validators(name), genesis.region(name), genesis.rules
        assert region is not None
        offers = {
            holding.operator: SpectrumOffer(holding.bandwidth_hz, rules.price)
            for holding in region.holdings
            if holding.bandwidth_hz
        }
        return cls(
            genesis.validators(GLOBAL),
            validators,
            offers,
            rules.alpha_inverse,
            mode=rules.mode or "paper",
            fairness=rules.fairness or "users",
            protocol=genesis.protocol,
        )


class _Order(Record, frozen=True, tag_field="order"):
    user: Name
    home: Name


class Arrive(_Order, frozen=True, tag="arrive"):
    key: PublicKey


class Depart(_Order, frozen=True, tag="depart"):
    pass


class Suspend(_Order, frozen=True, tag="suspend"):
    """The user is past its credit limit."""


class Resume(_Order, frozen=True, tag="resume"):
    pass


Order = Arrive | Depart | Suspend | Resume


class Directive(Event, frozen=True):
    """All that the global chain tells an edge chain."""

    region: str
    number: int
    orders: Annotated[tuple[Order, ...], Meta(max_length=MAX_ORDERS)] = ()
    parameters: RegionParameters | None = field(default=None, name="terms")
    """Only if they change."""


def require_next(what: str, number: int, last: int) -> None:
    """Checked before any signature, so that a duplicate costs next to nothing."""
    if number <= last:
        raise RefusedError("stale", f"{what} {number} has been taken already")
    if number > last + 1:
        raise RefusedError("conflict", f"{what} {number} is early: the next is {last + 1}")


def require_certified(proof: EventProof, chain_id: bytes, validators: ValidatorSet) -> None:
    if merkle.root_from(proof.event, proof.path) != proof.certificate.result.events_root:
        raise VerificationError("the event is not in the certified block")
    proof.certificate.verify(chain_id, validators)
