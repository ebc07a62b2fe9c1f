"""Checking one folder's copy of one chain, from its lowest height to its first bad one."""

import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass

from bcpfs.archive.segments import ArchivedChain
from bcpfs.audit.replay import Reexecution
from bcpfs.audit.report import ChainAudit, Defect
from bcpfs_ledger import merkle
from bcpfs_ledger.certificates import Certificate, Lineage
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_ledger.machine import Tip
from bcpfs_node.storage.store import Store


@dataclass(frozen=True, slots=True)
class Sighting:
    """A certificate that is valid under `lineage`, whether or not its result is right."""

    source: str
    certificate: Certificate
    lineage: Lineage

    @property
    def height(self) -> int:
        return self.certificate.result.height


class Walk:
    def __init__(
        self, store: Store | ArchivedChain, replay: Reexecution, report: ChainAudit
    ) -> None:
        self._store, self._replay, self._report = store, replay, report
        self.tip = replay.origin
        """The last state that is known. Stretches that cannot be run again leave it behind."""
        self._block_hash = self.tip.block_hash
        self._lineage = self.tip.lineage
        self._checking = 0

    def sightings(self) -> Iterator[Sighting]:
        """Every valid certificate, lowest first. The report is complete when this ends."""
        try:
            yield from self._walk()
        except (InputError, VerificationError, OSError, sqlite3.Error) as error:
            self._report.fault = Defect(self._checking, str(error))

    def _walk(self) -> Iterator[Sighting]:
        store, report = self._store, self._report
        # Listed before the first read fixes our view, so that none is ahead of the blocks seen.
        snapshots = store.snapshots.heights()
        promises, has_snapshot = store.promises(), set(snapshots)
        end = max(store.last_height(), *snapshots[-1:], 0)
        while report.height < end:
            height = self._checking = report.height + 1
            is_held = store.first_height(above=height - 1) == height
            if not is_held:
                height = self._skip_gap(snapshots, end)
                is_held = store.first_height(above=height - 1) == height
                if report.blocks:
                    self._note_gap(height - is_held)
            self._checking = height
            if is_held:
                yield from self._check_block(height)
            if height in has_snapshot:
                yield from self._check_snapshot(height)
            if report.height < height:
                raise VerificationError("its snapshot was pruned meanwhile: run the audit again")
        if promises and promises.signed and promises.signed.height > end + 1:
            self._checking = end + 1
            raise VerificationError(
                f"the blocks from here are lost: the node signed height {promises.signed.height}"
            )

    def _note_gap(self, last: int) -> None:
        gaps, first = self._report.gaps, self._report.height + 1
        if gaps and gaps[-1][1] == first - 1:
            first = gaps.pop()[0]
        gaps.append((first, last))

    def _skip_gap(self, snapshots: list[int], end: int) -> int:
        """The next height that is held. Only pruning and a snapshot from a peer leave gaps."""
        store, missing = self._store, self._checking
        block = store.first_height(above=missing) or end + 1
        later = [height for height in snapshots if height >= missing]
        if later and later[0] < block:
            return later[0]
        if later and store.first_height() == block:
            # Pruning is on its way up to that snapshot, which knows the validators until then.
            self._checking = later[0]
            self._lineage = self._snapshot(later[0]).lineage
            return block
        raise VerificationError(f"blocks {missing} to {block - 1} are missing")

    def _check_block(self, height: int) -> Iterator[Sighting]:
        report = self._report
        block, outcome = self._store.block(height), self._store.outcome(height)
        if block is None or outcome is None:
            raise VerificationError("its block is missing")
        certificate, result = outcome.certificate, outcome.certificate.result
        if result.height != height:
            raise VerificationError(f"its certificate is for height {result.height}")
        self._lineage.verify(certificate)
        yield Sighting(report.folder, certificate, self._lineage)
        if block.hash != result.block_hash or block.height != height:
            raise VerificationError("its block is not the certified one")
        if report.height == height - 1 and block.parent != self._block_hash:
            raise VerificationError("its block does not follow the one below")
        if merkle.root(outcome.events) != result.events_root:
            raise VerificationError("its events are not the certified ones")
        if self.tip.height == height - 1:
            self.tip = self._replay.advance(self.tip, block, certificate)
            self._lineage = self.tip.lineage
            report.replayed += 1
        report.blocks += 1
        report.first_height = report.first_height or height
        self._reach(certificate)

    def _snapshot(self, height: int) -> Tip:
        files, replay = self._store.snapshots, self._replay
        try:
            tip = files.read(height).verified(replay.origin.lineage, replay.machine)
        except (InputError, VerificationError) as error:
            raise VerificationError(f"{files.path(height).name}: {error}") from None
        if tip.height != height:
            raise VerificationError(f"{files.path(height).name} is of height {tip.height}")
        return tip

    def _check_snapshot(self, height: int) -> Iterator[Sighting]:
        report = self._report
        try:
            tip = self._snapshot(height)
        except FileNotFoundError:
            return  # A running node has replaced it with a newer one.
        assert tip.certificate is not None
        yield Sighting(report.folder, tip.certificate, tip.lineage)
        reached = (self._block_hash, report.state_hash)
        if report.height == height and reached != (tip.block_hash, tip.state.hash.hex()):
            raise VerificationError("its snapshot is of another history than its block")
        self.tip, self._lineage = tip, tip.lineage
        report.snapshots += 1
        self._reach(tip.certificate)

    def _reach(self, certificate: Certificate) -> None:
        result = certificate.result
        self._report.height, self._report.state_hash = result.height, result.state_hash.hex()
        self._block_hash = result.block_hash
