"""One operator's node: its chains, its links, and the clock that drives them."""

import asyncio
from contextlib import suppress
from typing import Any

from contracts.edge_state import EdgeState
from ledger.encoding import decode
from ledger.errors import InputError
from ledger.keys import Keyring
from ledger.machine import Restore, Tip
from node.chain import Chain
from node.clock import TICK_MS, Clock
from node.folder import NodeFolder
from node.grants import Desk
from node.links.mesh import Member, Mesh
from node.packets import Packet

_HAND_OVER_S = 0.5


class Node:
    def __init__(self, folder: NodeFolder) -> None:
        self.folder = folder
        self.config, self.genesis = folder.config(), folder.genesis()
        self.name = self.config.name
        self.keyring = Keyring(folder.keys())
        self.clock = Clock()
        self.mesh = Mesh(
            self.genesis.network_id, self.name, self.keyring, self.clock, self._route, self._lose
        )
        self.chains: dict[str, Chain[Any]] = {}
        self.desks: dict[str, Desk] = {}
        """By region: where its O-DUs hand in reports."""
        self._ticking: asyncio.TimerHandle | None = None

    async def start(self) -> None:
        founder = next((one for one in self.genesis.operators if one.name == self.name), None)
        if founder is None or self.keyring.find(founder.key) is None:
            raise InputError(
                f"{self.folder.genesis_file} is another network's genesis: "
                f"it does not list {self.name} with this folder's key"
            )
        self.folder.data.mkdir(exist_ok=True)
        for region in self.genesis.regions:
            if any(holding.operator == self.name for holding in region.holdings):
                state = EdgeState.at_genesis(self.genesis, region.name)
                tip = Tip.at_genesis(self.genesis.chain_id(region.name), state)
                chain = self.host(region.name, tip, EdgeState.restore, is_new=self.folder.is_unused)
                self.desks[region.name] = Desk(self.name, chain)
        self.folder.mark_used()
        await self.mesh.start(self.config.peers.listen)
        addresses = self.config.peers.addresses
        self.mesh.set_members(
            {
                one.name: Member(addresses.get(one.name, one.address), frozenset([one.key]))
                for one in self.genesis.operators
            }
        )
        self._tick()

    def host(self, name: str, genesis: Tip, restore: Restore, *, is_new: bool) -> Chain[Any]:
        self.chains[name] = Chain(
            name,
            genesis,
            restore,
            config=self.config,
            data=self.folder.data,
            keyring=self.keyring,
            mesh=self.mesh,
            clock=self.clock,
            is_new=is_new,
        )
        return self.chains[name]

    def _tick(self) -> None:
        self._ticking = asyncio.get_running_loop().call_later(TICK_MS / 1000, self._tick)
        now_ms = self.clock.tick()
        self.mesh.tick(now_ms)
        for chain in list(self.chains.values()):
            chain.tick(now_ms)

    def _route(self, sender: str, frame: bytes) -> None:
        try:
            packet = decode(frame, Packet)
        except InputError as error:
            self.mesh.penalise(sender, str(error))
            return
        if chain := self.chains.get(packet.chain):
            chain.receive(sender, packet.message)

    def _lose(self, peer: str) -> None:
        for chain in self.chains.values():
            chain.peer_lost(peer)

    async def hand_over(self) -> None:
        """Pass on the lead of every chain, and stay to vote for the successors."""
        led = [chain for chain in self.chains.values() if chain.replica.leader == self.name]
        for chain in self.chains.values():
            chain.step_aside()
        with suppress(TimeoutError):
            async with asyncio.timeout(_HAND_OVER_S):
                while any(self._awaits_successor(chain) for chain in led):  # noqa: ASYNC110
                    await asyncio.sleep(0.005)

    def _awaits_successor(self, chain: Chain[Any]) -> bool:
        validators = chain.state.validators
        staying = sum(self.mesh.is_up(name) for name in validators.keys)
        return chain.replica.leader is None and staying >= validators.quorum

    async def stop(self) -> None:
        if self._ticking is not None:
            self._ticking.cancel()
        chains, self.chains = self.chains, {}
        for chain in chains.values():
            await chain.stop()
        await self.mesh.stop()
