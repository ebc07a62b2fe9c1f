"""A relay that lies to the global chain about what its region has served."""

import asyncio
import time
from contextlib import suppress
from itertools import cycle

from msgspec.structs import replace

from bcpfs.chaos.attacks.base import Attack, Insider
from bcpfs.chaos.timeline import Misbehave
from bcpfs_contracts.common.events import EpochClosed, RefusedError
from bcpfs_contracts.global_chain.calls import Anchor
from bcpfs_ledger import merkle
from bcpfs_ledger.certificates import EventProof
from bcpfs_ledger.encoding import encode
from bcpfs_node.chains.history import past
from bcpfs_node.production.submitter import UnavailableError


class ForgeAnchor(Attack):
    """Offers a summary again, and the next ones with all service credited to itself."""

    def __init__(self, insider: Insider, order: Misbehave) -> None:
        super().__init__(insider, order)
        self._offering: asyncio.Task[None] | None = None
        self._lies = cycle(["true-certificate", "false-certificate", "replayed", "skipping"])

    def act(self) -> None:
        if self._offering is not None and not self._offering.done():
            return
        anchored = self.node.global_chain.state.books.regions[self.chain.name]
        found = next(past(self.chain.store, EpochClosed, anchored.height), None)
        if found is not None and found[2].epoch == anchored.epoch:
            outcome, index, summary = found
            self._offering = asyncio.create_task(
                self._offer(self._lie(outcome.proof(index), summary))
            )

    def _lie(self, proof: EventProof, last: EpochClosed) -> EventProof:
        lie = next(self._lies)
        if lie == "replayed":
            return proof
        summary = replace(
            last,
            epoch=last.epoch + 1 + (lie == "skipping"),
            first_height=last.last_height + 1,
            last_height=last.last_height + last.slots,
            service=tuple(replace(total, operator=self.name) for total in last.service),
        )
        events = [encode(summary)]
        if lie == "true-certificate":
            return replace(proof, event=events[0])
        result = replace(proof.certificate.result, events_root=merkle.root(events))
        return EventProof.of(events, 0, self.false_certificate(result))

    async def _offer(self, proof: EventProof) -> None:
        with suppress(UnavailableError):
            with suppress(RefusedError):
                await self.node.global_chain.call(Anchor(self.chain.name, proof, int(time.time())))
            self.count()
