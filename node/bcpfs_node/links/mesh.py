"""The links to all peers: dialling, accepting, keeping alive, and holding back a noisy one."""

import asyncio
import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from time import monotonic, thread_time

from bcpfs_contracts.common.protocol import FIRST, NEWEST
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_ledger.keys import Keyring
from bcpfs_node.folder.config import split_address
from bcpfs_node.links import handshake
from bcpfs_node.links.listening import Handshakes, listen, port_of
from bcpfs_node.links.names import is_worker, operator_of
from bcpfs_node.links.peer import BURST_S, Credit, PeerContact, PeerLink
from bcpfs_node.links.releases import Release
from bcpfs_node.links.wire import Wire
from bcpfs_node.timing.clock import Clock

log = logging.getLogger(__name__)

_HANDSHAKE_S = 2.0
_REDIAL_S = 0.25
_PING_MS = 500
_SILENCE_MS = 2500
_GREETING = b"\0"
"""What a greeting starts with, and no packet does."""
_GREET_MS = 5000
_OFFENCE_COST_S = 0.05
_QUIET_S = 10.0
_ONE_WAY_MS = 3000
"""A link that works one way for this long is not a peer in mid-start."""


class Mesh:
    def __init__(
        self,
        network_id: bytes,
        name: str,
        keyring: Keyring,
        clock: Clock,
        on_frame: Callable[[str, bytes], None],
        on_lost: Callable[[str], None],
    ) -> None:
        self._me = handshake.Identity(network_id, name, keyring, self._keys_of)
        self.name, self._clock = name, clock
        self.on_frame, self.on_lost = on_frame, on_lost
        self.on_greeting: Callable[[str, bytes], None] = lambda name, frame: None
        self.protocol_with: Callable[[str], int] = lambda operator: FIRST
        """The oldest version in force on the chains that we share with an operator."""
        self._greeting = b""
        self._links: dict[str, PeerLink] = {}
        self._credits: dict[str, Credit] = defaultdict(Credit)
        self._handshakes = Handshakes(self._accept)
        self._server: asyncio.Server | None = None
        self._listen, self._own_address = "", ""
        self._ping_due_ms = self._greet_due_ms = 0.0
        self._warned_at_s: dict[str, float] = {}
        self.is_corked = False
        """While it is, frames are gathered, so that each peer costs one write and one wake-up."""
        self._corked: dict[Wire, list[bytes]] = {}
        self.protocols: dict[str, int] = {}
        """The newest version that each peer knows, as it last said."""
        self.offences: Counter[str] = Counter()

    async def start(self, address: str) -> int:
        """Returns the port."""
        self._listen = address
        self._server = await listen("peers", address, self._handshakes.new_wire)
        return port_of(self._server)

    async def stop(self) -> None:
        if self._server is not None:
            self._server.close()
        tasks = [
            *self._handshakes.cancel(),
            *filter(None, (k.dialling for k in self._links.values())),
        ]
        self.set_members({})
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def set_members(self, members: Mapping[str, PeerContact]) -> None:
        """Link to exactly these. A peer that left, or whose key is retired, is cut off."""
        for name in [name for name in self._links if name not in members]:
            link = self._links.pop(name)
            self.protocols.pop(name, None)
            link.close()
            if link.dialling is not None:
                link.dialling.cancel()
        for name, member in members.items():
            if name in self._links:
                link = self._links[name]
                link.member = member
                if link.inbound is not None and not link.proved & member.keys:
                    link.close()
            elif name == self._me.name:
                self._own_address = member.address
            else:
                credit, now_ms = self._credits[operator_of(name)], self._clock.now_ms()
                link = self._links[name] = PeerLink(member, credit, two_way_ms=now_ms)
                link.dialling = asyncio.create_task(self._keep_dialling(name, link))

    def _keys_of(self, name: str) -> frozenset[bytes] | None:
        return self._links[name].member.keys if name in self._links else None

    @property
    def peers(self) -> list[str]:
        """Their main processes."""
        return [name for name in self._links if not is_worker(name)]

    def is_up(self, name: str) -> bool:
        link = self._links.get(name)
        return link is not None and link.inbound is not None and link.outbound is not None

    def release_of(self, name: str) -> Release | None:
        return link.release if (link := self._links.get(name)) else None

    def _too_old(self, name: str, link: PeerLink) -> str | None:
        """Why a peer gets no link, if it is too old. It is told, and so stops without blame."""
        if link.release is None or link.release.protocol >= NEWEST:
            return None
        if (protocol := self.protocol_with(operator_of(name))) <= link.release.protocol:
            return None
        return (
            f"{name} runs release {link.release.version}, which is too old for the network's "
            f"protocol version {protocol}: upgrade it"
        )

    @property
    def trouble(self) -> str | None:
        """The cause of a missing link, if one is known that takes a person to mend."""
        causes = (self._too_old(name, link) or link.trouble for name, link in self._links.items())
        return next(filter(None, causes), None)

    def send(self, name: str, frame: bytes) -> None:
        link = self._links.get(name)
        if link is not None and link.outbound is not None:
            if self.is_corked:
                self._corked.setdefault(link.outbound, []).append(frame)
            else:
                link.outbound.send(frame)

    def uncork(self) -> None:
        self.is_corked = False
        while self._corked:
            wire, frames = self._corked.popitem()
            wire.send(*frames)

    def greet(self, frame: bytes) -> None:
        """Tell this to every main process: now, on each new link, and again lest it was dropped."""
        if self._greeting != _GREETING + frame:
            self._greeting = _GREETING + frame
            for name, link in self._links.items():
                self._greet(name, link)

    def _greet(self, name: str, link: PeerLink) -> None:
        if self._greeting and link.outbound is not None and not is_worker(name):
            link.outbound.send(self._greeting)

    def tick(self, now_ms: float) -> None:
        if now_ms < self._ping_due_ms:
            return
        self._ping_due_ms = now_ms + _PING_MS
        if is_greeting_due := now_ms >= self._greet_due_ms:
            self._greet_due_ms = now_ms + _GREET_MS
        for name, link in self._links.items():
            self.send(name, b"")
            if is_greeting_due:
                self._greet(name, link)
            is_silent = link.inbound is not None and now_ms - link.heard_ms > _SILENCE_MS
            if is_silent or self._too_old(name, link):
                link.close()
            self._check_both_ways(name, link, now_ms)

    def _check_both_ways(self, name: str, link: PeerLink, now_ms: float) -> None:
        if (link.inbound is None) == (link.outbound is None):
            if now_ms - link.two_way_ms > _ONE_WAY_MS:
                link.trouble = None
            link.two_way_ms = now_ms
        elif now_ms - link.two_way_ms > _ONE_WAY_MS and link.outbound is not None:
            self._note_trouble(
                name,
                link,
                f"{name} takes our link but does not reach us: its record of {self._me.name} says "
                f"{self._own_address}, and this node listens on {self._listen}. If the port or "
                "host has changed, put it back, or have the others set [peers] addresses",
            )
        elif now_ms - link.two_way_ms > _ONE_WAY_MS and link.trouble is None:
            self._note_trouble(
                name,
                link,
                f"{name} is running, but is not at {link.member.address}: if its peer port or host "
                "has changed, set its new one under [peers] addresses",
            )

    def _note_trouble(self, name: str, link: PeerLink, cause: str) -> None:
        link.trouble = cause
        self._warn(f"to {name}", cause)

    def penalise(self, name: str, cause: str) -> None:
        """Charge a peer for something that no honest node sends. Enough of it silences the peer."""
        self.offences[operator_of(name)] += 1
        self._warn(name, f"{name} misbehaves: {cause}")
        if link := self._links.get(name):
            self._charge(link, _OFFENCE_COST_S)

    def _warn(self, subject: str, text: str) -> None:
        if monotonic() - self._warned_at_s.get(subject, float("-inf")) > _QUIET_S:
            self._warned_at_s[subject] = monotonic()
            log.warning("%s", text)

    def _charge(self, link: PeerLink, cost_s: float) -> None:
        if (unheard_s := link.credit.charge(cost_s)) > 0 and link.inbound is not None:
            link.inbound.hold(unheard_s)

    async def _keep_dialling(self, name: str, link: PeerLink) -> None:
        while self._links.get(name) is link:
            try:
                if not self._too_old(name, link):
                    await self._dial(name, link)
            except (InputError, VerificationError) as error:
                self._note_trouble(
                    name, link, f"no link to {name} at {link.member.address}: {error}"
                )
            except (OSError, UnicodeError) as error:
                if link.inbound is None:
                    link.trouble = None
                log.debug("cannot reach %s: %s", name, error)
            link.wake.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(_REDIAL_S):
                    await link.wake.wait()

    async def _dial(self, name: str, link: PeerLink) -> None:
        # The name is looked up anew each time: a container may come back at another address.
        host, port = split_address(link.member.address)
        async with asyncio.timeout(_HANDSHAKE_S / 2):
            _, wire = await asyncio.get_running_loop().create_connection(Wire, host, port)
        try:
            async with asyncio.timeout(_HANDSHAKE_S):
                wire.seal((await handshake.dial(wire, self._me, name)).sending)
            link.outbound, link.trouble = wire, None
            self._greet(name, link)
            await asyncio.shield(wire.closed)
        finally:
            link.outbound = None
            wire.close()

    def _vet(self, name: str, process: bytes) -> None:
        """The first copy keeps its link, so nothing that the second signs gets here."""
        if (link := self._links.get(name)) is None:
            return
        is_alive = link.inbound is not None and self._clock.now_ms() - link.heard_ms < 2 * _PING_MS
        if is_alive and link.process != process:
            raise VerificationError(
                f"two processes run with the key of {name}, and one is linked: stop the copy"
            )
        link.process, link.release = process, Release.of(process)
        self.protocols[name] = link.release.protocol
        if cause := self._too_old(name, link):
            raise VerificationError(cause)

    async def _accept(self, wire: Wire) -> None:
        try:
            async with asyncio.timeout(_HANDSHAKE_S):
                name, proved, keys = await handshake.accept(wire, self._me, self._vet)
        except (InputError, VerificationError, OSError) as error:
            if not isinstance(error, OSError):
                self._warn("a stranger", f"refused a peer connection: {error}")
            wire.transport.close()
            return
        link = self._links.get(name)
        if link is None:
            wire.close()
            return
        if link.inbound is not None:
            link.inbound.close()
        elif link.was_lost:
            log.info("the link to %s is back", name, extra={"peer": name})
        link.inbound, link.proved, link.heard_ms = wire, proved, self._clock.now_ms()
        link.wake.set()
        wire.closed.add_done_callback(lambda _: self._on_closed(name, link, wire))
        self._charge(link, 0)
        wire.seal(keys.receiving, partial(self._receive, name, link))

    def _receive(self, name: str, link: PeerLink, frame: bytes) -> None:
        link.heard_ms = self._clock.ticked_ms
        started_s = thread_time()
        if frame and frame[0]:
            self.on_frame(name, frame)
        elif frame and not is_worker(name):
            self.on_greeting(name, frame[1:])
        credit = link.credit
        credit.left_s -= thread_time() - started_s + 2e-5
        if credit.left_s < BURST_S / 2:
            self._charge(link, 0)

    def _on_closed(self, name: str, link: PeerLink, wire: Wire) -> None:
        if link.inbound is wire:
            link.inbound, link.was_lost = None, True
            if name in self._links:
                log.info("lost the link to %s", name, extra={"peer": name})
            self.on_lost(name)
