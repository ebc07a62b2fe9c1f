"""What a transaction's body can say: one slot's report in any mode, or a batch of calls."""

from functools import cached_property
from typing import Annotated

from msgspec import Meta

from bcpfs_contracts.common.limits import MAX_BILLED_USERS, MAX_REPORTED, MAX_SUBBANDS, MAX_TTIS
from bcpfs_ledger.certificates import EventProof
from bcpfs_ledger.encoding import Count, Hash, Name, Record, digest, encode
from bcpfs_ledger.keys import PublicKey, SignatureBytes
from bcpfs_ledger.validators import MAX_OPERATORS

MAX_CALLS = 64
MAX_DELIVERIES = 64
MAX_OPENINGS = 256
MAX_RECEIVED = 16_384


class Delivery(Record, frozen=True):
    """An O-DU's word that it served its grant for `slot`, and what went over the air."""

    slot: Count
    bits: Count


Deliveries = Annotated[tuple[Delivery, ...], Meta(max_length=MAX_DELIVERIES)]


class Received(Record, frozen=True, array_like=True, gc=False):
    operator: Name
    user_id: Count
    bits: Count


class HomeCount(Record, frozen=True):
    """All that a home's own users got from its rivals in one slot, as its core counted it."""

    slot: Count
    received: Annotated[tuple[Received, ...], Meta(max_length=MAX_RECEIVED)] = ()


Counts = Annotated[tuple[HomeCount, ...], Meta(max_length=MAX_DELIVERIES)]


class Report(Record, frozen=True, tag_field="kind", tag="report"):
    """The CSI of every user on one operator's channel, as packed little-endian arrays."""

    slot: Count
    users: bytes
    """uint32 ids, ascending."""
    values: bytes
    """Linear SNR × 10^6, or a CQI: all int64, or all uint32."""
    is_cqi: bytes = b""
    """One byte per user, or empty for none."""
    is_uplink: bytes = b""
    """One byte per user, or empty for none."""
    backlog_bytes: bytes = b""
    """uint32, or empty for full buffers."""
    delivered: Deliveries = ()
    runs: bytes = b""
    """In place of `users`: uint32 pairs, each a first id and how many follow on from it."""
    counts: Counts = ()
    """They matter only under fairness between operators. Repeats are ignored."""
    link_cqi: bool = False
    """Whether the grant's CQI follows the link-level mapping, whatever the rules'."""
    salt: Annotated[bytes, Meta(max_length=16)] = b""
    """The client's own, so that no older grant for the same CSI can pass for this report's."""


class Service(Record, frozen=True, dict=True):
    """What an O-DU did in one slot on certified weights. Arrays are packed little-endian."""

    weights_height: Count
    users: bytes
    """The columns of its CSI: ascending ids, as runs."""
    ttis: Annotated[int, Meta(ge=1, le=MAX_TTIS)]
    subbands: Annotated[int, Meta(ge=1, le=MAX_SUBBANDS)]
    choices: bytes
    """uint16 [ttis, subbands]: the column served, or 0 with a rate of 0 for nobody."""
    rates_bps: bytes
    """[ttis, subbands]: the rate that the user had data for. All uint32, or all uint16."""
    csi_root: Hash
    delivered_bits: bytes = b""
    """uint64 for each column that was served, ascending; or empty if all arrived."""

    @cached_property
    def hash(self) -> bytes:
        return digest(b"service", encode(self))


class Opening(Record, frozen=True):
    """The CSI of one TTI that a rival has named."""

    slot: Count
    tti: Count
    rates_bps: bytes
    """[subbands, users]: all uint32, or all uint16."""
    backlog_bps: bytes
    """uint32 [users]: the rate that would empty each queue in the TTI. Empty for full buffers."""
    path: Annotated[bytes, Meta(max_length=32 * 12)]
    """The siblings from its leaf up to `csi_root`, joined."""


class ServiceReport(Record, frozen=True, tag_field="kind", tag="service-report"):
    """Instant mode's report, sent after its slot."""

    slot: Count
    active: bytes = b""
    """The users that had data at some time in the slot: ascending ids, as runs."""
    service: Service | None = None
    """None if the O-DU had no valid weights, or served nobody."""
    seen_height: Count = 0
    """Of its newest weights. Its `challenge` names TTIs in its rivals' reports up to there."""
    challenge: Annotated[bytes, Meta(max_length=16)] = b""
    """Random, and secret until now."""
    openings: Annotated[tuple[Opening, ...], Meta(max_length=MAX_OPENINGS)] = ()
    counts: Counts = ()
    is_last: bool = False
    """The O-DU is stopping, so its rivals' payments need not wait for its challenges."""
    after: Count = 0
    """The operator's slot that must be on the chain first, so that no leader can skip it."""


Reported = Annotated[int, Meta(ge=0, le=MAX_REPORTED)]


class Exchange(Record, frozen=True, array_like=True, gc=False):
    """One operator's word on its dealings with another, or with itself, since its last report."""

    gave_ppm: Reported
    """As a host: the airtime that the other's users took, in millionths of one cell's slot."""
    gave_bits: Reported
    got_bits: Reported
    """As a home: what its own users got on the other's cells."""
    waited_ms: Reported
    """The time for which they had data there, summed over users."""
    due_ms: Reported
    """What their bits should have taken: bits × (1 + crowd) / the rate that they measured."""


class UserBits(Record, frozen=True, array_like=True, gc=False):
    user_id: Count
    bits: Reported


class SteeringReport(Record, frozen=True, tag_field="kind", tag="steering-report"):
    """Steering mode's report, sent after its slot. Arrays are packed little-endian."""

    slot: Count
    cells: bytes = b""
    """The ids of all the operator's cells, ascending: all uint16, all uint32 or all uint64."""
    crowds: bytes = b""
    """uint16 for each cell: its mean number of users with data, times 64."""
    exchanges: Annotated[dict[Name, Exchange], Meta(max_length=MAX_OPERATORS)] = {}  # noqa: RUF012
    users: Annotated[tuple[UserBits, ...], Meta(max_length=MAX_BILLED_USERS)] = ()
    """Some of its own users to bill, with each one's bits since it was last billed."""
    after: Count = 0
    """As in a `ServiceReport`."""


class Call(Record, frozen=True, tag_field="kind"):
    """The base of everything that an operator can ask of a contract, reports aside."""


class RegisterUser(Call, frozen=True, tag="register-user"):
    """The signer becomes the user's home operator."""

    name: Name
    key: PublicKey
    proof: SignatureBytes


class DeregisterUser(Call, frozen=True, tag="deregister-user"):
    name: Name


class ConfirmDeliveries(Call, frozen=True, tag="confirm-deliveries"):
    """For an O-DU that has no further report to carry them."""

    delivered: Deliveries


class CloseEpoch(Call, frozen=True, tag="close-epoch"):
    """Summarise the open epoch now, if anything has happened in it."""


class EnforceQuotas(Call, frozen=True, tag="enforce-quotas"):
    """For protocol version 1, which kept no places for each member's users until asked."""


class ApplyDirective(Call, frozen=True, tag="apply-directive"):
    """Bring down the region's next `Directive`. Any operator may: the proof is what counts."""

    proof: EventProof


class Batch(Record, frozen=True, tag_field="kind", tag="batch"):
    """Calls that succeed or fail one by one. Each nonce is used once, so none can be replayed."""

    nonce: Count
    """One more than that of the operator's last batch on this chain."""
    calls: Annotated[tuple[bytes, ...], Meta(min_length=1, max_length=MAX_CALLS)]


AnyReport = Report | ServiceReport | SteeringReport
Body = AnyReport | Batch
EdgeCall = (
    RegisterUser | DeregisterUser | ConfirmDeliveries | CloseEpoch | EnforceQuotas | ApplyDirective
)
