"""The one answer that the dashboard polls. Its size does not grow with the number of users."""

from bcpfs_contracts.common.genesis import Mode
from bcpfs_node.schema.core import Offer, Status, View
from bcpfs_node.schema.fairness import RegionFairness
from bcpfs_node.schema.measurements import Measurements
from bcpfs_node.schema.settlement import Settlement
from bcpfs_node.schema.terms import TermsInForce


class GrantView(View, frozen=True, array_like=True, gc=False):
    operator: str
    user: str | None
    user_id: int
    home: str | None
    """Null if nobody was served, or the user has left since."""
    rate_bps: int


class AirtimeView(View, frozen=True, array_like=True, gc=False):
    """One operator's slot in instant mode."""

    operator: str
    users: int
    """How many it served."""
    percent_by_home: dict[str, int]
    rate_bps: int


class SlotView(View, frozen=True):
    slot: int
    height: int
    grants: list[GrantView]
    airtime: list[AirtimeView]


class UserView(View, frozen=True, array_like=True, gc=False):
    id: int
    name: str
    home: str
    throughput_kbps: float
    balance: int | None
    """Null until the global chain has heard of the user."""


class PairView(View, frozen=True):
    """In steering: how a home stands with a host."""

    host: str
    home: str
    debt_s: float
    toll: float
    is_closed: bool


class RegionView(View, frozen=True):
    name: str
    mode: Mode
    slot_ms: int
    max_age_ms: int
    """How long weights stay valid, in instant mode."""
    fairness: RegionFairness
    offers: list[Offer]
    users_by_home: dict[str, int]
    sample: list[UserView]
    recent_slots: list[SlotView]
    latencies_ms: list[float]
    """Of this operator's latest reports, from their arrival at this node to the certificate."""
    pooled_fraction: float | None
    """Of all O-DUs' recent slots, those in which they pooled, by their own word on the chain."""
    measurements: Measurements | None
    measured_s_ago: float | None
    pairs: list[PairView]


class EvidenceRow(View, frozen=True):
    """Evidence that this node holds, and the global chain does not yet."""

    offender: str
    kind: str
    chain: str


class ProposalRow(View, frozen=True):
    id: int
    proposer: str
    motion: str
    """In words, and cut short if it is long."""
    votes: dict[str, bool]


class DashboardView(View, frozen=True):
    status: Status
    settlement: Settlement
    terms: TermsInForce
    proposals: list[ProposalRow]
    findings: list[EvidenceRow]
    region: RegionView | None
    """Null on a node that serves none, and while the region is not running."""
