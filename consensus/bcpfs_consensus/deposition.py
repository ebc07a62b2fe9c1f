"""When a replica gives up on its term. Every reason is here, and nothing else decides it.

A follower gives up on silence, a closed link, a resignation, a bar, an offence, evidence, an
election or a tail that takes too long, or a complaint of its `watchdog`. A leader gives up when it
hears no quorum, or is unfit to lead. No follower can depose alone: it only calls for the next term,
and goes on with this one until f others have called too.
"""

from bcpfs_consensus.core import NEVER, Core
from bcpfs_consensus.messages import Probe
from bcpfs_consensus.outbox import Complaint, Offence
from bcpfs_ledger.evidence import Evidence

_LAGS_TO_CERTIFY = 30
_TIMEOUTS_TO_SETTLE = 8


def wants_another(core: Core) -> bool:
    """Whether to call for the next term now."""
    present, candidate = core.present, core.candidate
    if not core.term or present.doubted_until_ms > core.now_ms:
        return True
    is_gone = present.is_resigned or core.peers[candidate].is_lost or is_shunned(core, candidate)
    if is_gone and _is_first_round(core):
        return True
    if core.mandate is None:
        return core.now_ms - present.waiting_since_ms >= core.timeout_ms
    return is_gone or (not core.is_leader and (_is_silent(core) or _is_tail_overdue(core)))


def _is_first_round(core: Core) -> bool:
    """Once every validator has had a term in vain, each gets its full time, whatever it did."""
    return core.failed_terms <= len(core.validators.members)


def _is_silent(core: Core) -> bool:
    is_frozen = core.pulse.is_overdue(core.now_ms, core.watchdog.lag_ms)
    return is_frozen or core.now_ms - core.leader_heard_ms >= core.timeout_ms


def _is_tail_overdue(core: Core) -> bool:
    mandate, proposal = core.mandate, core.promises.proposal
    if core.tail is None or mandate is None:
        return False
    # A block of an earlier term that the mandate passes over is owed nothing.
    is_owed = proposal is None or proposal.term == core.term or mandate.ballot.tail is not None
    limit_ms = max(2 * core.timeout_ms, _LAGS_TO_CERTIFY * core.watchdog.lag_ms)
    return is_owed and core.now_ms - core.present.waiting_since_ms >= limit_ms


def review(core: Core) -> None:
    """Bring up to date who leads, and whether we still may."""
    present = core.present
    if core.term and core.candidate == core.name:
        # A vote with no campaign is from before a crash, and so may be proposals that we forgot.
        is_forgotten = core.promises.vote and not (core.is_leader or present.campaign)
        if is_forgotten or _is_unfit(core) or (core.is_leader and not _hears_quorum(core)):
            present.is_resigned, present.campaign, core.leader = True, None, None
    elif core.leader is not None:
        if core.pulse.take_probe(core.now_ms, core.now_ms - core.leader_heard_ms):
            core.send_early((core.leader,), Probe())
        if _is_silent(core):
            core.leader = None
    idle_ms = core.now_ms - present.waiting_since_ms
    if core.failed_terms and core.leader and idle_ms > _TIMEOUTS_TO_SETTLE * core.timeout_ms:
        # A chain with nothing to order has no block to show that this term is a good one.
        core.failed_terms = 0
    if core.mandate is None and not _hears_quorum(core):
        # No candidate could win, and to move on would only lengthen the timeouts.
        present.waiting_since_ms = core.now_ms


def _hears_quorum(core: Core) -> bool:
    heard = (core.now_ms - core.peers[name].heard_ms for name in core.others)
    timeout_ms = core.timeout_ms
    return 1 + sum(ms < timeout_ms for ms in heard) >= core.validators.quorum


def _is_unfit(core: Core) -> bool:
    # One that cannot sign yet may be able to before the others give up on it.
    return core.stopping or is_barred(core, core.name) or (core.is_leader and core.key is None)


def check_inputs_ordered(core: Core, host_ms: float) -> None:
    # The watchdog's patience does not double, so a term gets the rest of its time from here.
    grace_ms = 2 * (core.timeout_ms - core.timing.election_ms)
    if core.now_ms - core.present.elected_ms < grace_ms:
        return
    if core.leader and (cause := core.watchdog.complaint(host_ms)):
        core.out.notices.append(Complaint(core.leader, cause))
        core.watchdog.start_over()
        suspect_leader(core)


def suspect_leader(core: Core) -> None:
    if core.leader is not None and not core.is_leader:
        core.present.doubted_until_ms = core.now_ms + core.timing.shun_ms


def on_peer_lost(core: Core, peer: str) -> None:
    """A closed connection tells of a crash sooner than silence does."""
    core.peers[peer].is_lost = True
    if peer == core.leader:
        core.leader = None


def note_offence(core: Core, name: str, cause: str) -> None:
    core.peers[name].offended_ms = core.now_ms
    core.out.notices.append(Offence(name, cause))
    _shun(core, name)


def may_accuse(core: Core, name: str, kind: type) -> bool:
    """Evidence costs signature checks, here and in the host: repeats of a kind are spaced."""
    return core.now_ms - core.peers[name].accused_ms.get(kind, NEVER) >= core.timing.election_ms


def accuse(core: Core, evidence: Evidence) -> None:
    if may_accuse(core, evidence.offender, type(evidence)):
        core.peers[evidence.offender].accused_ms[type(evidence)] = core.now_ms
        core.out.notices.append(evidence)
    _shun(core, evidence.offender)


def _shun(core: Core, name: str) -> None:
    core.peers[name].shunned_until_ms = core.now_ms + core.timing.shun_ms


def is_shunned(core: Core, name: str) -> bool:
    """Whether `name` is to have no vote, and no term."""
    is_offender = core.peers[name].shunned_until_ms > core.now_ms
    return is_barred(core, name) or (is_offender and _is_first_round(core))


def is_barred(core: Core, name: str) -> bool:
    """If everyone is barred then nobody is: it takes a leader to lift a bar."""
    barred = core.tip.state.barred
    return name in barred and not all(other in barred for other in core.validators.keys)
