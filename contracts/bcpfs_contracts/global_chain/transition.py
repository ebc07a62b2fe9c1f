"""The global chain's state transition: run a block's calls, then tell the regions what changed."""

from functools import partial

from bcpfs_contracts.common.batches import body_of, run_batch
from bcpfs_contracts.common.events import Event, RefusedError, Rejected
from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_contracts.common.legacy import is_later, malformed_if_refused
from bcpfs_contracts.common.protocol import require_known
from bcpfs_contracts.common.transactions import Batch
from bcpfs_contracts.global_chain import (
    accountability,
    adoption,
    anchoring,
    calls,
    dating,
    dispatch,
    governance,
    legacy,
    membership,
    roaming,
    settlement,
    terms,
)
from bcpfs_contracts.global_chain.draft import Draft
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_ledger.blocks import Block
from bcpfs_ledger.encoding import decode, decode_any
from bcpfs_ledger.machine import Machine


def apply(state: GlobalState, block: Block) -> tuple[GlobalState, list[Event]]:
    require_known(GLOBAL, state.protocol)
    draft = Draft(state, block.height)
    for index, transaction in enumerate(block.transactions):
        signer = transaction.signer
        try:
            if state.key_of(signer) is None:
                raise RefusedError("forbidden", "the signer is not an operator")
            body = body_of(transaction, draft.protocol)
            if not isinstance(body, Batch):
                raise RefusedError("invalid", "the global chain takes no reports")
            nonces, handle = draft.books.nonces, partial(_handle, draft, signer)
            run_batch(index, signer, body, nonces, handle, draft.events, draft.protocol)
        except RefusedError as error:
            draft.events.append(Rejected(index, None, error.cause, str(error)))
    if draft.config is not state.config:
        adoption.conclude(draft)
    terms.review(draft)
    dispatch.direct(draft)
    accounts, months = draft.accounts.finish(), tuple(draft.months)
    return GlobalState(draft.config, draft.books, accounts, months), draft.events


def _handle(draft: Draft, signer: str, encoded: bytes) -> None:
    if draft.protocol < 2 and is_later(encoded, calls.GlobalCall):
        with malformed_if_refused(is_later=True):
            _run(draft, signer, decode(encoded, calls.AdoptProtocol))
    else:
        _run(draft, signer, decode_any(encoded, calls.GlobalCall))


def _run(draft: Draft, signer: str, call: calls.GlobalCall) -> None:
    if signer not in draft.config.validators.keys and not isinstance(call, calls.TakeSeat):
        raise RefusedError("forbidden", f"{signer} has no seat on the global chain")
    match call:
        case calls.Anchor():
            anchoring.anchor(draft, signer, call)
        case calls.SetClock():
            dating.set_clock(draft, call)
        case calls.TopUp():
            settlement.top_up(draft, signer, call)
        case calls.SetCreditLimit():
            settlement.set_credit_limit(draft, signer, call)
        case calls.SetPrice():
            settlement.set_price(draft, signer, call.price)
        case calls.SetTerms():
            terms.set_terms(draft, signer, call)
        case calls.RecordPayment():
            terms.record_payment(draft, signer, call)
        case calls.EnforceLimits():
            legacy.enforce_limits(draft, signer)
        case calls.AdoptProtocol():
            adoption.take_consents(draft, call)
        case calls.MoveUser():
            roaming.move(draft, signer, call)
        case calls.Propose():
            governance.propose(draft, signer, call.motion)
        case calls.Vote():
            governance.vote(draft, signer, call)
        case calls.TakeSeat():
            membership.take_seat(draft, signer, call.chain)
        case calls.Accuse():
            accountability.accuse(draft, signer, call)


GLOBAL_MACHINE = Machine(apply, GlobalState.restore)
