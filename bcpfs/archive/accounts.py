"""Invoices, statements and proofs with no node running: from its folder, its archive, or both."""

from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import cast

from bcpfs.archive.segments import ArchivedChain, is_archive
from bcpfs.archive.stored import open_store
from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_contracts.global_chain.events import EpochAnchored, RegionAdded
from bcpfs_contracts.global_chain.invoices import Invoice, invoice_at
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_contracts.origins import machine_of, origin
from bcpfs_contracts.proofs import LineProof, verify_line
from bcpfs_ledger.certificates import EventProof
from bcpfs_ledger.encoding import decode
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.machine import Tip
from bcpfs_node.chains import history
from bcpfs_node.credentials import read_genesis
from bcpfs_node.folder.layout import NodeFolder
from bcpfs_node.schema.statements import Availability, Line, Selection
from bcpfs_node.statements.coverage import MissingError, require_covered
from bcpfs_node.statements.lines import lines_in
from bcpfs_node.statements.proving import ChainSource, prove_line
from bcpfs_node.storage import retained
from bcpfs_node.storage.archive import Settled
from bcpfs_node.storage.recovery import latest_tip
from bcpfs_node.storage.store import Receipt, Store


class _Chain:
    """What the archive and the folder hold of one chain between them."""

    def __init__(self, name: str, archived: ArchivedChain, store: Store | None) -> None:
        self.name, self.archived, self.store = name, archived, store

    def holds(self, height: int) -> bool:
        parts = (self.archived, self.store)
        return any(part and part.first_height(above=height - 1) == height for part in parts)

    def missing(self, last_height: int) -> Iterator[range]:
        held = [(segment.first, segment.last) for segment in self.archived.segments]
        if self.store and (first := self.store.first_height()):
            for gap in self.store.gaps():
                held.append((first, gap.start - 1))
                first = gap.stop
            held.append((first, self.store.last_height()))
        reached = 0
        for first, last in sorted((*held, (last_height + 1, last_height))):
            yield range(reached + 1, first)
            reached = max(reached, last)

    async def find(self, height: int) -> Receipt | None:
        return self.archived.outcome(height) or (self.store.outcome(height) if self.store else None)

    async def receipt(self, height: int) -> Receipt:
        if not (found := await self.find(height)):
            where = "in neither the archive nor the folder" if self.store else "not in the archive"
            raise InputError(f"block {height} of {self.name} is {where}")
        return found

    def tip(self, start: Tip) -> Tip:
        machine = machine_of(self.name)
        tip = latest_tip(self.store, start, machine) if self.store else start
        if tip.height < self.archived.last_height() and (newest := self.archived.newest_snapshot()):
            return newest.verified(start.lineage, machine)
        return tip


class StoredAccounts:
    def __init__(self, stack: ExitStack, folder: Path, archive: Path | None) -> None:
        """`folder` is a node's; or the archive itself, if there is no other."""
        self._stack, self._archive = stack, archive or folder
        if archive and not is_archive(archive):
            raise InputError(f"{archive} is not an archive")
        self._genesis = read_genesis(self._archive / "genesis.json")
        self._data = None
        if not is_archive(folder) or folder.resolve() != self._archive.resolve():
            node = NodeFolder(folder)
            node.config()
            if node.genesis().network_id != self._genesis.network_id:
                raise InputError(f"{archive} is the archive of another network")
            self._data = node.data
        self._chains: dict[str, _Chain] = {}

    def _chain(self, name: str) -> _Chain:
        if name not in self._chains:
            chain_id, store = self._genesis.chain_id(name), None
            if self._data and (self._data / f"{name}.sqlite").exists():
                store = open_store(self._stack, self._data, name, chain_id)
                # This fixes our view first. What a running node has pruned from it is archived.
                store.last_height()
            self._chains[name] = _Chain(name, ArchivedChain(self._archive, name, chain_id), store)
        return self._chains[name]

    @cached_property
    def _tip(self) -> Tip:
        return self._chain(GLOBAL).tip(origin(self._genesis, GLOBAL))

    @property
    def _state(self) -> GlobalState:
        return cast(GlobalState, self._tip.state)

    async def statement(self, wanted: Selection) -> AsyncIterator[Line]:
        chain, config = self._chain(GLOBAL), self._state.config
        if wanted.operator not in (None, *config.operators):
            raise InputError(f"unknown operator {wanted.operator!r}")
        if wanted.region not in (None, *config.regions):
            raise InputError(f"unknown region {wanted.region!r}")
        if not chain.archived.segments and chain.store is None:
            raise InputError(
                f"{self._archive} holds none of the global chain yet: give the node's folder, "
                "and this as --archive"
            )
        try:
            await require_covered(wanted, chain.missing(self._tip.height), self._state, chain.find)
        except MissingError as error:
            raise InputError(f"{error}: {error.advice}") from None
        for receipt in _settling(chain, wanted):
            for line in lines_in(receipt, wanted, self._genesis.rules.slot_ms, self._holding):
                yield line

    def invoice(self, operator: str, month: str) -> Invoice:
        return invoice_at(self._genesis, self._tip, operator, month)

    def _holding(self, epoch: EpochAnchored) -> Availability:
        edge = self._chain(epoch.region)
        if edge.store is None and not edge.archived.segments:
            return "not-hosted"
        heights = (max(epoch.first_height - 1, 1), epoch.last_height)
        return "held" if all(map(edge.holds, heights)) else "pruned"

    async def proof(self, line: str, *, settlement_only: bool) -> LineProof:
        top = ChainSource(self._chain(GLOBAL).receipt, self._tip.lineage.transitions)
        proof = await prove_line(line, top, None if settlement_only else self._region_of)
        verify_line(self._genesis, proof)
        return proof

    async def _region_of(self, epoch: EpochAnchored) -> ChainSource:
        edge = self._chain(epoch.region)
        tip = edge.tip(origin(self._genesis, epoch.region, self._state))
        return ChainSource(edge.receipt, tip.lineage.transitions, self._origin_of(epoch.region))

    def _origin_of(self, region: str) -> EventProof | None:
        if (store := self._chain(GLOBAL).store) and (proof := history.origin_of(store, region)):
            return proof
        added = (
            one for one in retained.read(self._archive) if history.is_a(one.event, RegionAdded)
        )
        return next((one for one in added if decode(one.event, RegionAdded).region == region), None)


def _settling(chain: _Chain, wanted: Selection) -> Iterator[Receipt]:
    """The blocks that may have a line. A segment's header says whether to read it at all."""
    height = wanted.from_height or 1
    for segment in chain.archived.segments:
        if segment.last >= height and any(_overlaps(s, wanted) for s in segment.header.settled):
            heights = range(max(height, segment.first), segment.last + 1)
            yield from filter(None, map(chain.archived.outcome, heights))
        height = max(height, segment.last + 1)
    if chain.store:
        yield from history.blocks_with(chain.store, EpochAnchored, height)


def _overlaps(settled: Settled, wanted: Selection) -> bool:
    return (
        wanted.region in (None, settled.region)
        and (wanted.from_epoch is None or settled.last_epoch >= wanted.from_epoch)
        and (wanted.to_epoch is None or settled.first_epoch <= wanted.to_epoch)
        and (wanted.since is None or settled.latest_s >= wanted.since.timestamp())
        and (wanted.until is None or settled.earliest_s < wanted.until.timestamp())
    )
