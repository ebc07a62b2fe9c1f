"""Evidence of misbehaviour: checked here, it bars the offender from leading until a vote."""

from collections.abc import Callable

from bcpfs_contracts.common.events import EpochClosed, RefusedError
from bcpfs_contracts.common.genesis import GLOBAL, chain_id
from bcpfs_contracts.global_chain import adoption
from bcpfs_contracts.global_chain.calls import Accuse, Anchor
from bcpfs_contracts.global_chain.config import BarCause, NetworkConfig, Pardon
from bcpfs_contracts.global_chain.draft import Draft
from bcpfs_contracts.global_chain.events import CertifiedWrongChoice, OperatorBarred, ProvedOffence
from bcpfs_ledger import evidence as kinds
from bcpfs_ledger.certificates import Lineage
from bcpfs_ledger.encoding import decode
from bcpfs_ledger.errors import VerificationError
from bcpfs_ledger.evidence import Evidence, verify_evidence


def _when(evidence: Evidence) -> tuple[int, set[int]]:
    """The height of the offence, and the eras in which the offender's signatures were made."""
    match evidence:
        case kinds.DoubleSigning(first=first, second=second):
            return first.result.height, {first.result.era, second.result.era}
        case kinds.WrongResult(signed=signed, certificate=certificate):
            return certificate.result.height, {signed.result.era}
        case kinds.Equivocation(first=proposal) | kinds.ForgedInput(proposal=proposal):
            return proposal.height, {proposal.mandate.ballot.era}


def accuse(draft: Draft, reporter: str, call: Accuse) -> None:
    config, name = draft.config, call.evidence.offender
    offender, (height, eras) = config.operator(name), _when(call.evidence)
    offence = BarCause(call.chain, height)
    if name in config.bars:
        raise RefusedError("stale", f"{name} is already barred")
    if _is_pardoned(config, name, offence):
        raise RefusedError("stale", f"{name}'s bar has been lifted since then")
    is_of_a_result = isinstance(call.evidence, kinds.DoubleSigning | kinds.WrongResult)
    if is_of_a_result and adoption.may_have_adopted(draft, call.chain, height):
        raise RefusedError("stale", f"an older release may honestly sign amiss at height {height}")
    lineage = _lineage(draft, call)
    verify_evidence(call.evidence, lineage)
    if any(lineage.of_era(era).keys[name] != offender.key for era in eras):
        # A key is often retired because it has leaked.
        raise RefusedError("stale", f"{name} has retired the key that signed this")
    _bar(draft, reporter, offence, call.evidence)


def note_wrong_choices(draft: Draft, relay: str, call: Anchor, summary: EpochClosed) -> None:
    """The region's contract has decided them again, so its certificate is the proof."""
    for choice in summary.wrong_choices:
        config, name = draft.config, choice.operator
        offence = BarCause(call.region, choice.height)
        is_free = name in config.validators.keys and name not in config.bars
        if is_free and not _is_pardoned(config, name, offence):
            _bar(draft, relay, offence, CertifiedWrongChoice(name, choice, call.proof))


def _is_pardoned(config: NetworkConfig, name: str, offence: BarCause) -> bool:
    pardon = config.pardons.get(name, Pardon({}, ()))
    return offence.height <= pardon.through.get(offence.chain, -1) or offence in pardon.offences


def _bar(draft: Draft, reporter: str, offence: BarCause, evidence: ProvedOffence) -> None:
    name = evidence.offender
    draft.amend(bars={**draft.config.bars, name: offence})
    draft.events.append(OperatorBarred(name, offence.chain, offence.height, reporter, evidence))


def kind_of(offence: ProvedOffence) -> str:
    return str(offence.__struct_config__.tag)


def verify_offence(offence: ProvedOffence, lineage: Lineage) -> None:
    """Return only if the offender did misbehave on the chain of `lineage`."""
    if not isinstance(offence, CertifiedWrongChoice):
        verify_evidence(offence, lineage)
        return
    lineage.verify_event(offence.summary)
    certified = decode(offence.summary.event, EpochClosed).wrong_choices
    if offence.choice not in certified or offence.choice.operator != offence.offender:
        raise VerificationError("the evidence proves nothing: the summary has no such choice")


def _lineage(draft: Draft, call: Accuse) -> Lineage:
    config = draft.config
    first, eras = config.founders, config.eras
    if call.chain != GLOBAL:
        plan = config.region(call.chain)
        first, eras = plan.founding.validators, plan.eras
    if tuple(one.validators.hash for one in call.transitions) != eras[1:][: len(call.transitions)]:
        raise RefusedError("invalid", f"those were never the validators of {call.chain}")
    return Lineage(chain_id(config.network_id, call.chain), first).extended(call.transitions)


def lift_bar(draft: Draft, name: str) -> Callable[[], None]:
    """Check the motion, and return the step that enacts it."""
    config = draft.config
    if name not in config.bars:
        raise RefusedError("unknown", f"{name} is not barred")

    def enact() -> None:
        through = {region: one.height for region, one in draft.books.regions.items()}
        earlier = config.pardons.get(name, Pardon({}, ())).offences
        pardon = Pardon({GLOBAL: draft.height, **through}, (*earlier, config.bars[name]))
        draft.amend(
            bars={other: bar for other, bar in config.bars.items() if other != name},
            pardons={**config.pardons, name: pardon},
        )

    return enact
