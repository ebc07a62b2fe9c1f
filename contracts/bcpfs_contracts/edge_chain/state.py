"""An edge chain's state: what it holds, how it is hashed, and how it is stored."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from msgspec import field

from bcpfs_contracts.common.directives import RegionParameters
from bcpfs_contracts.common.events import Delivered
from bcpfs_contracts.common.genesis import FoundingUser, Genesis
from bcpfs_contracts.edge_chain.config import RegionConfig, UserPolicy
from bcpfs_contracts.edge_chain.guards.weighted import GuardsState
from bcpfs_contracts.edge_chain.instant.state import InstantState
from bcpfs_contracts.edge_chain.legacy.fairness.state import FairnessState
from bcpfs_contracts.edge_chain.registration import Registry, User
from bcpfs_contracts.edge_chain.scheduling import Averages
from bcpfs_contracts.edge_chain.service import Epoch, EpochRecord
from bcpfs_contracts.edge_chain.status_reporting import closed_slot
from bcpfs_contracts.edge_chain.steering.state import WINDOW_MS, SteeringState
from bcpfs_ledger.encoding import Record, decode, digest, encode_in_order
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.validators import ValidatorSet


class Progress(Record, frozen=True):
    """The small part of the state that every block changes."""

    slots: int
    """How many have been scheduled."""
    last_slots: dict[str, int]
    nonces: dict[str, int]
    open_grants: dict[str, tuple[Delivered, ...]]
    idle: bytes = b""
    """Where weights decide: the ids of the users without data, as runs."""
    has_quotas: bool = False
    """At protocol version 1: whether a member has called for them. Later they always hold."""


class _Stored(Record, frozen=True):
    config: RegionConfig = field(name="charter")
    registry: bytes
    averages: bytes
    progress: Progress
    epoch: EpochRecord
    instant: InstantState | None = None
    fairness: FairnessState | None = None
    guards: GuardsState | None = None
    steering: SteeringState | None = None


@dataclasses.dataclass(frozen=True)
class EdgeState:
    config: RegionConfig
    registry: Registry
    averages: Averages
    progress: Progress
    epoch: Epoch
    user_policy: UserPolicy
    """Follows from the config and the registry."""
    instant: InstantState | None = None
    fairness: FairnessState | None = None
    """The guards' state at protocol version 1."""
    guards: GuardsState | None = None
    steering: SteeringState | None = None

    # A node asks for these with every message, so they are copied from the config.
    validators: ValidatorSet = dataclasses.field(init=False, compare=False)
    protocol: int = dataclasses.field(init=False, compare=False)
    key_of: Callable[[str], bytes | None] = dataclasses.field(init=False, compare=False)

    def __post_init__(self) -> None:
        validators, protocol = self.config.validators, self.config.protocol
        vars(self).update(validators=validators, protocol=protocol, key_of=validators.keys.get)

    @classmethod
    def founded(cls, config: RegionConfig, founders: Sequence[FoundingUser] = ()) -> "EdgeState":
        users = tuple(User(i, u.name, u.home, u.key) for i, u in enumerate(founders, 1))
        registry = Registry(users, len(users) + 1)
        return cls(
            config,
            registry,
            Averages.zeros(len(users)),
            Progress(0, {}, {}, {}),
            Epoch.opened(1, 1),
            UserPolicy.of(config, registry),
        )

    @classmethod
    def at_genesis(cls, genesis: Genesis, region_name: str) -> "EdgeState":
        parameters, region = (
            RegionParameters.at_genesis(genesis, region_name),
            genesis.region(region_name),
        )
        assert region is not None
        config = RegionConfig.founded(genesis.network_id, region_name, genesis.rules, parameters)
        return cls.founded(config, region.users)

    @property
    def barred(self) -> tuple[str, ...]:
        return self.config.barred

    @property
    def adopted_at(self) -> int:
        return self.config.adopted_at

    def nonce_of(self, operator: str) -> int:
        return self.progress.nonces.get(operator, 0)

    @cached_property
    def closed_slot(self) -> int:
        return clock_of(self.config, self.progress.last_slots)

    @cached_property
    def _stale_through(self) -> int:
        """For every operator, whatever it has reported."""
        rules = self.config.rules
        if rules.is_steering:
            return self.closed_slot - max(WINDOW_MS // rules.slot_ms, rules.max_age_slots)
        return 0 if rules.is_instant else self.closed_slot

    def first_fresh_slot(self, operator: str) -> int:
        return max(self._stale_through, self.progress.last_slots.get(operator, 0)) + 1

    def takes_report(self, operator: str, slot: int) -> bool:
        return operator in self.config.offers and slot >= self.first_fresh_slot(operator)

    def _packed_averages(self) -> bytes:
        return np.array(self.averages, "<i8").tobytes()

    @cached_property
    def hash(self) -> bytes:
        small = (self.progress, self.epoch.hash, self.epoch.record.slots)
        users = self.registry.legacy_hash if self.protocol < 2 else self.registry.hash
        fixed = self.config.hash + users
        later = b""
        if self.instant is not None or self.fairness is not None:
            later = digest(
                b"later-rules", encode_in_order((self.instant and self.instant.hash, self.fairness))
            )
        if self.guards is not None:
            later += encode_in_order(self.guards)
        if self.steering is not None:
            later += digest(b"steering-state", encode_in_order(self.steering))
        return digest(b"edge-state", fixed, encode_in_order(small), self._packed_averages(), later)

    def dump(self) -> bytes:
        registry, averages = self.registry.encoded, self._packed_averages()
        later = (self.instant, self.fairness, self.guards, self.steering)
        small = (self.progress, self.epoch.record, *later)
        return encode_in_order(_Stored(self.config, registry, averages, *small))

    @classmethod
    def restore(cls, data: bytes) -> "EdgeState":
        stored = decode(data, _Stored)
        registry = decode(stored.registry, Registry)
        shape = (len(Averages._fields), len(registry.users))
        if len(stored.averages) != 8 * shape[0] * shape[1]:
            raise InputError("the averages do not match the users")
        averages = Averages(*np.frombuffer(stored.averages, "<i8").astype(np.int64).reshape(shape))
        epoch, user_policy = Epoch.restored(stored.epoch), UserPolicy.of(stored.config, registry)
        later = (stored.instant, stored.fairness, stored.guards, stored.steering)
        return cls(stored.config, registry, averages, stored.progress, epoch, user_policy, *later)


def clock_of(config: RegionConfig, last_slots: dict[str, int]) -> int:
    offers, faults = config.offers, config.validators.faults
    if not last_slots.keys() <= offers.keys():
        # One who has left has no say. Its entry stays, so that its reports cannot be replayed.
        last_slots = {name: slot for name, slot in last_slots.items() if name in offers}
    if config.rules.is_by_operators:
        # Three operators tolerate no Byzantine node, but none of them is to set the clock alone.
        faults = max(faults, 1)
    return closed_slot(last_slots, min(faults, max(len(offers) - 1, 0)))
