"""What a chaos scenario says: the cluster, the faults with their times, and what should follow."""

from typing import Annotated, Literal, get_args

import msgspec
from msgspec import Meta

from bcpfs.chaos.strategy import HONEST, Strategy
from bcpfs_contracts.common.genesis import Fairness, Mode
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.validators import MAX_OPERATORS

FORMAT = 1
MAX_FAULTS = 200
MAX_SECONDS = 3600
MAX_DELAY_MS = 60_000
MAX_LOSS = 0.9
MAX_GRANTS = 300_000
"""The checker keeps every one. An hour of the default cluster has 288,000."""
TARGET_ROLES = ("leader", "follower", "global-leader", "global-follower", "minority", "all")

Seconds = Annotated[float, Meta(ge=0, le=MAX_SECONDS)]
Names = Annotated[tuple[str, ...], Meta(min_length=1, max_length=MAX_OPERATORS)]
AttackName = Literal[
    "equivocate",
    "forge-report",
    "replay",
    "censor",
    "stall",
    "stall-late",
    "wrong-result",
    "false-commit",
    "lying-candidate",
    "term-inflation",
    "bad-snapshot",
    "forge-anchor",
    "garbage",
    "flood",
    "lie-csi",
    "old-grants",
    "split-commit",
    "favour-one",
    "starve",
    "frame-leader",
]
AIMED_ATTACKS = ("equivocate", "forge-report", "replay", "censor", "favour-one", "starve")
"""Those that have a victim."""
_A_SLOT_LATE = {"stall-late", "favour-one"}
"""Where no slot waits for its block, these depose nobody. Instead they must cost nothing."""


AbuseName = Literal[
    "favour-own",
    "withhold-samples",
    "old-weights",
    "inflate-csi",
    "pick-on-user",
    "give-nothing",
    "sell-crumbs",
    "deny-service",
    "overcharge",
    "many-users",
    "re-register",
    "race-slots",
    "price-flood",
    "top-up-flood",
    "proposal-flood",
    "strategy",
]
INSTANT_ABUSES = ("favour-own", "withhold-samples", "old-weights", "strategy")
"""In the paper's mode an O-DU has no choice to make."""
STEERING_ABUSES = ("price-flood", "top-up-flood", "proposal-flood")
"""The others, like `lie-csi` and `old-grants`, need CSI or grants, which steering has none of."""
GRACE_S = 10
"""How long the guards have, from an abuse's start, to make it stop paying."""

Decibels = Annotated[float, Meta(ge=-40, le=40)]
Users = Annotated[int, Meta(ge=1, le=500)]


class TomlTable(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of the file."""


class Fault(TomlTable, frozen=True, kw_only=True, tag_field="do"):
    who: Names
    """Operators, by name or by their role when the fault begins."""
    at_s: Seconds = 0
    for_s: Seconds | None = None
    """When it is undone. Left out, it lasts."""

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)


class Kill(Fault, frozen=True, kw_only=True, tag="kill"):
    disk: Literal["intact", "torn", "wiped"] = "intact"


class Pause(Fault, frozen=True, kw_only=True, tag="pause"):
    pass


class OnLinks(Fault, frozen=True, kw_only=True):
    direction: Literal["both", "out", "in"] = "both"


class Partition(OnLinks, frozen=True, kw_only=True, tag="partition"):
    """Cuts the links between `who` and the rest."""


class SlowLink(OnLinks, frozen=True, kw_only=True, tag="slow-link"):
    """Shapes every link of `who`."""

    delay_ms: Annotated[float, Meta(ge=0, le=MAX_DELAY_MS)] = 0
    jitter_ms: Annotated[float, Meta(ge=0, le=MAX_DELAY_MS)] = 0
    loss: Annotated[float, Meta(ge=0, le=MAX_LOSS)] = 0


class ClockJump(Fault, frozen=True, kw_only=True, tag="clock-jump"):
    by_s: Annotated[float, Meta(ge=-(10**8), le=10**8)]


class DiskFull(Fault, frozen=True, kw_only=True, tag="disk-full"):
    pass


class Overload(Fault, frozen=True, kw_only=True, tag="overload"):
    connections: Annotated[int, Meta(ge=1, le=200)] = 32
    """To each node's API. Each sends its next request as soon as the last is answered."""


class Rewind(Fault, frozen=True, kw_only=True, tag="rewind"):
    """Copies the disk, and after `for_s` restarts from the copy, so as to sign heights again."""


class Misbehave(Fault, frozen=True, kw_only=True, tag="misbehave"):
    attack: AttackName
    victim: str = "follower"
    """Whose reports are censored, forged or replayed, or who is sent another block."""
    by_db: Annotated[float, Meta(ge=0, le=100)] = 10
    """How far `lie-csi` marks down the rivals' users."""


class Cheat(Fault, frozen=True, kw_only=True, tag="abuse"):
    attack: AbuseName
    strategy: Strategy = HONEST
    """What the attack `strategy` plays."""


class SlowDisk(Fault, frozen=True, kw_only=True, tag="slow-disk"):
    delay_ms: Annotated[float, Meta(gt=0, le=MAX_DELAY_MS)]
    """Added to each sync."""


class VoteOut(Fault, frozen=True, kw_only=True, tag="vote-out"):
    """The others vote to remove `who`."""


class Restart(Fault, frozen=True, kw_only=True, tag="restart"):
    """Stops the node cleanly and starts it again. The timeline waits until it is ready."""


class Upgrade(Restart, frozen=True, kw_only=True, tag="upgrade"):
    """A restart into this release. With one in its timeline, a cluster begins on the earlier."""


AnyFault = (
    Kill
    | Pause
    | Partition
    | SlowLink
    | ClockJump
    | DiskFull
    | Overload
    | Rewind
    | Misbehave
    | Cheat
    | SlowDisk
    | VoteOut
    | Restart
    | Upgrade
)
RIGGED = (Misbehave, ClockJump, DiskFull, SlowDisk)
"""The faults that act from inside a node."""
FAULTS: dict[str, type[Fault]] = {kind.__struct_config__.tag: kind for kind in get_args(AnyFault)}


class Setup(TomlTable, frozen=True, kw_only=True):
    operators: Annotated[int, Meta(ge=2, le=16)] = 4
    users: Users | tuple[Users, ...] = 10
    """Per operator: one count for all, or one for each."""
    mode: Mode = "paper"
    fairness: Fairness = "users"
    snr_range_db: tuple[Decibels, Decibels] = (-20, -10)
    """The users' mean signals are uniform in it."""
    slot_ms: Annotated[int, Meta(ge=5, le=1000)] = 50
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 1
    epoch_slots: Annotated[int, Meta(ge=1, le=1000)] = 20
    snapshot_blocks: Annotated[int, Meta(ge=1, le=10**6)] = 250
    keep_blocks: Annotated[int, Meta(ge=0, le=10**9)] = 0

    def __post_init__(self) -> None:
        if self.mode == "steering":
            msgspec.structs.force_setattr(self, "fairness", "operators")

    @property
    def names(self) -> list[str]:
        return [f"op{number}" for number in range(1, self.operators + 1)]


class Expect(TomlTable, frozen=True, kw_only=True):
    safe: bool = True
    recovered: bool = True
    """False lifts the demand; it does not ask for failure."""
    blamed: bool = False
    """Every Byzantine operator is proved so."""
    deposed: bool = False
    """Every Byzantine leader loses the lead, and does not get it back."""
    steady: bool = False
    """No honest leader loses the lead."""
    suspected: bool = False
    """Every operator that lies about CSI is flagged."""
    fair: bool = False
    """From `GRACE_S` after the last fault began, honest operators keep what they are promised."""
    unpaid: bool = False
    """No abuser is paid for over a second's worth of the slots since it began."""
    pooled: bool = False
    """No O-DU is ever without a grant or valid weights, unless its own node was killed."""
    seamless: bool = False
    """The upgrades lose no more slots than the plain restarts, but for a busy machine's strays."""


class Timeline(TomlTable, frozen=True, kw_only=True):
    format: int = FORMAT
    name: str = "timeline"
    about: str = ""
    duration_s: Seconds = 0
    """The least that the run lasts. It always outlasts its faults' times."""
    cluster: Setup = Setup()
    fault: Annotated[tuple[AnyFault, ...], Meta(min_length=1, max_length=MAX_FAULTS)]
    expect: Expect = Expect()

    @property
    def has_upgrade(self) -> bool:
        return any(isinstance(fault, Upgrade) for fault in self.fault)

    def __post_init__(self) -> None:
        if self.has_upgrade and any(isinstance(fault, RIGGED) for fault in self.fault):
            raise InputError("an upgrade needs the earlier release's nodes, which cannot be rigged")
        for number, fault in enumerate(self.fault, 1):
            if cause := _flaw(fault, self.cluster):
                raise InputError(f"fault {number}: {cause}")
        attacks = {fault.attack for fault in self.fault if isinstance(fault, Misbehave)}
        if self.cluster.mode != "paper" and self.expect.deposed and attacks <= _A_SLOT_LATE:
            expect = msgspec.structs.replace(self.expect, deposed=False, pooled=True)
            msgspec.structs.force_setattr(self, "expect", expect)
        if self.expect.fair and self.duration_s < max(f.at_s for f in self.fault) + GRACE_S + 2:
            raise InputError(
                f"fair needs a duration_s of {GRACE_S + 2} s past the last fault's start"
            )
        length_s = max(self.duration_s, *(one.at_s + (one.for_s or 0) for one in self.fault))
        grants = round(length_s * 1000 / self.cluster.slot_ms) * self.cluster.operators
        if grants > MAX_GRANTS:
            raise InputError(
                f"{length_s:g} s on this cluster make {grants:,} grants, over the limit of "
                f"{MAX_GRANTS:,}: shorten the run, or lengthen the slots"
            )


def needs_another_mode(fault: Fault, mode: str) -> str | None:
    if isinstance(fault, Cheat) and fault.attack in INSTANT_ABUSES and mode != "instant":
        return f"{fault.attack} is an attack on instant mode"
    if mode == "steering" and isinstance(fault, Upgrade):
        return "an upgrade begins on the earlier release, which has no steering"
    if mode == "steering" and (
        (isinstance(fault, Cheat) and fault.attack not in STEERING_ABUSES)
        or (isinstance(fault, Misbehave) and fault.attack in ("lie-csi", "old-grants"))
    ):
        return f"{fault.attack} is an attack on the paper's mode or instant mode"
    return None


def _flaw(fault: Fault, setup: Setup) -> str | None:
    names = setup.names
    if cause := needs_another_mode(fault, setup.mode):
        return cause
    if isinstance(fault, Cheat) and (fault.attack == "strategy") == (fault.strategy == HONEST):
        return "the attack 'strategy', and no other, needs a strategy that is not honest"
    if isinstance(fault, VoteOut) and (len(fault.who) > 1 or "all" in fault.who or fault.for_s):
        return "a vote removes one operator, for good"
    victims = [fault.victim] if isinstance(fault, Misbehave) else []
    for who in (*fault.who, *victims):
        if who not in (*TARGET_ROLES, *names):
            return f"{who!r:.40} is none of {', '.join(TARGET_ROLES)}, or op1 to {names[-1]}"
    for who in fault.who:
        if fault.who.count(who) > 1 and not who.endswith("follower"):
            return f"who has {who} twice"
    if "minority" in victims:
        return "a victim is one operator, and 'minority' may be several"
    if "all" in victims or ("all" in fault.who and len(fault.who) > 1):
        return "'all' stands by itself, and only in who"
    if len(fault.who) > len(names):
        return f"who has {len(fault.who)} operators, and the cluster {len(names)}"
    if isinstance(fault, Partition) and ("all" in fault.who or len(fault.who) == len(names)):
        return "a partition needs operators on both sides"
    if isinstance(fault, SlowLink) and not (fault.delay_ms or fault.jitter_ms or fault.loss):
        return "a slow link needs delay_ms, jitter_ms or loss"
    if isinstance(fault, Restart) and fault.for_s is not None:
        return f"{fault.kind} takes no for_s: it lasts until the node is ready"
    if isinstance(fault, Rewind) and fault.for_s is None:
        return "a rewind needs for_s: when to go back"
    return None
