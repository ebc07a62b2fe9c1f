"""What `bcpfs init` says of a new cluster: where it listens, and what it tolerates."""

from pathlib import Path

import msgspec

from bcpfs.cluster.local import Cluster
from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_ledger.validators import ValidatorSet


class Tolerance(msgspec.Struct):
    operators: int
    quorum: int
    crashed: int
    """Grants keep coming with this many down."""
    byzantine: int
    """No wrong or conflicting certificate with this many cheating."""

    @classmethod
    def of(cls, validators: ValidatorSet) -> "Tolerance":
        size = len(validators.members)
        return cls(size, validators.quorum, size - validators.quorum, validators.faults)

    def __str__(self) -> str:
        return (
            f"{self.operators} operator{'s' * (self.operators > 1)}, quorum {self.quorum}: "
            f"tolerates {self.crashed} crashed and {self.byzantine} Byzantine"
        )


class Founded(msgspec.Struct):
    folder: str
    network_id: str
    urls: dict[str, str]
    users: int
    tolerates: Tolerance
    regions: dict[str, Tolerance]


def founded(folder: Path) -> Founded:
    cluster = Cluster(folder)
    genesis = cluster.genesis
    return Founded(
        folder=str(folder),
        network_id=genesis.network_id.hex(),
        urls={name: cluster.node(name).url() for name in cluster.names},
        users=sum(len(region.users) for region in genesis.regions),
        tolerates=Tolerance.of(genesis.validators(GLOBAL)),
        regions={r.name: Tolerance.of(genesis.validators(r.name)) for r in genesis.regions},
    )


def describe(made: Founded) -> str:
    lines = [f"{made.tolerates}."]
    lines += [f"{name} has {own}." for name, own in made.regions.items() if own != made.tolerates]
    if not made.tolerates.byzantine and made.tolerates.operators < 4:
        lines.append("Tolerating a Byzantine operator takes four; a witness can be one of them.")
    users = f", users ue-1 to ue-{made.users}" if made.users else ""
    lines.append(f"Region{'s' * (len(made.regions) > 1)} {', '.join(made.regions)}{users}.\n")
    for name, url in made.urls.items():
        lines.append(f"  {name:6}{url}   tokens in {Path(made.folder, name, 'tokens')}")
    lines.append(f"\nStart it with 'bcpfs up {made.folder}'.")
    return "\n".join(lines)
