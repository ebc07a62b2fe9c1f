"""The registration contract (the paper's Algorithm 1) for a region's users.

A user is admitted on its home operator's signature, and its own proof that it holds its key.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Container, Iterable
from functools import cached_property
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from bcpfs_contracts.arithmetic.logarithm import Flags, Ints
from bcpfs_contracts.common.events import (
    Deregistered,
    RefusedError,
    RegistrationSuccess,
    UserChange,
)
from bcpfs_contracts.common.limits import MAX_USERS
from bcpfs_contracts.common.transactions import RegisterUser
from bcpfs_contracts.edge_chain.packing import ids_in, places_among, runs_of
from bcpfs_ledger.encoding import Record, digest, encode
from bcpfs_ledger.keys import SigningKey, is_signed

_KIND = b"user"
_MAX_ID = 2**32 - 1


def registration_of(network_id: bytes, name: str, home: str, key: SigningKey) -> RegisterUser:
    """The user's part of a registration. It is good for one network, name and home operator."""
    return RegisterUser(name, key.public, key.sign(network_id, _KIND, encode((name, home))))


def issued_key(operator_key: SigningKey, network_id: bytes, name: str) -> SigningKey:
    """The key that an operator keeps for a user who brings none, as it would on a SIM."""
    return SigningKey(digest(b"issued-key", operator_key.seed, network_id, name.encode()))


def has_valid_proof(network_id: bytes, home: str, call: RegisterUser) -> bool:
    return is_signed(call.key, network_id, _KIND, encode((call.name, home)), call.proof)


class User(Record, frozen=True, gc=False):
    id: int
    name: str
    home: str
    key: bytes


class Registry(Record, frozen=True, dict=True):
    """The users, by ascending id. A user's place here is its place in every per-user array."""

    users: tuple[User, ...] = ()
    next_id: int = 1

    @cached_property
    def encoded(self) -> bytes:
        return encode(self)

    @cached_property
    def hash(self) -> bytes:
        """Of each user's own hash, so that a change need not encode them all again."""
        return digest(b"users", encode(self.next_id), self.hashes.tobytes())

    @cached_property
    def legacy_hash(self) -> bytes:
        return digest(b"registry", self.encoded)

    @cached_property
    def hashes(self) -> NDArray[np.void]:
        return np.frombuffer(b"".join(digest(_KIND, encode(user)) for user in self.users), "V32")

    @cached_property
    def by_name(self) -> dict[str, User]:
        return {user.name: user for user in self.users}

    @cached_property
    def ids(self) -> NDArray[np.uint32]:
        return np.array([user.id for user in self.users], "<u4")

    @cached_property
    def packed_ids(self) -> bytes:
        return self.ids.tobytes()

    @cached_property
    def homes(self) -> dict[str, NDArray[np.bool_]]:
        """For each home operator, which users are its own."""
        homes = np.array([user.home for user in self.users])
        return {home: homes == home for home in dict.fromkeys(user.home for user in self.users)}

    @cached_property
    def home_of(self) -> NDArray[np.uint8]:
        """For each user, its home's place in `homes`."""
        places = np.zeros(len(self.users), np.uint8)
        for place, own in enumerate(self.homes.values()):
            places[own] = place
        return places

    @cached_property
    def sizes(self) -> list[int]:
        """How many users each home has, the largest first."""
        return sorted(map(np.count_nonzero, self.homes.values()), reverse=True)

    @cached_property
    def runs(self) -> bytes:
        return runs_of(self.ids)

    def changed(self, by_name: dict[str, User], gone: list[int], next_id: int) -> "Registry":
        """The registry of these users, with its arrays carried over: Python sees the new alone."""
        after, kept = Registry(tuple(by_name.values()), next_id), ~np.isin(self.ids, gone)
        new = Registry(after.users[np.count_nonzero(kept) :])
        homes = {
            home: np.append(self.own_of(home)[kept], new.own_of(home))
            for home in self.homes | new.homes
        }
        in_order = sorted(homes.items(), key=lambda pair: pair[1].argmax() if pair[1].any() else 0)
        vars(after).update(
            by_name=by_name,
            ids=np.append(self.ids[kept], new.ids),
            hashes=np.append(self.hashes[kept], new.hashes),
            homes={home: own for home, own in in_order if own.any()},
        )
        return after

    def own_of(self, home: str) -> Flags:
        return self.homes[home] if home in self.homes else np.zeros(len(self.users), np.bool_)

    def locate(self, ids: NDArray[np.uint32] | Ints) -> Ints:
        """Each id's place, or -1 if it is not registered."""
        return places_among(self.ids, ids)

    def with_id(self, user_id: int) -> User | None:
        place = bisect_left(self.users, user_id, key=lambda user: user.id)
        return next((user for user in self.users[place : place + 1] if user.id == user_id), None)

    def place_of(self, name: str, home: str) -> int | None:
        """None too if the name has since passed to another home's user."""
        user = self.by_name.get(name)
        return (
            int(self.ids.searchsorted(np.uint32(user.id))) if user and user.home == home else None
        )

    def places_of(self, users: Iterable[tuple[str, str]]) -> Ints:
        """Of those that are registered, among these names and homes."""
        found = ((self.by_name.get(name), home) for name, home in users)
        return self.locate(np.array([u.id for u, home in found if u and u.home == home], "<u4"))

    def flags(self, runs: bytes) -> Flags:
        """Which users are among these ids."""
        if runs == self.runs:
            return np.ones(len(self.users), np.bool_)
        return np.isin(self.ids, ids_in(runs), assume_unique=True)


class Registrar:
    """One block's changes to a registry, which is rebuilt once however many there are."""

    def __init__(self, network_id: bytes, registry: Registry) -> None:
        self._network_id = network_id
        self._before = registry
        self._changed: dict[str, User] | None = None
        self._next_id = registry.next_id
        self._gone: list[int] = []
        self._homes: Counter[str] | None = None
        self.members: Collection[str] = ()
        """Those for whom places are kept."""
        self.changes: list[UserChange] = []
        """For the global chain."""

    def find(self, name: str) -> User | None:
        return (self._before.by_name if self._changed is None else self._changed).get(name)

    def _users(self) -> dict[str, User]:
        if self._changed is None:
            self._changed = dict(self._before.by_name)
        return self._changed

    def register(self, home: str, call: RegisterUser) -> RegistrationSuccess | None:
        """Admit a user. Asking again for the same one changes nothing, and is no error."""
        known = self.find(call.name)
        if known is not None:
            if (known.home, known.key) == (home, call.key):
                return None
            raise RefusedError("conflict", f"{call.name} is already registered, by {known.home}")
        if not has_valid_proof(self._network_id, home, call):
            raise RefusedError("invalid", f"the proof does not show that {call.name} holds its key")
        return self.add(call.name, home, call.key)

    def add(self, name: str, home: str, key: bytes) -> RegistrationSuccess:
        users = self._users()
        if len(users) >= MAX_USERS or self._next_id > _MAX_ID:
            raise RefusedError("limit", f"a region holds at most {MAX_USERS} users")
        self._require_quota(home)
        user = users[name] = User(self._next_id, name, home, key)
        self._next_id += 1
        self.changes.append(UserChange(name, home, key))
        return RegistrationSuccess(name, user.id, is_operator=False, home=home)

    def _require_quota(self, home: str) -> None:
        """Half of a region's places are kept, in equal parts, for its members."""
        if not self.members or len(self._users()) < MAX_USERS // 2:
            self._homes = None
            return
        if self._homes is None:
            self._homes = Counter(map(attrgetter("home"), self._users().values()))
        part = MAX_USERS // 2 // len(self.members)
        kept = sum(max(part - self._homes[other], 0) for other in self.members if other != home)
        if self._homes[home] >= part and len(self._users()) + kept >= MAX_USERS:
            raise RefusedError("limit", f"{home} has its quota: the places left are for others")
        self._homes[home] += 1

    def deregister(self, signer: str, name: str) -> Deregistered:
        user = self.find(name)
        if user is None:
            raise RefusedError("unknown", f"unknown user {name}")
        if user.home != signer:
            raise RefusedError("forbidden", f"only its home, {user.home}, can deregister {name}")
        self._gone.append(self._users().pop(name).id)
        if self._homes is not None:
            self._homes[user.home] -= 1
        self.changes.append(UserChange(name, user.home, None))
        return Deregistered(name, user.id)

    def keep_homes(self, homes: Container[str]) -> list[Deregistered]:
        """Drop the users of operators who have left. The global chain infers these changes."""
        users = self._before.by_name if self._changed is None else self._changed
        dropped = [user for user in users.values() if user.home not in homes]
        self._homes = None
        for user in dropped:
            self._gone.append(self._users().pop(user.name).id)
        return [Deregistered(user.name, user.id) for user in dropped]

    def finish(self) -> Registry:
        if self._changed is None:
            return self._before
        return self._before.changed(self._changed, self._gone, self._next_id)


def carried_over(
    values: NDArray[np.int64], before: Registry, after: Registry, fill: int = 0
) -> NDArray[np.int64]:
    """A per-user array of `before`, for `after`: leavers dropped, and `fill` for newcomers."""
    kept = values[np.isin(before.ids, after.ids, assume_unique=True)]
    return np.concatenate((kept, np.full(len(after.users) - len(kept), fill, np.int64)))
