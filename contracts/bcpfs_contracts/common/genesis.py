"""The genesis file: who founds a network, and under what rules. Its hash names the network."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import Annotated, Any, Literal

import msgspec
from msgspec import UNSET, Meta, UnsetType

from bcpfs_contracts.arithmetic.rates import MAX_BANDWIDTH_HZ, CqiMapping, Profile, RateModel
from bcpfs_contracts.common.limits import (
    DEFAULT_ALPHA_INVERSE,
    MAX_ALPHA_INVERSE,
    MAX_USERS,
    MIN_ALPHA_INVERSE,
    MIN_INSTANT_WINDOW_SLOTS,
)
from bcpfs_contracts.common.protocol import protocol_in
from bcpfs_ledger.encoding import Name, Record, Versioned, digest, encode, require_format
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.keys import PublicKey
from bcpfs_ledger.validators import MAX_OPERATORS, Validator, ValidatorSet, default_faults

FORMAT = 1
GLOBAL = "global"
"""The name of the global chain. Each edge chain has its region's name."""
MAX_REGIONS = 1024
MAX_PRICE = 10**6
MAX_AMOUNT = 10**15

Mode = Literal["paper", "instant", "steering"]
Fairness = Literal["users", "operators"]
Address = Annotated[str, Meta(pattern=r"^[A-Za-z0-9_.:\[\]-]+:[0-9]{1,5}$(?!\n)", max_length=260)]
Bandwidth = Annotated[int, Meta(ge=0, le=MAX_BANDWIDTH_HZ)]
Price = Annotated[int, Meta(ge=0, le=MAX_PRICE)]
Amount = Annotated[int, Meta(ge=0, le=MAX_AMOUNT)]
AlphaInverse = Annotated[int, Meta(ge=MIN_ALPHA_INVERSE, le=MAX_ALPHA_INVERSE)]


def _require_distinct(what: str, values: Iterable[str]) -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise InputError(f"{what} {value} is listed twice")


class OperatorRecord(Record, frozen=True):
    """An operator's public record: all that the others need to know of it."""

    name: Name
    key: PublicKey
    address: Address
    """Where its node listens for peers."""


class Holding(Record, frozen=True):
    """An operator's part in a region. With no bandwidth it is a witness, and only validates."""

    operator: Name
    bandwidth_hz: Bandwidth


class FoundingUser(Record, frozen=True):
    name: Name
    home: Name
    key: PublicKey


class Region(Record, frozen=True):
    name: Name
    holdings: Annotated[tuple[Holding, ...], Meta(min_length=1, max_length=MAX_OPERATORS)]
    users: Annotated[tuple[FoundingUser, ...], Meta(max_length=MAX_USERS)] = ()

    def __post_init__(self) -> None:
        if self.name == GLOBAL:
            raise InputError(f"a region cannot be named {GLOBAL}")
        members = [holding.operator for holding in self.holdings]
        _require_distinct(f"in {self.name}, operator", members)
        for user in self.users:
            if user.home not in members:
                raise InputError(f"{user.name}'s home, {user.home}, does not serve {self.name}")


class Rules(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, dict=True):
    """The settings of every edge chain. The defaults are the paper's."""

    slot_ms: Annotated[int, Meta(ge=1, le=60_000)] = 50
    deadline_ms: Annotated[int, Meta(ge=1, le=60_000)] = 25
    """How long a leader waits, from a slot's first report, for those of other live operators."""
    rate_model: RateModel = "shannon"
    profile: Profile = "default"
    cqi_table: Literal[1, 2, 3] = 1
    alpha_inverse: AlphaInverse = DEFAULT_ALPHA_INVERSE
    epoch_slots: Annotated[int, Meta(ge=1, le=1000)] = 100
    """Slots between two summaries for the global chain."""
    price: Price = 10
    """Every operator's first price, in money per MHz and millisecond."""
    credit_limit: Amount = MAX_AMOUNT
    """How far a user's balance may fall below zero, until its home operator says otherwise."""
    # Later rules are unset at their defaults, and so left out of the network's id.
    mode: Mode | UnsetType = UNSET
    """In the paper's mode the chain certifies grants; in instant mode, weights; and in steering
    mode, crowds and tolls."""
    fairness: Fairness | UnsetType = UNSET
    """Between users, as in the paper; or between operators, with the guards against robbery."""
    cqi_mapping: CqiMapping | UnsetType = UNSET
    """From SNR to CQI, in the `cqi` rate model."""

    def __post_init__(self) -> None:
        for name, default in (
            ("mode", "paper"),
            ("fairness", "users"),
            ("cqi_mapping", "capacity"),
        ):
            if getattr(self, name) == default:
                msgspec.structs.force_setattr(self, name, UNSET)

    def changed(self, **changes: Any) -> "Rules":
        """In place of msgspec's `replace`, which skips `__post_init__` in some of its versions."""
        return Rules(**msgspec.structs.asdict(self) | changes)

    @cached_property
    def is_instant(self) -> bool:
        return self.mode == "instant"

    @cached_property
    def is_steering(self) -> bool:
        return self.mode == "steering"

    @cached_property
    def reports_afterwards(self) -> bool:
        """Whether a report follows its slot, so that nothing on the air waits for the chain."""
        return self.is_instant or self.is_steering

    @property
    def mode_name(self) -> str:
        return f"{self.mode} mode" if self.reports_afterwards else "the paper's mode"

    @cached_property
    def is_by_operators(self) -> bool:
        return self.fairness == "operators"

    @cached_property
    def mapping(self) -> CqiMapping:
        return self.cqi_mapping or "capacity"

    @cached_property
    def is_lockstep(self) -> bool:
        """Slots follow the reports, not a clock."""
        return self.deadline_ms > self.slot_ms

    @cached_property
    def max_age_slots(self) -> int:
        """How long weights or tolls stay valid: a second, or ten slots if that is longer."""
        return max(1000 // self.slot_ms, 10)

    def conflict(self) -> str | None:
        """Why these rules cannot hold together, if they cannot."""
        if self.profile == "solidity" and (self.is_instant or self.is_by_operators):
            return "the solidity profile has only the paper's mode, and fairness between users"
        if self.is_steering and not self.is_by_operators:
            return "steering mode needs fairness between operators, whose accounts set its tolls"
        if self.is_instant and self.alpha_inverse < MIN_INSTANT_WINDOW_SLOTS:
            return (
                f"a PF window (alpha_inverse) of {self.alpha_inverse} slots is too short for the "
                f"weights' age: instant mode needs {MIN_INSTANT_WINDOW_SLOTS} or more"
            )
        return None


class Genesis(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, dict=True):
    format: int = FORMAT
    salt: Annotated[bytes, Meta(max_length=32)] = b""
    """Random, so that two networks founded with the same keys accept nothing of each other's.

    It also names the protocol version at which the network starts."""
    operators: Annotated[tuple[OperatorRecord, ...], Meta(min_length=1, max_length=MAX_OPERATORS)]
    regions: Annotated[tuple[Region, ...], Meta(min_length=1, max_length=MAX_REGIONS)]
    faults: Annotated[int, Meta(ge=0)] | None = None
    """The most Byzantine operators to allow for. A chain of n never takes more than ⌊(n−1)/3⌋."""
    rules: Rules = Rules()

    def __post_init__(self) -> None:
        msgspec.structs.force_setattr(self, "rules", self.rules.changed())
        names = [operator.name for operator in self.operators]
        _require_distinct("operator", names)
        _require_distinct("the key", (operator.key.hex() for operator in self.operators))
        _require_distinct("region", (region.name for region in self.regions))
        _require_distinct("user", (user.name for region in self.regions for user in region.users))
        for region in self.regions:
            for holding in region.holdings:
                if holding.operator not in names:
                    raise InputError(
                        f"{region.name} lists {holding.operator}, which is no operator"
                    )
        if conflict := self.rules.conflict():
            raise InputError(conflict)
        if self.rules.is_steering and self.protocol < 2:
            raise InputError("steering mode needs protocol version 2")
        if self.faults is not None and self.faults > default_faults(len(names)):
            raise InputError(
                f"tolerating {self.faults} Byzantine operators takes {3 * self.faults + 1} "
                f"operators, not {len(names)}"
            )

    @cached_property
    def network_id(self) -> bytes:
        return digest(b"genesis", encode(self))

    @property
    def protocol(self) -> int:
        return protocol_in(self.salt)

    def chain_id(self, chain: str) -> bytes:
        return chain_id(self.network_id, chain)

    def region(self, name: str) -> Region | None:
        return next((region for region in self.regions if region.name == name), None)

    def validators(self, chain: str) -> ValidatorSet:
        """The first validators of the global chain or of a founding region."""
        keys = {operator.name: operator.key for operator in self.operators}
        if chain != GLOBAL:
            region = self.region(chain)
            if region is None:
                raise InputError(f"genesis has no region {chain!r}")
            keys = {holding.operator: keys[holding.operator] for holding in region.holdings}
        return validator_set(0, keys, self.faults)

    def to_json(self) -> bytes:
        return msgspec.json.format(msgspec.json.encode(self)) + b"\n"

    @classmethod
    def from_json(cls, text: bytes | str) -> "Genesis":
        try:
            require_format("genesis", msgspec.json.decode(text, type=Versioned).format, FORMAT)
            return msgspec.json.decode(text, type=cls)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise InputError(f"not a genesis file: {error}") from None


def chain_id(network_id: bytes, chain: str) -> bytes:
    return digest(b"chain", network_id, chain.encode())


def validator_set(era: int, keys: dict[str, bytes], faults: int | None) -> ValidatorSet:
    most = default_faults(len(keys))
    members = tuple(Validator(name, key) for name, key in keys.items())
    return ValidatorSet(era, members, most if faults is None else min(faults, most))
