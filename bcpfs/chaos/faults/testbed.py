"""The running cluster that faults act on: who plays which role, and what is wrong with it now."""

import asyncio
import signal
import subprocess
from collections.abc import Iterable, Sequence
from contextlib import AsyncExitStack, suppress
from itertools import count
from time import monotonic
from typing import Any

from msgspec.structs import replace

from bcpfs.chaos.abuses.member import RiggedClient
from bcpfs.chaos.episodes import Episode, LeaderTerm, byzantine
from bcpfs.chaos.faults.network import FaultyNetwork
from bcpfs.chaos.faults.orders import Mailbox
from bcpfs.chaos.timeline import RIGGED, OnLinks, Timeline
from bcpfs.cluster import Cluster
from bcpfs.cluster.earlier import simplify_settings
from bcpfs_contracts.common.genesis import GLOBAL, Genesis
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_ledger.validators import default_faults
from bcpfs_node.client import ApiError, Client, Endpoint, UnreachableError
from bcpfs_node.schema.core import Status
from bcpfs_radio.live.emulator import Emulator

RIGGED_NODE = "bcpfs.chaos.faults.rigged"
_WATCH_S = 0.2
_ASK_S = 1.0
_LEADER_WAIT_S = 20


def _waker(pid: int) -> subprocess.Popen[bytes]:
    """Sends SIGCONT when its input closes. A stopped node cannot notice that we have died."""
    command = ["sh", "-c", f"read _; kill -CONT {pid}"]
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True
    )


class Testbed:
    """Its nodes are local processes. They are rigged, and linked through a proxy, only at need."""

    def __init__(self, cluster: Cluster, timeline: Timeline, earlier: str | None = None) -> None:
        """With `earlier`, the nodes begin on that `bcpfs` command."""
        self.cluster, self.names = cluster, cluster.names
        self.region = cluster.genesis.regions[0].name
        faults = timeline.fault
        self.network: FaultyNetwork | None = None
        self._is_shaped = any(isinstance(fault, OnLinks) for fault in faults)
        self._is_rigged = any(isinstance(fault, RIGGED) for fault in faults)
        self._earlier, self.outdated = earlier, set(self.names if earlier else ())
        self.episodes: list[Episode] = []
        self.terms: list[LeaderTerm] = []
        self.down: set[str] = set()
        """Killed or paused."""
        self.cleanup = AsyncExitStack()
        self.is_over = asyncio.Event()
        """Set as the radio stops, so that abusers' calls do too."""
        self.radio: Emulator
        self.members: dict[str, RiggedClient] = {}
        """The radio's clients."""
        self._clients: dict[str, Client] = {}
        self._wakers: dict[str, subprocess.Popen[bytes]] = {}

    async def __aenter__(self) -> "Testbed":
        async with AsyncExitStack() as stack:
            stack.push_async_exit(self.cluster)
            await self._prepare(stack)
            if self._is_shaped:
                self.network = await stack.enter_async_context(self._new_network())
            # The nodes stop before their links do.
            stack.push_async_callback(lambda: self.stop(list(self.cluster.children)))
            await self.start(self.names)
            for name in self.names:
                client = Client(self.cluster.genesis, self.cluster.endpoint(name), timeout_s=_ASK_S)
                self._clients[name] = await stack.enter_async_context(client)
            await self.cluster.wait_ready()
            stack.callback(asyncio.create_task(self._watch()).cancel)
            self.cleanup = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.cleanup.aclose()

    async def _prepare(self, stack: AsyncExitStack) -> None:
        """Make what the nodes run in. Local processes need nothing."""

    def _new_network(self) -> FaultyNetwork:
        return FaultyNetwork(self.cluster)

    async def start(self, names: Sequence[str]) -> None:
        for name in names:
            if name in self.outdated:
                simplify_settings(self.cluster.node(name))
                self.cluster.start(name, program=self._earlier)
            elif self._is_rigged:
                self.cluster.start(name, module=RIGGED_NODE, arguments=())
            else:
                self.cluster.start(name)

    async def kill(self, names: Sequence[str]) -> None:
        for name in names:
            self.cluster.children[name].signal(signal.SIGKILL)
        for name in names:
            self.cluster.kill(name)

    async def stop(self, names: Sequence[str]) -> None:
        await asyncio.gather(*map(self.cluster.stop, names))

    async def freeze(self, names: Sequence[str]) -> None:
        for name in names:
            node = self.cluster.children[name]
            self._wakers[name] = self.cleanup.enter_context(_waker(node.pid))
            node.signal(signal.SIGSTOP)

    async def thaw(self, names: Sequence[str]) -> None:
        for name in names:
            self._wakers.pop(name).communicate()

    def member(self, genesis: Genesis, endpoints: Sequence[Endpoint]) -> RiggedClient:
        member = self.members[endpoints[0].operator] = RiggedClient(genesis, endpoints)
        return member

    def mailbox(self, name: str) -> Mailbox:
        return Mailbox(self.cluster.node(name).path)

    def order(self, names: Iterable[str], **changes: Any) -> None:
        for mailbox in map(self.mailbox, names):
            mailbox.give(replace(mailbox.orders(), **changes))

    @property
    def ongoing(self) -> list[Episode]:
        return [episode for episode in self.episodes if not episode.is_over]

    @property
    def spared(self) -> list[str]:
        """Honest, and under no fault now."""
        struck = {name for one in self.ongoing for name in one.who} | {*byzantine(self.episodes)}
        return [name for name in self.names if name not in struck]

    async def status(self, name: str) -> Status | None:
        with suppress(UnreachableError, ApiError):
            return await self._clients[name].status()
        return None

    async def _watch(self) -> None:
        for turn in count():
            if witnesses := self._witnesses():
                await self._leader_of(self.region, witnesses[turn % len(witnesses)])
            await asyncio.sleep(_WATCH_S)

    def _witnesses(self) -> list[str]:
        return self.spared or [name for name in self.names if name not in self.down]

    async def _leader_of(self, chain: str, witness: str) -> str | None:
        status = await self.status(witness)
        view = status.chain(chain) if status else None
        if view is None or view.leader is None:
            return None
        last = (self.terms[-1].era, self.terms[-1].term) if self.terms else (0, 0)
        if chain == self.region and (view.era, view.term) > last:
            self.terms.append(LeaderTerm(monotonic(), view.era, view.term, view.leader))
        return view.leader

    async def leader(self, chain: str) -> str | None:
        for witness in self._witnesses():
            if leader := await self._leader_of(chain, witness):
                return leader
        return None

    async def _await_leader(self, chain: str) -> str:
        ends_s = monotonic() + _LEADER_WAIT_S
        while (leader := await self.leader(chain)) is None:
            if monotonic() > ends_s:
                raise VerificationError(f"a fault names a role on {chain}, which has no leader")
            await asyncio.sleep(0.05)
        return leader

    async def resolve(self, roles: Iterable[str], besides: Iterable[str] = ()) -> list[str]:
        """The operators in these roles now. Each follower is another one, a spared one if any."""
        minority = ["follower"] * max(default_faults(len(self.names)), 1)
        roles = [one for role in roles for one in (minority if role == "minority" else [role])]
        if roles == ["all"]:
            return self.names
        leaders = {}
        for role in {role for role in roles if role not in self.names}:
            leaders[role] = await self._await_leader(GLOBAL if "global" in role else self.region)
        chosen = [leaders.get(role, role) for role in roles if not role.endswith("follower")]
        for role in (role for role in roles if role.endswith("follower")):
            taken = {*chosen, *besides, leaders[role]}
            free = [name for name in (*self.spared, *self.names) if name not in taken]
            if not free:
                raise InputError(f"{len(self.names)} operators are too few for another {role}")
            chosen.append(free[0])
        return list(dict.fromkeys(chosen))
