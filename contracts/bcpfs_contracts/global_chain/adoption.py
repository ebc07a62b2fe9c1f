"""Moving the network to the next protocol version: first this chain, then each region.

Members consent off the chain, by signing the version's number: the release before could record no
vote. One call then brings a quorum's consents. An honest node consents only if it knows the
version, and only once every member does, or its operator has voted to go on without the rest.

A chain adopts only when a quorum of its own validators has consented. Fewer could not certify the
adopting block, and those on the old release might certify another result for it. At that one height
an old node signs a result that is wrong through no fault of its own, so none there is evidence.
"""

from bcpfs_contracts.common.events import EpochClosed, RefusedError
from bcpfs_contracts.common.genesis import GLOBAL, chain_id
from bcpfs_contracts.common.protocol import require_known
from bcpfs_contracts.global_chain.calls import AdoptProtocol
from bcpfs_contracts.global_chain.config import NetworkConfig
from bcpfs_contracts.global_chain.draft import Draft
from bcpfs_contracts.global_chain.events import ProtocolAdopted
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.validators import ValidatorSet

CONSENT = b"consent"
"""The kind of the signature, on the global chain, whose payload is the encoded version."""


def take_consents(draft: Draft, call: AdoptProtocol) -> None:
    """A quorum's to the next version, or latecomers' to the one in force."""
    config, protocol = draft.config, call.protocol
    if protocol not in (draft.protocol, draft.protocol + 1):
        raise RefusedError("conflict", f"the network is at protocol version {draft.protocol}")
    size = 1 if protocol == draft.protocol else None
    global_id, validators = chain_id(config.network_id, GLOBAL), draft.before.validators
    validators.verify_quorum(global_id, CONSENT, encode(protocol), call.consents, size=size)
    names = [
        one.signer for one in call.consents if config.operators[one.signer].protocol < protocol
    ]
    if not names:
        raise RefusedError("stale", "those consents have been counted already")
    for name in names:
        draft.amend_operator(name, protocol=protocol)


def conclude(draft: Draft) -> None:
    """After the block's calls, so that they all run under one version."""
    protocol = draft.protocol + 1
    if _has_consented(draft.config, draft.before.validators, protocol):
        require_known(GLOBAL, protocol)
        draft.amend(protocol=protocol)
        _record(draft, GLOBAL, protocol, draft.height)
        migrate(draft)


def migrate(draft: Draft) -> None:
    """From version 1 to 2."""
    draft.amend(asked_for_limits=False)


def bring_along(draft: Draft, region: str) -> None:
    """Those who sign the region's adopting block must know the version, and so must their heirs."""
    config = draft.config
    plan = config.regions[region]
    if plan.protocol == config.protocol or plan.adopting_height:
        return
    signers = (draft.before.config.regions.get(region, plan).validators, plan.validators)
    if all(_has_consented(config, validators, plan.protocol + 1) for validators in signers):
        draft.amend_region(region, protocol=plan.protocol + 1, adopting_height=draft.height)


def note_confirmed(draft: Draft, region: str, summary: EpochClosed) -> None:
    plan = draft.config.regions[region]
    if 0 < plan.adopting_height <= summary.parameters_height:
        draft.amend_region(region, adopting_height=0)
        _record(draft, region, plan.protocol, summary.last_height)


def may_have_adopted(draft: Draft, chain: str, height: int) -> bool:
    """Whether `height` is an adopting block, or could be one that the region has yet to report."""
    plan = draft.config.regions.get(chain)
    if plan and plan.adopting_height and height > draft.books.regions[chain].height:
        return True
    return height in draft.config.adoptions.get(chain, ())


def _has_consented(config: NetworkConfig, validators: ValidatorSet, protocol: int) -> bool:
    consents = sum(config.operators[name].protocol >= protocol for name in validators.keys)
    return consents >= validators.quorum


def _record(draft: Draft, chain: str, protocol: int, height: int) -> None:
    adoptions = draft.config.adoptions
    draft.amend(adoptions={**adoptions, chain: (*adoptions.get(chain, ()), height)})
    draft.events.append(ProtocolAdopted(chain, protocol, height))
