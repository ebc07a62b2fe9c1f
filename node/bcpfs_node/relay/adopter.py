"""This node's part in moving the network to the next protocol version.

It consents once every member runs a release that knows the version, or its own operator has voted
to go on without the rest. Consents go round over the links, and whoever holds a quorum's takes them
to the global chain, whose `adoption` says what follows.
"""

import asyncio
import logging
from collections.abc import Callable
from pathlib import Path

from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.common.protocol import NEWEST
from bcpfs_contracts.global_chain.adoption import CONSENT
from bcpfs_contracts.global_chain.calls import AdoptProtocol
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.keys import Keyring
from bcpfs_ledger.validators import in_order
from bcpfs_node.chains.chain import Chain
from bcpfs_node.files import write_atomically
from bcpfs_node.links.mesh import Mesh
from bcpfs_node.production.packets import Consent
from bcpfs_node.relay.failover import FailoverTask, is_current
from bcpfs_node.timing.clock import Clock

log = logging.getLogger(__name__)

_REPEAT_S = 0.5


class Adopter:
    def __init__(
        self,
        chain: Chain[GlobalState],
        mesh: Mesh,
        keyring: Keyring,
        clock: Clock,
        is_whole: Callable[[], bool],
    ) -> None:
        """`is_whole`: all our regions are running, so that none is left in an older worker."""
        self._chain, self._mesh, self._keyring, self._is_whole = chain, mesh, keyring, is_whole
        self._name, self._protocol = mesh.name, 0
        self._consents: dict[str, bytes] = {}
        """To `_protocol`: the next version, or the one in force if we have yet to consent."""
        self._task = FailoverTask("adopting a version", clock, self._due, self._turn, self._submit)
        self._watching = asyncio.create_task(self._watch())
        chain.on_consent = self._receive

    @property
    def consenting(self) -> list[str]:
        return sorted(self._consents)

    @property
    def _vote_file(self) -> Path:
        return self._chain.store.path.with_name(f"vote-for-protocol-{NEWEST}")

    async def vote(self) -> None:
        """Consent from now on, whoever lags. It cannot be taken back, and outlasts a restart."""
        if self._name not in self._chain.state.validators.keys:
            raise RefusedError("forbidden", f"{self._name} has no seat on the global chain")
        if self._chain.state.protocol < NEWEST:
            await asyncio.to_thread(write_atomically, self._vote_file, b"")
            self._step()

    def _receive(self, sender: str, consent: Consent) -> None:
        is_news = consent.protocol == self._protocol and sender not in self._consents
        if is_news and self._is_valid(sender, consent.signature):
            self._consents[sender] = consent.signature
            self._task.poke()

    def _is_valid(self, signer: str, signature: bytes) -> bool:
        chain_id, payload = self._chain.tip.lineage.chain_id, encode(self._protocol)
        return self._chain.state.validators.has_signed(
            signer, chain_id, CONSENT, payload, signature
        )

    async def _watch(self) -> None:
        while True:
            self._step()
            await asyncio.sleep(_REPEAT_S)

    def _step(self) -> None:
        state = self._chain.state
        own, key = (
            state.config.operators.get(self._name),
            self._keyring.find(state.key_of(self._name)),
        )
        if own is None or own.protocol >= NEWEST or key is None:
            self._consents = {}
            return
        self._protocol = max(own.protocol + 1, state.protocol)
        self._consents = {k: one for k, one in self._consents.items() if self._is_valid(k, one)}
        if own.status != "member" or not self._is_whole() or not self._may_consent():
            return
        if self._name not in self._consents:
            log.info("consenting to protocol version %d", self._protocol)
        signature = key.sign(self._chain.tip.lineage.chain_id, CONSENT, encode(self._protocol))
        self._consents[self._name] = signature
        self._chain.post(
            filter(self._is_ready, self._mesh.peers), Consent(self._protocol, signature)
        )
        self._task.poke()

    def _is_ready(self, peer: str) -> bool:
        release = self._mesh.release_of(peer)
        return self._mesh.is_up(peer) and release is not None and release.protocol >= self._protocol

    def _may_consent(self) -> bool:
        state = self._chain.state
        others = (name for name in state.validators.keys if name != self._name)
        is_late = state.protocol == self._protocol
        return is_late or all(map(self._is_ready, others)) or self._vote_file.exists()

    def _due(self) -> int | None:
        state = self._chain.state
        if self._name not in self._consents:
            return None
        if state.config.operators[self._name].protocol >= self._protocol:
            return None
        needed = 1 if state.protocol == self._protocol else state.validators.quorum
        return self._protocol if len(self._consents) >= needed else None

    def _turn(self) -> int | None:
        if not is_current(self._chain):
            return None
        return self.consenting.index(self._name)

    async def _submit(self) -> None:
        await self._chain.call(AdoptProtocol(self._protocol, in_order(self._consents)))

    async def stop(self) -> None:
        self._watching.cancel()
        await self._task.stop()
