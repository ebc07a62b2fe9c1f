"""Making a cluster's folder: a key for each operator, and the genesis file that they share."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from bcpfs_contracts.common.genesis import (
    FoundingUser,
    Genesis,
    Holding,
    OperatorRecord,
    Region,
    Rules,
)
from bcpfs_contracts.common.limits import MAX_USERS
from bcpfs_contracts.common.protocol import FIRST, NEWEST, salt_for
from bcpfs_contracts.edge_chain.registration import issued_key
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.keys import SigningKey
from bcpfs_ledger.validators import MAX_OPERATORS
from bcpfs_node.files import filling, write_atomically
from bcpfs_node.folder.config import Api, Config, Consensus, Peers, Storage, Workers
from bcpfs_node.folder.layout import NodeFolder

LOCKSTEP_DEADLINE_MS = 10_000
"""Long enough that only a dead O-DU misses it."""
KEYS_ARE_KEPT = "a cluster's keys are never overwritten"
_MAX_REGIONS = 64


@dataclass(frozen=True, kw_only=True)
class Blueprint:
    """A cluster to found. Operators are op1, op2, …; regions r1, r2, …; users ue-1, ue-2, …."""

    operators: int = 4
    regions: int = 1
    users: int | Sequence[int] = 0
    """Per operator and region, registered in genesis: one count for all, or one for each."""
    witnesses: int = 0
    """How many of the operators, the last ones, hold no spectrum."""
    serving: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The operators of each region that not all of them serve."""
    bandwidth_hz: int = 1_000_000
    faults: int | None = None
    rules: Rules = field(default_factory=Rules)
    consensus: Consensus = field(default_factory=Consensus)
    storage: Storage = field(default_factory=Storage)
    workers: int = 0
    """Processes that host each operator's regions. With none, its one process does."""
    protocol: int = NEWEST
    """The version at which it starts. An earlier one lets nodes of an earlier release take part."""

    def __post_init__(self) -> None:
        for name, low, high in (
            ("operators", 1, MAX_OPERATORS),
            ("regions", 1, _MAX_REGIONS),
            ("witnesses", 0, self.operators - 1),
            ("workers", 0, _MAX_REGIONS),
            ("protocol", FIRST, NEWEST),
        ):
            if not low <= getattr(self, name) <= high:
                raise InputError(f"{name} must be from {low} to {high}, not {getattr(self, name)}")
        counts, most = self.user_counts, MAX_USERS // self.operators
        if len(counts) != self.operators:
            raise InputError(f"users gives {len(counts)} counts for {self.operators} operators")
        for count in counts:
            if not 0 <= count <= most:
                raise InputError(f"users must be from 0 to {most}, not {count}")
        for region, names in self.serving.items():
            if region not in self.region_names:
                raise InputError(f"there is no region {region!r}")
            if unknown := [name for name in names if name not in self.names]:
                raise InputError(f"there is no operator {unknown[0]!r} to serve {region}")

    @property
    def user_counts(self) -> list[int]:
        return (
            list(self.users) if isinstance(self.users, Sequence) else [self.users] * self.operators
        )

    @property
    def names(self) -> list[str]:
        return [f"op{number}" for number in range(1, self.operators + 1)]

    @property
    def region_names(self) -> list[str]:
        return [f"r{number}" for number in range(1, self.regions + 1)]


def deadline_ms(slot_ms: int, *, lockstep: bool = False) -> int:
    """Half the slot for the reports to arrive, and half to certify them."""
    return LOCKSTEP_DEADLINE_MS if lockstep else max(slot_ms // 2, 1)


def genesis_of(
    blueprint: Blueprint, keys: Mapping[str, SigningKey], addresses: Mapping[str, str]
) -> Genesis:
    holders = blueprint.names[: blueprint.operators - blueprint.witnesses]
    salt, regions, count = salt_for(blueprint.protocol, secrets.token_bytes(16)), [], 0
    for region in blueprint.region_names:
        members = blueprint.serving.get(region, blueprint.names)
        users = []
        for home in (name for name in members if name in holders):
            for _ in range(blueprint.user_counts[blueprint.names.index(home)]):
                count += 1
                key = issued_key(keys[home], salt, f"ue-{count}")
                users.append(FoundingUser(f"ue-{count}", home, key.public))
        holdings = (Holding(name, blueprint.bandwidth_hz * (name in holders)) for name in members)
        regions.append(Region(region, tuple(holdings), tuple(users)))
    draft = Genesis(
        salt=salt,
        operators=tuple(OperatorRecord(n, keys[n].public, addresses[n]) for n in blueprint.names),
        regions=tuple(regions),
        faults=blueprint.faults,
        rules=blueprint.rules,
    )
    try:
        # Ranges are checked on decoding, so make sure now that the nodes can read it.
        return msgspec.json.decode(draft.to_json(), type=Genesis)
    except msgspec.ValidationError as error:
        raise InputError(str(error)) from None


def found(
    folder: Path, blueprint: Blueprint, api_port: Callable[[], int], peer_port: Callable[[], int]
) -> Genesis:
    """Write `genesis.json` and a folder per operator, listening on loopback at the given ports."""
    keys = {name: SigningKey.generate() for name in blueprint.names}
    addresses = {name: f"127.0.0.1:{peer_port()}" for name in blueprint.names}
    genesis = genesis_of(blueprint, keys, addresses)
    with filling(folder, KEYS_ARE_KEPT) as draft:
        for name, key in keys.items():
            config = Config(
                name=name,
                api=Api(listen=f"127.0.0.1:{api_port()}"),
                peers=Peers(listen=addresses[name]),
                consensus=blueprint.consensus,
                storage=blueprint.storage,
                workers=Workers(count=blueprint.workers),
            )
            NodeFolder(draft / name).create(config, genesis, key)
        write_atomically(draft / "genesis.json", genesis.to_json())
    return genesis
