"""A client's calls about members, votes and evidence."""

from bcpfs_contracts.global_chain.calls import Motion
from bcpfs_ledger.certificates import Lineage
from bcpfs_node.client.transport import Transport
from bcpfs_node.client.verifier import Verifier
from bcpfs_node.schema import governance as schema


class Governance:
    def __init__(self, transport: Transport, verifier: Verifier) -> None:
        self._transport, self._verifier = transport, verifier

    async def network(self) -> schema.Network:
        return await self._transport.request("GET", "/v1/network", schema.Network)

    async def proposals(self, *, closed: bool = False) -> list[schema.Proposal]:
        """The open ones, or else those that have been decided."""
        found, height = [], 1 if closed else None
        while True:
            query = {"from_height": height}
            page = await self._transport.request(
                "GET", "/v1/proposals", schema.Proposals, query=query
            )
            found += page.proposals
            if (height := page.next_height) is None:
                return found

    async def proposal(self, id: int) -> schema.Proposal:
        return await self._transport.request("GET", f"/v1/proposals/{id}", schema.Proposal)

    async def propose(self, motion: Motion) -> schema.Proposal:
        """It counts as our vote. If the same motion is open already, that is all it does."""
        body = schema.NewProposal(motion)
        return await self._transport.request("POST", "/v1/proposals", schema.Proposal, body=body)

    async def vote(self, id: int, *, approve: bool = True) -> schema.Proposal:
        path, body = f"/v1/proposals/{id}/vote", schema.NewVote(approve)
        return await self._transport.request("PUT", path, schema.Proposal, body=body)

    async def vote_for_protocol(self) -> schema.Adoption:
        """For our node's newest version, whoever lags. The vote cannot be taken back."""
        return await self._transport.request("POST", "/v1/protocol/vote", schema.Adoption)

    async def rotate_key(self) -> schema.Proposal:
        """Have our node make a new key, and propose it."""
        return await self._transport.request("POST", "/v1/keys", schema.Proposal)

    async def evidence(self) -> schema.Findings:
        return await self._transport.request("GET", "/v1/evidence", schema.Findings)

    async def first_lineage(self, chain: str) -> Lineage:
        return await self._verifier.first_lineage(chain)
