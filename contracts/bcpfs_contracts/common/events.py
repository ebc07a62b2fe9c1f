"""What the contracts announce. A block's certificate covers its events, so each can be proved."""

from functools import cached_property
from typing import Annotated, Literal

from msgspec import Meta, field

from bcpfs_contracts.common.genesis import Bandwidth, Price
from bcpfs_contracts.common.limits import MAX_CELLS, MAX_LINE_PPM
from bcpfs_ledger.encoding import Count, Hash, Name, Record, digest, encode_in_order
from bcpfs_ledger.keys import PublicKey
from bcpfs_ledger.validators import MAX_OPERATORS, ValidatorSet

Direction = Literal["downlink", "uplink"]
Cause = Literal["invalid", "stale", "unknown", "forbidden", "conflict", "limit", "nonce"]


class RefusedError(Exception):
    """Raised by a contract, before it changes anything, to turn an input into `Rejected`."""

    def __init__(self, cause: Cause, reason: str) -> None:
        super().__init__(reason)
        self.cause: Cause = cause


class Event(Record, frozen=True, tag_field="event"):
    """The base of all events. The tag is the class's name."""


class Rejected(Event, frozen=True):
    """The receipt of an input that changed nothing."""

    transaction: int
    """Its place in the block."""
    call: int | None
    """Its place in the batch, or None if the whole transaction is rejected."""
    cause: Cause
    reason: str


class RegistrationSuccess(Event, frozen=True):
    name: str
    id: int
    is_operator: bool
    home: str | None


class Deregistered(Event, frozen=True):
    name: str
    id: int


class ReportSubmitted(Event, frozen=True):
    slot: int
    operator: str
    users: int


class Scheduled(Event, frozen=True):
    """A grant: whom one operator serves in one slot."""

    slot: int
    operator: str
    user: str | None
    """None, with zeros below, if nobody can be served."""
    user_id: int
    rate_bps: int
    bits: int
    """What the slot carries at that rate, or less if the user has less to send."""
    cqi: int
    direction: Direction


class Delivered(Event, frozen=True):
    """A grant that its O-DU served. This, and nothing else, is billed."""

    slot: int
    operator: str
    user: str
    home: str
    granted_at: int
    """The height of the `Scheduled` event."""
    price: int
    bandwidth_hz: int
    granted_bits: int
    delivered_bits: int


class Weights(Event, frozen=True, dict=True):
    """Instant mode's certified word: what each O-DU multiplies its rates by."""

    clock: int
    """The region's slot: the highest that enough operators have reported."""
    slots: dict[str, int]
    """Each operator's last counted slot. These weights serve it for `max_age_slots` after that."""
    users: bytes
    """Ascending ids, as runs."""
    weights: bytes
    """uint32 for each user, below 2^31. A user with 0, or not listed, is never served."""
    homes: tuple[str, ...]
    home_of: bytes
    """uint8 for each user: its home's index in `homes`."""
    samples: dict[str, tuple[tuple[int, int], ...]]
    """By operator: each slot and TTI that it has yet to open."""
    pending: dict[str, int]
    """By operator: how many of its slots may yet have TTIs to open."""
    held: dict[str, tuple[str, ...]] = {}  # noqa: RUF012
    """By operator: the homes whose users it serves only if nobody else waits."""
    closed: dict[str, tuple[str, ...]] = {}  # noqa: RUF012
    """By operator: the homes whose users it does not serve."""
    oldest_pending: dict[str, int] = {}  # noqa: RUF012
    """By operator: the first of those slots. The CSI of earlier ones may go."""

    @cached_property
    def hash(self) -> bytes:
        return digest(b"weights", encode_in_order(self))


class Crowds(Event, frozen=True):
    """Steering mode's certified word: what each home places its users by."""

    clock: int
    """The region's slot: the highest that enough operators have reported."""
    slots: dict[str, int]
    """Each operator's last."""
    cells: dict[str, bytes]
    """By host, as in its last report."""
    crowds: dict[str, bytes]
    """The same, but averaged over ten seconds."""
    debts: dict[str, dict[str, int]]
    """By host and home, in the host's account: milliseconds of the host's whole network."""
    tolls: dict[str, dict[str, int]]
    """By host and home, in thousandths. A pair that is not listed does not pool."""
    closed: dict[str, tuple[str, ...]]
    """By host: the homes whose users it does not admit."""
    users: bytes = b""
    """uint32, ascending: the ids of the users whose weight is not the normal one."""
    weights: bytes = b""
    """uint16 for each, in thousandths. A user with 0 is past its credit limit."""


class Usage(Record, frozen=True, array_like=True, gc=False):
    user: str
    home: str
    airtime_ppm: int
    """Its part of the slot's TTIs and subbands, in millionths, rounded down. Never 0."""
    granted_bits: int
    delivered_bits: int


class Served(Event, frozen=True):
    """A slot in instant mode whose samples were opened and right. It is billed by airtime.

    In steering mode it is all that an operator bills in an epoch, and `slot` is its last.
    """

    slot: int
    operator: str
    reported_at: int
    """The height of its report."""
    price: int
    bandwidth_hz: int
    users: tuple[Usage, ...]


class Unpaid(Event, frozen=True):
    slot: int
    operator: str
    cause: Literal["wrong-choice", "probation", "unopened", "off-clock", "rules-changed"]


class WrongChoice(Event, frozen=True):
    """Evidence: an operator's signed choice does not follow from the CSI that it signed."""

    operator: Name
    height: Count
    """Of the block with the opening."""
    slot: Count
    tti: Count
    subband: Count
    chosen_id: Count
    due_id: Count
    """Either id is 0 for nobody. They are the same if only the rate is wrong."""


class Disputed(Event, frozen=True):
    """Two operators' counts keep differing, so they stop pooling. It blames neither."""

    operator: str
    home: str
    claimed_bits: int
    differing_bits: int
    until_slot: int


class ServiceTotal(Record, frozen=True, array_like=True, gc=False):
    """The sum of an epoch's `Delivered` events that agree in all but slot and bits."""

    operator: str
    user: Name
    home: str
    price: Price
    bandwidth_hz: Bandwidth
    slots: Annotated[int, Meta(ge=1, le=10_000)]
    granted_bits: Annotated[int, Meta(ge=0)]
    delivered_bits: Annotated[int, Meta(ge=0)]


class AirtimeTotal(ServiceTotal, frozen=True, array_like=True, gc=False):
    """The same of its `Served` events. A record of its own, since an array omits no default."""

    airtime_ppm: Annotated[int, Meta(ge=1, le=MAX_LINE_PPM)]
    """In millionths of a slot."""


class UserChange(Record, frozen=True, array_like=True, gc=False):
    user: Name
    home: str
    key: PublicKey | None
    """None if the user is not in the region: it has left, or could not move in."""


class EpochClosed(Event, frozen=True):
    """All that an edge chain tells the global chain."""

    epoch: Count
    first_height: Count
    last_height: Count
    blocks_root: Hash
    slots: Count
    slot_ms: int
    service: tuple[ServiceTotal, ...]
    users: tuple[UserChange, ...] = ()
    parameters_height: Count = field(default=0, name="terms_height")
    """The global height of the parameters that hold from the next block on, if they are new."""
    validators: ValidatorSet | None = None
    """Who signs the next summary, if that changes."""
    airtime: tuple[AirtimeTotal, ...] = ()
    wrong_choices: Annotated[tuple[WrongChoice, ...], Meta(max_length=MAX_OPERATORS)] = ()
    """The first of each operator that has begun to break the rule."""
    cells: dict[Name, Annotated[int, Meta(ge=1, le=MAX_CELLS)]] = {}  # noqa: RUF012
    """In steering mode: how many each operator has, by which its terms are sized."""


class DirectiveApplied(Event, frozen=True):
    """What the global chain decided at `global_height` holds from the next block on."""

    number: int
    global_height: int


AnyEvent = (
    Rejected
    | RegistrationSuccess
    | Deregistered
    | ReportSubmitted
    | Scheduled
    | Delivered
    | EpochClosed
    | DirectiveApplied
    | Weights
    | Crowds
    | Served
    | Unpaid
    | WrongChoice
    | Disputed
)

ROUTINE = (ReportSubmitted, Scheduled, Delivered, Weights, Crowds, Served)
"""The events of every slot. A node indexes all the others by name."""
