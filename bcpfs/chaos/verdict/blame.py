"""Who is proved to have misbehaved: by evidence on the global chain, or by signing a fork."""

from collections.abc import Iterable, Iterator
from typing import Literal

import msgspec

from bcpfs.audit import Fork
from bcpfs_contracts.common.genesis import Genesis
from bcpfs_contracts.global_chain.accountability import kind_of, verify_offence
from bcpfs_contracts.global_chain.events import OperatorBarred, ProvedOffence
from bcpfs_ledger.certificates import Lineage
from bcpfs_node.chains.history import past
from bcpfs_node.storage.store import Store


class Blame(msgspec.Struct, frozen=True):
    operator: str
    kind: str
    chain: str
    height: int
    source: Literal["global-chain", "fork"]
    """Where it was found. Only what is on the global chain bars an operator from leading."""
    evidence: ProvedOffence


def blame_in_forks(forks: Iterable[Fork]) -> Iterator[Blame]:
    for fork in forks:
        for one in fork.evidence:
            yield Blame(one.offender, kind_of(one), fork.chain, fork.height, "fork", one)


def blame_on_chain(genesis: Genesis, stores: Iterable[Store]) -> list[Blame]:
    """From copies of the global chain. The evidence is verified again, from genesis alone."""
    found = {}
    for store in stores:
        for _, _, bar in past(store, OperatorBarred):
            lineage = Lineage(genesis.chain_id(bar.chain), genesis.validators(bar.chain))
            verify_offence(bar.evidence, lineage)
            name, kind = bar.evidence.offender, kind_of(bar.evidence)
            found[name] = Blame(name, kind, bar.chain, bar.height, "global-chain", bar.evidence)
    return list(found.values())
