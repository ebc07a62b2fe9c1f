"""Members, proposals and votes, and the evidence against operators."""

import asyncio
from typing import cast

from bcpfs_consensus.outbox import Certified
from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.common.protocol import NEWEST
from bcpfs_contracts.global_chain import calls
from bcpfs_contracts.global_chain.accountability import kind_of
from bcpfs_contracts.global_chain.events import OperatorBarred, ProposalClosed
from bcpfs_contracts.global_chain.governance import call_for
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_ledger.certificates import EventProof
from bcpfs_ledger.keys import SigningKey, require_usable
from bcpfs_node.api.problems import HttpError, not_found
from bcpfs_node.api.routing import ApiCall, Routes
from bcpfs_node.chains import history
from bcpfs_node.schema import governance as schema
from bcpfs_node.schema.core import Height, Input

routes = Routes()

_PROPOSALS_PER_PAGE = 100


@routes.add("GET", "/v1/network", role="read")
async def network(call: ApiCall) -> schema.Network:
    """The operators, past and present, and each region's spectrum."""
    chain = call.node.global_chain
    return schema.Network.of(chain.height, chain.state)


@routes.add("GET", "/v1/regions/{region}/origin", role="public", in_main=True)
async def origin(call: ApiCall) -> EventProof:
    """The certified vote that added a region: a client's way to its first validators."""
    chain, region = call.node.global_chain, call.path("region")
    if proof := history.origin_of(chain.store, region):
        return proof
    if region in chain.state.config.regions and call.node.genesis.region(region) is None:
        raise HttpError(410, "pruned", f"this node no longer holds the vote that added {region}")
    raise HttpError(404, "not-hosted", f"this node knows of no vote that added {region!r}")


def _open(state: GlobalState) -> list[schema.Proposal]:
    return [schema.Proposal.open(id, one) for id, one in state.config.proposals.items()]


class ProposalQuery(Input, frozen=True):
    from_height: Height | None = None
    """List instead those closed at or above this global height."""


@routes.add("GET", "/v1/proposals", role="read")
async def proposals(call: ApiCall, query: ProposalQuery) -> schema.Proposals:
    """The open proposals, or the closed ones."""
    chain = call.node.global_chain
    quorum = chain.state.validators.quorum
    if query.from_height is None:
        return schema.Proposals(quorum, _open(chain.state))
    found: list[schema.Proposal] = []
    for outcome in history.blocks_with(chain.store, ProposalClosed, query.from_height):
        if len(found) >= _PROPOSALS_PER_PAGE:
            return schema.Proposals(quorum, found, outcome.height)
        closed = history.events_in(outcome, ProposalClosed)
        found += [schema.Proposal.closed(outcome.height, event) for _, event in closed]
        await history.give_way(chain)
    return schema.Proposals(quorum, found)


@routes.add("GET", "/v1/proposals/{proposal}", role="read")
async def proposal(call: ApiCall) -> schema.Proposal:
    """One proposal, open or closed."""
    chain, id = call.node.global_chain, _id(call)
    if found := chain.state.config.proposals.get(id):
        return schema.Proposal.open(id, found)
    if 0 < id <= chain.state.config.last_proposal:
        for outcome, _, event in history.past(chain.store, ProposalClosed):
            if event.proposal == id:
                return schema.Proposal.closed(outcome.height, event)
            await history.give_way(chain)
        raise HttpError(410, "pruned", f"this node no longer holds the end of proposal {id}")
    raise not_found(f"unknown proposal {id}")


def _id(call: ApiCall) -> int:
    text = call.path("proposal")
    if not (text.isdecimal() and len(text) < 16):
        raise not_found(f"unknown proposal {text!r}")
    return int(text)


def _after(certified: Certified) -> list[schema.Proposal]:
    """The proposals that a block left open, and those that it closed."""
    execution = certified.execution
    closed = (event for event in execution.events if isinstance(event, ProposalClosed))
    height = execution.block.height
    left_open = _open(cast(GlobalState, execution.state))
    return [schema.Proposal.closed(height, event) for event in closed] + left_open


def _require_usable_key(motion: calls.Motion) -> None:
    """Here and not in the contract, since a stored chain may hold such a motion."""
    if isinstance(motion, calls.AdmitOperator):
        require_usable(motion.operator.key, motion.operator.name)
    elif isinstance(motion, calls.RotateKey):
        require_usable(motion.key, motion.operator)


@routes.add("POST", "/v1/proposals", role="admin")
async def propose(call: ApiCall, body: schema.NewProposal) -> schema.Proposal:
    """Propose a motion, with this operator's vote. If it is open already, vote for it."""
    _require_usable_key(body.motion)
    chain = call.node.global_chain
    certified = await chain.call(call_for(chain.state, call.node.name, body.motion))
    return next(one for one in _after(certified) if one.motion == body.motion)


@routes.add("PUT", "/v1/proposals/{proposal}/vote", role="admin")
async def vote(call: ApiCall, body: schema.NewVote) -> schema.Proposal:
    """Cast or change this operator's vote. The proposer's own "no" withdraws the proposal."""
    id = _id(call)
    if body.approve and (pending := call.node.global_chain.state.config.proposals.get(id)):
        _require_usable_key(pending.motion)
    certified = await call.node.global_chain.call(calls.Vote(id, body.approve))
    return next(one for one in _after(certified) if one.id == id)


@routes.add("POST", "/v1/protocol/vote", role="admin")
async def vote_for_protocol(call: ApiCall) -> schema.Adoption:
    """Vote to adopt this node's newest protocol version without waiting for every operator."""
    await call.node.adopter.vote()
    state, consenting = call.node.global_chain.state, call.node.adopter.consenting
    return schema.Adoption(state.protocol, NEWEST, consenting, state.validators.quorum)


@routes.add("POST", "/v1/keys", role="admin")
async def rotate_key(call: ApiCall) -> schema.Proposal:
    """Make a new key in this node's folder, and propose that it replace the present one."""
    node = call.node
    if node.name not in node.global_chain.state.validators.keys:
        raise RefusedError("forbidden", f"{node.name} has no seat on the global chain")
    for pending in _open(node.global_chain.state):
        motion = pending.motion
        is_ours = isinstance(motion, calls.RotateKey) and motion.operator == node.name
        if is_ours and node.keyring.find(cast(calls.RotateKey, motion).key):
            return pending
    key = SigningKey.generate()
    # On the disk first: once the vote passes, the node is nobody without it.
    await asyncio.to_thread(node.folder.add_key, key)
    node.keyring.add(key)
    return await propose(call, schema.NewProposal(calls.RotateKey(node.name, key.public)))


@routes.add("GET", "/v1/evidence", role="read")
async def evidence(call: ApiCall) -> schema.Findings:
    """Who is barred from leading, and all the evidence that the global chain has accepted."""
    chain = call.node.global_chain
    found = [
        schema.Finding(
            event.offender,
            event.chain,
            kind_of(event.evidence),
            event.height,
            event.reporter,
            proof.certificate.result.height,
            event.evidence,
        )
        for proof, event in history.ever(chain.store, OperatorBarred)
    ]
    return schema.Findings(list(chain.state.barred), found)
