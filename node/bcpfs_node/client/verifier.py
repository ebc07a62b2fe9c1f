"""Checking certified events from the genesis file, through every change of validators."""

import asyncio
from functools import lru_cache
from urllib.parse import quote

import aiohttp
import msgspec

from bcpfs_contracts.common.genesis import GLOBAL, Genesis
from bcpfs_contracts.proofs import added_lineage
from bcpfs_ledger.certificates import EventProof, Lineage
from bcpfs_ledger.keys import is_signed
from bcpfs_node.client.streams import StreamOrder
from bcpfs_node.client.transport import NETWORK_ERRORS, ApiError, Endpoint, Transport
from bcpfs_node.schema.core import Status, Transitions

_STATUS_TIMEOUT = aiohttp.ClientTimeout(0.25)
_is_signed = lru_cache(maxsize=256)(is_signed)
"""A process checks a signature once: the grants of one block share their certificate."""


class Verifier:
    def __init__(self, genesis: Genesis, transport: Transport) -> None:
        self._genesis, self._transport = genesis, transport
        self._lineages: dict[str, Lineage] = {}
        self._heights: dict[str, int] = {}
        """By chain, the highest that has been verified."""

    async def verify(self, chain: str, proof: EventProof) -> None:
        (await self.lineage(chain, proof.certificate.result.era)).verify_event(proof, _is_signed)
        self._heights[chain] = max(self._heights.get(chain, 0), proof.certificate.result.height)

    async def order(self, chain: str, from_height: int | None) -> StreamOrder:
        """The check for a stream. "Now" is after all that we have verified, or f + 1 nodes hold."""
        if from_height is not None:
            return StreamOrder(from_height, 0)
        past_height = self._heights.get(chain, 0)
        nodes = {endpoint.operator: endpoint for endpoint in self._transport.endpoints}.values()
        faults = max(self._genesis.validators(GLOBAL).faults, 1)
        if len(nodes) > faults:
            heights = await asyncio.gather(*(self._height_at(node, chain) for node in nodes))
            past_height = max(past_height, sorted(heights)[-1 - faults])
        return StreamOrder(None, past_height)

    async def _height_at(self, node: Endpoint, chain: str) -> int:
        try:
            asked = self._transport.open(node, "GET", "/v1/status", timeout=_STATUS_TIMEOUT)
            async with asked as answer:
                return msgspec.msgpack.decode(await answer.read(), type=Status).chain(chain).height
        except (*NETWORK_ERRORS, ApiError, msgspec.DecodeError, KeyError):
            return 0

    async def lineage(self, chain: str, era: int = 0) -> Lineage:
        lineage = self._lineages.get(chain)
        if lineage is None:
            lineage = await self.first_lineage(chain)
        for _ in range(len(self._transport.endpoints)):
            if lineage.latest.era >= era:
                break
            path, query = f"/v1/chains/{chain}/transitions", {"after_era": lineage.latest.era}
            answer = await self._transport.request("GET", path, Transitions, query=query)
            lineage = lineage.extended(answer.transitions)
            if lineage.latest.era < era:
                self._transport.demote(self._transport.endpoints[0])
        self._lineages[chain] = lineage
        return lineage

    async def first_lineage(self, chain: str) -> Lineage:
        """A chain's first validators: from genesis, or from the certified vote that added it."""
        genesis = self._genesis
        if chain == GLOBAL or genesis.region(chain) is not None:
            return Lineage(genesis.chain_id(chain), genesis.validators(chain))
        path = f"/v1/regions/{quote(chain, safe='')}/origin"
        origin = await self._transport.request("GET", path, EventProof)
        global_ = await self.lineage(GLOBAL, origin.certificate.result.era)
        return added_lineage(genesis, global_, chain, origin)
