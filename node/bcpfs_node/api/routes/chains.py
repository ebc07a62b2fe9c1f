"""A node's status, its regions, and its chains' blocks and validators."""

import asyncio
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from bcpfs_contracts.common.batches import body_of
from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_ledger.blocks import Transaction
from bcpfs_ledger.encoding import Count
from bcpfs_node.api import streaming
from bcpfs_node.api.problems import not_found
from bcpfs_node.api.routing import ApiCall, Routes
from bcpfs_node.chains.chain import Chain
from bcpfs_node.host import Host
from bcpfs_node.links.names import MAIN
from bcpfs_node.links.procedures import procedure
from bcpfs_node.monitoring import readiness
from bcpfs_node.schema import core as schema
from bcpfs_node.schema.core import Disk, WorkerStatus
from bcpfs_node.schema.fairness import RegionFairness
from bcpfs_node.version import VERSION
from bcpfs_node.workers.regions import Regions

routes = Routes()


@routes.add("GET", "/healthz", role="public")
async def health(call: ApiCall) -> schema.Health:
    """Answers as long as the process runs."""
    return schema.Health("ok")


def _chain_status(host: Host, chain: Chain[Any]) -> schema.ChainStatus:
    name, state, replica = host.name, chain.state, chain.replica
    return schema.ChainStatus(
        name=chain.name,
        height=chain.height,
        state_hash=state.hash.hex(),
        block_hash=chain.tip.block_hash.hex(),
        first_height=chain.store.first_height(),
        gaps=[(gap[0], gap[-1]) for gap in chain.gaps],
        leader=replica.leader,
        era=state.validators.era,
        term=replica.term,
        validators=list(state.validators.keys),
        quorum=state.validators.quorum,
        barred=list(state.barred),
        signing=replica.is_signing and chain.disk_error is None,
        blocks_behind=replica.blocks_behind,
        disk_error=chain.disk_error,
        halt=replica.halt,
        obstacle=readiness.obstacle(host, chain),
        slots=chain.kind.slots(state),
        unlinked=[k for k in state.validators.keys if k != name and not chain.mesh.is_up(k)],
        protocol=state.protocol,
    )


class _ProcessStatus(schema.View, frozen=True):
    chains: list[schema.ChainStatus]
    disk: Disk | None
    link_trouble: str | None


@procedure
async def _process_status(host: Host) -> _ProcessStatus:
    chains = [_chain_status(host, chain) for chain in host.chains.values()]
    return _ProcessStatus(chains, host.disk.latest if host.disk else None, host.mesh.trouble)


def _worker_status(regions: Regions, number: int, told: _ProcessStatus | None) -> WorkerStatus:
    linked = regions.workers.linked.get(number)
    return WorkerStatus(
        number=number,
        up=told is not None,
        regions=[region for region, worker in regions.plan.items() if worker == number],
        pid=linked.application.pid if linked else None,
        disk=told.disk if told else None,
        trouble=regions.workers.refusal_of(number) or (told.link_trouble if told else None),
    )


@routes.add("GET", "/v1/status", role="public")
async def status(call: ApiCall) -> schema.Status:
    """This node's links, and its height and leader on each chain."""
    node, regions = call.node, call.node.regions
    told = await regions.survey(_process_status)
    chains = {chain.name: chain for process in told.values() for chain in process.chains}
    numbers = sorted({*range(1, node.config.workers.count + 1), *regions.workers.linked})
    return schema.Status(
        name=node.name,
        version=VERSION,
        network_id=node.genesis.network_id.hex(),
        peers={peer: node.mesh.is_up(peer) for peer in node.mesh.peers},
        chains=[chains[name] for name in (*regions.names, GLOBAL) if name in chains],
        disk=told[MAIN].disk,
        link_trouble=told[MAIN].link_trouble,
        workers=[_worker_status(regions, number, told.get(number)) for number in numbers],
        unavailable=regions.causes(chains),
        certificate_warning=node.certificate.warning if node.certificate else None,
        peer_versions={k: one.version for k in node.mesh.peers if (one := node.mesh.release_of(k))},
    )


@routes.add("GET", "/v1/regions/{region}", role="public")
async def region(call: ApiCall) -> schema.Region:
    """A region's rules and spectrum, and the slot to report next."""
    service = call.service
    state = service.chain.state
    rules = state.config.rules
    return schema.Region(
        name=service.chain.name,
        height=service.chain.height,
        slots=state.progress.slots,
        next_slot=service.next_slot(),
        users=len(state.registry.users),
        slot_ms=rules.slot_ms,
        deadline_ms=rules.deadline_ms,
        rate_model=rules.rate_model,
        profile=rules.profile,
        cqi_table=rules.cqi_table,
        alpha_inverse=rules.alpha_inverse,
        offers=[schema.Offer(k, o.bandwidth_hz, o.price) for k, o in state.config.offers.items()],
        mode=rules.mode or "paper",
        fairness=rules.fairness or "users",
    )


@routes.add("GET", "/v1/regions/{region}/fairness", role="read")
async def fairness(call: ApiCall) -> RegionFairness:
    """Each operator's share, airtime and gain against going alone, and each pair's standing."""
    await call.service.pooling.refresh()
    return call.service.pooling.fairness()


def _transaction(transaction: Transaction) -> schema.Transaction:
    try:
        kind = str(body_of(transaction).__struct_config__.tag)
    except RefusedError:
        kind = "malformed"
    return schema.Transaction(transaction.id.hex(), transaction.signer, kind, len(transaction.body))


def _block(chain: Chain[Any], height: int) -> schema.Block | None:
    outcome, block = chain.store.outcome(height), chain.store.block(height)
    if outcome is None or block is None:
        return None
    certificate = outcome.certificate
    return schema.Block(
        chain=chain.name,
        height=height,
        hash=block.hash.hex(),
        parent=block.parent.hex(),
        state_hash=certificate.result.state_hash.hex(),
        signers=[signature.signer for signature in certificate.signatures],
        transactions=[_transaction(transaction) for transaction in block.transactions],
        events=[msgspec.msgpack.decode(event) for event in outcome.events],
        certificate=certificate,
    )


class BlockQuery(schema.Input, frozen=True):
    from_height: schema.Height | None = None
    limit: Annotated[int, Meta(ge=1, le=100)] = 10


@routes.add("GET", "/v1/chains/{chain}/blocks", role="read")
async def blocks(call: ApiCall, query: BlockQuery) -> schema.Blocks:
    """The certified blocks still held from `from_height` up; without it, the latest."""
    chain, found = call.chain, []
    first = query.from_height or max(chain.height - query.limit + 1, 1)
    for height in range(first, min(first + query.limit, chain.height + 1)):
        if not chain.is_stopped and (block := _block(chain, height)):
            found.append(block)
        await asyncio.sleep(0)
    return schema.Blocks(found)


@routes.add("GET", "/v1/chains/{chain}/blocks/{height}", role="read")
async def block(call: ApiCall) -> schema.Block:
    """One certified block, with its events and certificate."""
    chain, text = call.chain, call.path("height")
    if not (text.isdecimal() and len(text) < 17 and 1 <= int(text) <= chain.height):
        raise not_found(f"no block {text!r}: {chain.name} is at height {chain.height}")
    if found := _block(chain, int(text)):
        return found
    raise streaming.pruned(chain, int(text))


class TransitionQuery(schema.Input, frozen=True):
    after_era: Count = 0


@routes.add("GET", "/v1/chains/{chain}/transitions", role="public")
async def transitions(call: ApiCall, query: TransitionQuery) -> schema.Transitions:
    """The certified changes of validators, with which a client follows the chain from genesis."""
    return schema.Transitions(list(call.chain.tip.lineage.transitions[query.after_era :]))
