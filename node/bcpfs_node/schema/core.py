"""The bodies of requests and answers. In JSON, bytes are base64; hashes as text are hex."""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from bcpfs_contracts.common.events import Direction, Scheduled
from bcpfs_contracts.common.genesis import Fairness, Mode
from bcpfs_contracts.common.limits import MAX_USERS
from bcpfs_contracts.common.transactions import Counts, Deliveries, ServiceReport, SteeringReport
from bcpfs_ledger.blocks import Header
from bcpfs_ledger.certificates import Certificate, EarlyCertificate, EventProof, Transition
from bcpfs_ledger.encoding import MAX_COUNT, Count, Hash, Name
from bcpfs_ledger.keys import PublicKey, SignatureBytes

MAX_USERS_PER_REQUEST = 1024

Slot = Annotated[int, Meta(ge=1, le=MAX_COUNT)]
Height = Annotated[int, Meta(ge=1, le=MAX_COUNT)]


class Input(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """The base of request bodies and queries. An unknown key is refused by name."""


class View(msgspec.Struct, frozen=True):
    """The base of answers. A later release may add keys."""


class Problem(View, frozen=True):
    """An error, as RFC 9457 has it. `code` is the stable part."""

    status: int
    code: str
    title: str
    detail: str


class UserCsi(Input, frozen=True, gc=False):
    """One user on this operator's channel. Give exactly one of `snr_db`, `snr` and `cqi`."""

    user: Name
    snr_db: Annotated[float, Meta(description="From -100 to 80.")] | None = None
    snr: Annotated[float, Meta(description="Linear, from 0 to 10^8.")] | None = None
    cqi: Annotated[int, Meta(description="From 0 (no service) to 15.")] | None = None
    direction: Direction = "downlink"
    backlog_bytes: Annotated[int, Meta(ge=0, le=2**32 - 1)] | None = None
    """The downlink queue, or the uplink's buffer status report. Left out, the buffer is full."""
    sr: bool = False
    """A scheduling request: uplink data of unknown size."""


class PackedCsi(Input, frozen=True):
    """The same for many users, as little-endian arrays with one value for each."""

    users: Annotated[bytes, Meta(description="uint32 ids, ascending.")]
    values: Annotated[bytes, Meta(description="int64: linear SNR × 10^6, or a CQI.")]
    is_cqi: Annotated[bytes, Meta(description="uint8, or empty.")] = b""
    is_uplink: Annotated[bytes, Meta(description="uint8, or empty.")] = b""
    backlog_bytes: Annotated[bytes, Meta(description="uint32, or empty.")] = b""


class ReportRequest(Input, frozen=True):
    """One slot's CSI, as `csi` or as `packed`. Without `slot` it goes into the next one."""

    csi: Annotated[list[UserCsi], Meta(max_length=MAX_USERS)] | None = None
    packed: PackedCsi | None = None
    slot: Slot | None = None
    delivered: Deliveries = ()
    counts: Counts = ()
    """As a home: what this operator's users got from its rivals in earlier slots."""
    salt: Annotated[bytes, Meta(max_length=16)] = b""
    """Random bytes that are signed with the report, so that no older grant can pass for its own."""


class ReportProof(View, frozen=True):
    """What ties a grant to a report: the grant's block holds the report, and did not refuse it."""

    header: Header
    transaction_ids: tuple[Hash, ...]
    signature: SignatureBytes
    """The node's, on the report."""
    events_before: tuple[bytes, ...]
    """All of the block's events before the grant."""
    user_ids: tuple[int, ...] = ()
    """For a report that named its users: the id of each."""


class Grant(View, frozen=True):
    """Whom an operator serves in a slot; `user` is null if nobody can be served."""

    region: str
    slot: int
    operator: str
    user: str | None
    user_id: int
    rate_bps: int
    bits: int
    cqi: int
    direction: Direction
    dci_format: Literal["0_1", "1_1"]
    height: int
    proof: EventProof

    @classmethod
    def of(cls, region: str, event: Scheduled, proof: EventProof) -> "Grant":
        return cls(
            region,
            event.slot,
            event.operator,
            event.user,
            event.user_id,
            event.rate_bps,
            event.bits,
            event.cqi,
            event.direction,
            "0_1" if event.direction == "uplink" else "1_1",
            proof.certificate.result.height,
            proof,
        )


class SocketRequest(Input, frozen=True):
    """One report: `report` in the paper's mode, else `service_report` or `steering_report`."""

    id: Count
    report: ReportRequest | None = None
    with_throughput: bool = False
    service_report: ServiceReport | None = None
    with_report_proof: bool = False
    accepts_early_proof: bool = False
    steering_report: SteeringReport | None = None


class EarlyProof(EventProof, frozen=True):
    certificate: EarlyCertificate


class SocketReply(View, frozen=True, omit_defaults=True):
    id: int
    proof: EventProof | None = None
    """Of the `Scheduled` event, or in instant mode of the `Weights`."""
    problem: Problem | None = None
    throughput_e8: bytes | None = None
    """int64, by ascending user id: the averages after this slot."""
    report_proof: ReportProof | None = None
    early_proof: EarlyProof | None = None
    """In place of `proof`, if the request accepts one and it was there first."""


class Stages(View, frozen=True):
    grants: int
    total_ms: dict[str, float]


class Confirmation(Input, frozen=True):
    delivered: Deliveries


class NewUser(Input, frozen=True):
    """Without `key` and `proof`, the home operator issues a key and keeps it, as on a SIM."""

    name: Name
    key: PublicKey | None = None
    proof: SignatureBytes | None = None


class NewUsers(Input, frozen=True):
    users: Annotated[list[NewUser], Meta(min_length=1, max_length=MAX_USERS_PER_REQUEST)]


class User(View, frozen=True, gc=False):
    id: int
    name: str
    home: str
    key: bytes
    throughput_kbps: float
    """The mean rate granted while it was active."""
    throughput_e8: int
    """The paper's moving average, in kbit/s × 10^8."""


class Users(View, frozen=True):
    height: int
    users: list[User]
    next_after: int | None = None
    """Pass it as `after` for the next page."""


class Done(View, frozen=True):
    height: int


class Offer(View, frozen=True):
    operator: str
    bandwidth_hz: int
    price: int


class Region(View, frozen=True):
    name: str
    height: int
    slots: int
    next_slot: int
    users: int
    slot_ms: int
    deadline_ms: int
    rate_model: str
    profile: str
    cqi_table: int
    alpha_inverse: int
    offers: list[Offer]
    mode: Mode = "paper"
    fairness: Fairness = "users"


class Disk(msgspec.Struct, frozen=True):
    used_bytes: int
    """By the data folder: databases, their logs, and snapshots."""
    free_bytes: int
    growth_bytes_per_day: int | None
    """This node's own, over the last hour. Null in its first seconds."""
    days_left: float | None
    """At that growth. Null if there is none."""


class WorkerStatus(msgspec.Struct, frozen=True):
    number: int
    up: bool
    regions: list[str]
    pid: int | None = None
    """On its own host."""
    disk: Disk | None = None
    """Null if it shares the node's folder."""
    trouble: str | None = None
    """Why it, or a copy of it, was refused; or why one of its links is down."""


class ReplacedFolder(msgspec.Struct, frozen=True):
    worker: int
    regions: list[str]
    """Those that it held. Each is fetched from the peers again."""


class ChainStatus(View, frozen=True):
    name: str
    height: int
    state_hash: str
    block_hash: str
    first_height: int | None
    """The lowest block that this node still holds."""
    leader: str | None
    era: int
    term: int
    validators: list[str]
    quorum: int
    barred: list[str]
    signing: bool
    blocks_behind: int
    disk_error: str | None
    slots: int | None
    """Scheduled so far. Null on the global chain."""
    unlinked: list[str] = []
    """The other validators that this node does not reach on this chain."""
    protocol: int = 1
    """The version of the contracts that is in force."""
    gaps: list[tuple[int, int]] = []
    """Above `first_height`: the first and last of each run of blocks that this node never got."""
    halt: str | None = None
    """The block that this release's contracts cannot run, and why, if the chain stands at one."""
    obstacle: str | None = None
    """Why this node is not signing, if catching up will not mend that."""


class Status(View, frozen=True):
    name: str
    version: str
    network_id: str
    peers: dict[str, bool]
    """Whether the link to each is up."""
    chains: list[ChainStatus]
    disk: Disk | None = None
    link_trouble: str | None = None
    """Why a link is down, if that is more than a peer being away."""
    workers: list[WorkerStatus] = []
    unavailable: dict[str, str] = {}
    """The regions that are missing from `chains`, each with the cause."""
    peer_versions: dict[str, str] = {}
    """The release of each peer that has called since this node started."""
    certificate_warning: str | None = None
    """If the API's TLS certificate is near its end, or not valid."""

    def chain(self, name: str) -> ChainStatus:
        return {chain.name: chain for chain in self.chains}[name]


class Health(View, frozen=True):
    status: Literal["ok"]


class Transaction(View, frozen=True):
    id: str
    signer: str
    kind: str
    size_bytes: int


class Block(View, frozen=True):
    chain: str
    height: int
    hash: str
    parent: str
    state_hash: str
    signers: list[str]
    transactions: list[Transaction]
    events: list[dict[str, Any]]
    certificate: Certificate


class Blocks(View, frozen=True):
    blocks: list[Block]


class Transitions(View, frozen=True):
    transitions: list[Transition]
