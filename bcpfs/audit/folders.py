"""Auditing every chain in some nodes' folders."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from msgspec.structs import replace

from bcpfs.audit.forks import first_fork
from bcpfs.audit.replay import Reexecution
from bcpfs.audit.report import Audit, ChainAudit, Defect, Fork, LeftOut, WrongChoices
from bcpfs.audit.sources import AuditSource, NodeSource, sources_in
from bcpfs.audit.walk import Sighting, Walk
from bcpfs.suspicion import Screen, Screening
from bcpfs.suspicion.favour import TOLERANCE_DB
from bcpfs_contracts.common.genesis import GLOBAL, Genesis
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_contracts.origins import machine_of, origin
from bcpfs_ledger.certificates import Certificate
from bcpfs_ledger.errors import InputError
from bcpfs_node.credentials import read_genesis

Progress = Callable[[str, int], None]


def audit(
    folders: Iterable[str | Path],
    *,
    genesis: Genesis | None = None,
    witnessed: Mapping[str, Iterable[Certificate]] | None = None,
    csi_tolerance_db: float = TOLERANCE_DB,
    progress: Progress | None = None,
) -> Audit:
    """Check nodes' folders, all those in a cluster's, or archives, and compare them.

    `genesis` is the auditor's own copy; without it, the folders' is believed. `witnessed` holds
    certificates that clients were given, by chain: each is compared with those stored for its
    height. `csi_tolerance_db` is how much better than its peers an operator may really cover its
    own users. `progress` is told each chain and height as it is reached.
    """
    nodes = sources_in(folders)
    for file in (node.path / "genesis.json" for node in nodes):
        own = read_genesis(file)
        genesis = genesis or own
        if own.network_id != genesis.network_id:
            raise InputError(f"{file} is the genesis of another network")
    assert genesis is not None
    names = {node: node.name() for node in nodes}
    held = {node: node.chains(genesis) for node in nodes}
    if not any(held.values()):
        raise InputError(f"{nodes[0].path} holds no chain yet: {nodes[0].emptiness}")
    auditor = _Auditor(genesis, witnessed or {}, csi_tolerance_db, progress)
    # The global chain goes first: a region that a vote added starts from that vote.
    for chain in sorted(set[str]().union(*held.values()), key=lambda name: (name != GLOBAL, name)):
        auditor.check(chain, {node: names[node] for node in nodes if chain in held[node]})
    return replace(auditor.result(), left_out=list(_left_out(names, held)))


def _left_out(
    names: Mapping[AuditSource, str], held: Mapping[AuditSource, set[str]]
) -> Iterator[LeftOut]:
    given = {(names[node], chain) for node, chains in held.items() for chain in chains}
    for node, operator in names.items():
        for region, worker in node.elsewhere().items() if isinstance(node, NodeSource) else ():
            if (operator, region) not in given:
                yield LeftOut(operator, region, worker)


@dataclass
class _Auditor:
    genesis: Genesis
    witnessed: Mapping[str, Iterable[Certificate]]
    csi_tolerance_db: float
    progress: Progress | None
    global_state: GlobalState | None = None
    chains: list[ChainAudit] = field(default_factory=list)
    forks: list[Fork] = field(default_factory=list)
    screenings: list[Screening] = field(default_factory=list)
    wrong_choices: list[WrongChoices] = field(default_factory=list)

    def check(self, chain: str, operators: Mapping[AuditSource, str]) -> None:
        walks, replay, screen = [], None, Screen(self.csi_tolerance_db)
        with ExitStack() as stack:
            for node, operator in operators.items():
                report = ChainAudit(folder=str(node.path), operator=operator, chain=chain)
                self.chains.append(report)
                try:
                    replay = replay or Reexecution(
                        origin(self.genesis, chain, self.global_state), machine_of(chain), screen
                    )
                    store = node.open(stack, chain, self.genesis.chain_id(chain))
                except InputError as error:
                    report.fault = Defect(0, str(error))
                else:
                    walks.append(Walk(store, replay, report))
            witnessed = self.witnessed.get(chain, ())
            if fork := first_fork(chain, self._in_step(chain, walks), witnessed):
                self.forks.append(fork)
        furthest = max((walk.tip for walk in walks), key=lambda tip: tip.height, default=None)
        if furthest and isinstance(furthest.state, GlobalState):
            self.global_state = furthest.state
        if replay and (screening := replay.screening()):
            self.screenings.append(screening)
        self.wrong_choices += replay.choices.result(chain) if replay else []

    def _in_step(self, chain: str, walks: list[Walk]) -> Iterator[Sighting]:
        for sighting in heapq.merge(*(w.sightings() for w in walks), key=lambda one: one.height):
            if self.progress is not None:
                self.progress(chain, sighting.height)
            yield sighting

    def result(self) -> Audit:
        return Audit(
            ok=not self.forks and not any(report.fault for report in self.chains),
            network=self.genesis.network_id.hex(),
            chains=self.chains,
            forks=self.forks,
            blamed=sorted({name for fork in self.forks for name in fork.signers}),
            suspected=sorted({name for one in self.screenings for name in one.suspects}),
            screenings=self.screenings,
            wrong_choices=self.wrong_choices,
        )
