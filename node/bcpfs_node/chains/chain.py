"""The host of one replica: it does what the replica asks of disk and network, in a safe order."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from random import Random
from time import monotonic
from typing import Generic, TypeVar, cast

from bcpfs_consensus.messages import Ack, Append, Endorse, Locked, Status
from bcpfs_consensus.outbox import Certified, Complaint, Diverged, Notice, Offence, Outbox
from bcpfs_consensus.replica import Replica
from bcpfs_contracts.common.transactions import Call
from bcpfs_contracts.global_chain.calls import ClockReading
from bcpfs_ledger.blocks import Block
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.errors import HaltedError
from bcpfs_ledger.evidence import Evidence, kind_of
from bcpfs_ledger.keys import Keyring
from bcpfs_ledger.machine import Snapshot, Tip
from bcpfs_node.chains.kinds import ChainKind
from bcpfs_node.folder.config import Config
from bcpfs_node.links.directory import ChainLinks
from bcpfs_node.production.inputs import HostedState
from bcpfs_node.production.ordering import Ordering
from bcpfs_node.production.packets import (
    Consent,
    Packet,
    PeerMessage,
    Present,
    Submit,
    TimeOfDay,
    Vouch,
)
from bcpfs_node.production.submitter import UnavailableError
from bcpfs_node.storage.maintenance import Maintenance
from bcpfs_node.storage.recovery import recover
from bcpfs_node.storage.store import Store
from bcpfs_node.storage.syncer import Syncer
from bcpfs_node.timing.clock import Clock
from bcpfs_node.timing.durations import Durations
from bcpfs_node.timing.stages import StageTimer

log = logging.getLogger(__name__)

S = TypeVar("S", bound=HostedState)

CALL_TIMEOUT_S = 10.0
_LAZY_SYNC_MS = 100
_DISK_RETRY_MS = 200
_AFTER_GRANTS_S = 0.002
_LONGEST_SYNC_S = 5.0
"""The chain goes on while a sync lasts, up to this: what waits for the disk must stay bounded."""
_EVIDENCE_KEPT = 64
_ROUTINE = frozenset([Append, Ack, Locked, Endorse, Status])
_UNSETTLED_MS = 1000
"""How long any other message keeps the ticks fine: it may be part of an election or a catch-up."""


class Chain(Generic[S]):
    def __init__(
        self,
        name: str,
        genesis: Tip,
        kind: ChainKind,
        *,
        config: Config,
        data: Path,
        keyring: Keyring,
        mesh: ChainLinks,
        clock: Clock,
        is_new: bool,
    ) -> None:
        """`is_new` vouches that this operator has never signed anything on this chain."""
        self.name, self.kind, self.mesh, self._clock = name, kind, mesh, clock
        self.pace, timing = kind.pace(genesis.state), kind.timing(config.consensus)
        self.store = store = Store(data, name, genesis.lineage.chain_id)
        store.protocol = genesis.state.protocol
        tip, promises, tail = recover(store, genesis, kind.machine, is_new=is_new)
        self.replica = Replica(
            config.name,
            keyring,
            tip=tip,
            promises=promises,
            tail=tail,
            archive=store,
            machine=kind.machine,
            timing=timing,
            pace=self.pace,
            random=Random(),
            now_ms=clock.now_ms(),
        )
        self.tip, self.height = tip, tip.height
        """The replica's, once its blocks can be read from the store."""
        self.state = cast(S, tip.state)
        self.ordering = Ordering(
            name,
            self.replica,
            kind.builder,
            kind.intake,
            self.pace,
            mesh,
            clock,
            self.post,
            self.wake,
        )
        self.maintenance = Maintenance(store, kind.storage(config.storage))
        self.observers: list[Callable[[Certified | None], None]] = []
        """Told of each certified block, in order; and None after a snapshot has skipped some."""
        self.on_consent: Callable[[str, Consent], None] = lambda operator, consent: None
        self.clock_readings: dict[str, ClockReading] = {}
        """Each member's latest, not yet verified."""
        self.evidence: deque[Evidence] = deque(store.evidence(), maxlen=_EVIDENCE_KEPT)
        """Found here, and kept on disk until its offender's bar is lifted."""
        self.disk_error: str | None = None
        self.sync_time, self.timeline = Durations(), StageTimer()
        self._log = logging.LoggerAdapter(log, {"chain": name})
        self._loop = asyncio.get_running_loop()
        self._syncer = Syncer(store, self._on_synced)
        self._unsent: deque[tuple[int, Outbox]] = deque()
        self._unannounced: deque[tuple[int, Sequence[Certified | Snapshot], Tip]] = deque()
        """Both with the commit that each entry waits for."""
        self._maintaining: asyncio.Task[None] | None = None
        self._is_awake = self._is_stopped = False
        self._sync_due_ms = self._ticked_ms = self._calm_from_ms = 0.0
        self._calm_tick_ms = 0.45 * timing.heartbeat_ms
        self._grown = asyncio.Event()
        self._gaps: list[range] = []
        for gap in store.gaps():
            self._note_gap(gap)

    @property
    def gaps(self) -> list[range]:
        """The blocks that this node never got, above the lowest that it still holds."""
        if self._gaps:
            first = self.store.first_height() or self.height
            self._gaps = [gap for gap in self._gaps if gap.start > first]
        return self._gaps

    def _note_gap(self, gap: range) -> None:
        if self._gaps and self._gaps[-1].stop == gap.start:
            gap = range(self._gaps.pop().start, gap.stop)
        self._gaps.append(gap)
        self._log.warning(
            "this node lacks blocks %d to %d, which it skipped with a peer's snapshot: "
            "its state is whole, but it can neither list nor prove what was in them",
            gap.start,
            gap.stop - 1,
        )

    @property
    def is_stopped(self) -> bool:
        return self._is_stopped

    async def wait_for(self, height: int) -> None:
        """Returns once `height` is certified here, or the chain has stopped."""
        while self.height < height and not self._is_stopped:
            await self._grown.wait()

    async def call(self, *calls: Call) -> Certified:
        """Run calls, in order, as this operator. Raises the first refusal once all are decided."""
        futures: list[asyncio.Future[Certified]] = []
        try:
            futures += (self.ordering.submitter.call(call) for call in calls)
            async with asyncio.timeout(CALL_TIMEOUT_S):
                await asyncio.gather(*futures, return_exceptions=True)
        except TimeoutError:
            cause = f"{self.name} certified nothing in {CALL_TIMEOUT_S:g} s: is a quorum up?"
            if self.ordering.is_metered:
                cause = (
                    f"this operator has used up its allowance of calls on {self.name}: go slower"
                )
            raise UnavailableError(cause) from None
        finally:
            for future in futures:
                future.cancel()
        return [future.result() for future in futures][-1]

    def receive(self, sender: str, message: PeerMessage) -> None:
        if self.disk_error is not None or self._is_stopped:
            return
        if not self._is_awake:
            self.timeline.woken_s = monotonic()
        now_ms = self._clock.now_ms()
        if isinstance(message, Submit | Present | Vouch):
            self.ordering.receive(sender, message, now_ms)
            return
        if isinstance(message, Consent):
            self.on_consent(sender, message)
            return
        if isinstance(message, TimeOfDay):
            if sender in self.state.validators.keys:
                self.clock_readings[sender] = message.reading
            return
        if type(message) is Append:
            self.ordering.relay(sender, message, now_ms)
        has_output = self.replica.receive(sender, message, now_ms)
        if type(message) not in _ROUTINE:
            self._calm_from_ms = now_ms + _UNSETTLED_MS
        elif type(message) is not Status and not has_output:
            return
        self.wake()

    def peer_lost(self, peer: str) -> None:
        if self.disk_error is None:
            self._calm_from_ms = self._clock.now_ms() + _UNSETTLED_MS
            self.replica.peer_lost(peer, self._clock.now_ms())
            self.wake()

    def tick(self, now_ms: float) -> None:
        # Under a live leader nothing is timed finely, and a tick in mid-slot delays the grant.
        is_calm = now_ms >= self._calm_from_ms and self.replica.is_calm_at(now_ms)
        if is_calm and now_ms < self._ticked_ms + self._calm_tick_ms:
            return
        self._ticked_ms = now_ms
        if self._syncer.waited_s > _LONGEST_SYNC_S:
            self._stand_still(f"{self.store.path}: no answer for {_LONGEST_SYNC_S:g} s")
        elif self.store.is_dirty and now_ms >= self._sync_due_ms:
            self._syncer.start()
        if self.disk_error is None:
            self.replica.watchdog.lag_ms = self._clock.lag_ms
            self.replica.tick(now_ms)
        self.ordering.tick(now_ms)
        self._step()

    def post(self, to: Iterable[str], message: PeerMessage) -> None:
        """For a message that rests on no promise."""
        if self.disk_error is None:
            self.mesh.send(to, encode(Packet(self.name, message)))

    def wake(self) -> None:
        """Step once the loop has read every socket that is ready, so that one sync serves all."""
        if not self._is_awake:
            self._is_awake = True
            self._loop.call_soon(self._step)

    def _step(self) -> None:
        self._is_awake = False
        if self.disk_error is not None or self._is_stopped:
            return
        if self._run_dry() and self.ordering.step():
            self._run_dry()

    def _run_dry(self) -> bool:
        """False if the disk has failed meanwhile."""
        for out in self.replica.outboxes():
            self._carry_out(out)
            if self.disk_error is not None:
                return False
        return True

    def _carry_out(self, out: Outbox) -> None:
        store = self.store
        for to, message in out.take_early() if out.early_count else ():
            self.post(to, message)
        if out.writes or out.promises is not None:
            self._store(out)
        if out.messages or out.notices or out.decided:
            self._unsent.append((store.promised, out))
        self._release()
        if out.promises is not None:
            self._syncer.finish_soon()

    def _store(self, out: Outbox) -> None:
        store = self.store
        if out.writes and not store.is_dirty:
            self._sync_due_ms = self._clock.now_ms() + _LAZY_SYNC_MS
        store.add(out.writes, out.promises)
        final = [write for write in out.writes if not isinstance(write, Block)]
        if len(final) < len(out.writes):
            self.timeline.arrived_s = self.timeline.woken_s
        if final:
            store.protocol = self.replica.tip.state.protocol
            self._unannounced.append((max(map(store.hold_of, final)), final, self.replica.tip))

    def _release(self) -> None:
        """Let out what no longer waits for a promise to reach the disk.

        That includes certificates and evidence, which may hold our own signature.
        """
        synced, unsent, unannounced = self.store.synced, self._unsent, self._unannounced
        while unsent and unsent[0][0] <= synced:
            out = unsent.popleft()[1]
            if out.decided:
                self.ordering.submitter.on_decided(out.decided)
            if is_corked := len(out.messages) > 1:
                self.mesh.cork()
            for to, message in out.messages:
                self.post(to, message)
                self.timeline.note_sent(message)
            if is_corked:
                self.mesh.uncork()
            for notice in out.notices:
                self._note(notice)
        while unannounced and unannounced[0][0] <= synced:
            reached = self.height
            _, writes, self.tip = unannounced.popleft()
            self.height, self.state = self.tip.height, cast(S, self.tip.state)
            for write in writes:
                below, reached = reached, write.certificate.result.height
                if not isinstance(write, Certified) and 0 < below < reached:
                    self._note_gap(range(below + 1, reached + 1))
                self._announce(write if isinstance(write, Certified) else None)

    def _on_synced(self, error: OSError | None, duration_s: float) -> None:
        if error is not None:
            self._stand_still(str(error))
            return
        if self.disk_error is not None:
            self._log.warning("the disk takes writes again")
        self.disk_error = None
        self.sync_time.add(duration_s)
        if self._unannounced:
            self.wake()
        self._release()
        if self.store.promised > self.store.synced:
            self._syncer.start()

    def _stand_still(self, cause: str) -> None:
        """While the disk refuses, the replica is as good as crashed: it hears and says nothing."""
        if self.disk_error is None:
            self._log.error("standing still until the disk takes writes: %s", cause)
        self.disk_error = cause
        self._sync_due_ms = self._clock.now_ms() + _DISK_RETRY_MS
        self._unsent.clear()

    def _note(self, notice: Notice) -> None:
        if isinstance(notice, Offence):
            self.mesh.penalise(notice.peer, f"on {self.name}, {notice.cause}")
        elif isinstance(notice, Complaint):
            fields = {"chain": self.name, "leader": notice.leader}
            log.warning("voting against %s: %s", notice.leader, notice.cause, extra=fields)
        elif isinstance(notice, HaltedError):
            self._log.critical("%s", notice, exc_info=notice.__cause__)
            self.ordering.submitter.fail_all(f"{self.name} is {notice}")
        elif isinstance(notice, Diverged):
            self._log.critical(
                "this node's result at height %d is not the certified one; "
                "it signs nothing until it has a certified state from a peer",
                notice.certified.height,
            )
        elif not any(known.offender == notice.offender for known in self.evidence):
            self._log.error("proof of %s by %s", kind_of(notice), notice.offender)
            self.evidence.append(notice)
            self.store.keep_evidence(self.evidence)
            self._syncer.start()

    def forget(self, evidence: Evidence) -> None:
        self.evidence.remove(evidence)
        self.store.keep_evidence(self.evidence)

    def _announce(self, certified: Certified | None) -> None:
        self.ordering.on_certified(
            certified, certified.execution.state if certified else self.state
        )
        for observer in self.observers:
            observer(certified)
        self._grown.set()
        self._grown.clear()
        self.maintenance.note_block(certified.execution.block.size_bytes if certified else 0)
        if self._maintaining is None and self.maintenance.is_due(self.height):
            self._maintaining = asyncio.create_task(self._maintain())

    async def _maintain(self) -> None:
        """Also does what falls due meanwhile: no further block may come to start it."""
        while self.maintenance.is_due(self.height):
            await asyncio.sleep(_AFTER_GRANTS_S)
            tip = self.tip
            # No snapshot may be ahead of the blocks.
            if not await self._syncer.flush() or self._is_stopped:
                break
            self.maintenance.run(tip)
            await self.maintenance.finish()
        self._maintaining = None

    def step_aside(self) -> None:
        self.replica.step_aside(self._clock.now_ms())
        self._step()

    async def stop(self) -> None:
        self._step()
        self._is_stopped = True
        if self._maintaining is not None:
            self._maintaining.cancel()
        await self._syncer.stop()
        self.ordering.stop()
        self._grown.set()
        await self.maintenance.stop()
        self.store.close()
