"""The global chain's state transition: run a block's calls, then tell the regions what changed."""

from functools import partial

from msgspec.structs import replace

from contracts import anchoring, discipline, governance, membership, roaming, settlement
from contracts import global_calls as calls
from contracts.batches import body_of, run_batch
from contracts.constitution import hash_of
from contracts.directives import MAX_ORDERS, Directive
from contracts.events import Event, RefusedError, Rejected
from contracts.global_draft import Draft
from contracts.global_state import GlobalState
from contracts.transactions import Batch
from ledger.blocks import Block


def apply(state: GlobalState, block: Block) -> tuple[GlobalState, list[Event]]:
    draft = Draft(state, block.height)
    for index, transaction in enumerate(block.transactions):
        signer = transaction.signer
        try:
            if state.key_of(signer) is None:
                raise RefusedError("forbidden", "the signer is not an operator")
            body = body_of(transaction)
            if not isinstance(body, Batch):
                raise RefusedError("invalid", "the global chain takes no reports")
            nonces, handle = draft.books.nonces, partial(_handle, draft, signer)
            run_batch(index, signer, body, nonces, calls.GlobalCall, handle, draft.events)
        except RefusedError as error:
            draft.events.append(Rejected(index, None, error.cause, str(error)))
    is_amended = draft.constitution is not state.constitution
    for region in draft.constitution.regions if is_amended else draft.orders:
        _direct(draft, region, is_amended)
    return GlobalState(draft.constitution, draft.books, draft.teller.finish()), draft.events


def _handle(draft: Draft, signer: str, call: calls.GlobalCall) -> None:
    if signer not in draft.constitution.validators.keys and not isinstance(call, calls.TakeSeat):
        raise RefusedError("forbidden", f"{signer} has no seat on the global chain")
    match call:
        case calls.Anchor():
            anchoring.anchor(draft, signer, call)
        case calls.TopUp():
            settlement.top_up(draft, signer, call)
        case calls.SetCreditLimit():
            settlement.set_credit_limit(draft, signer, call)
        case calls.SetPrice():
            settlement.set_price(draft, signer, call.price)
        case calls.MoveUser():
            roaming.move(draft, signer, call)
        case calls.Propose():
            governance.propose(draft, signer, call.motion)
        case calls.Vote():
            governance.vote(draft, signer, call)
        case calls.TakeSeat():
            membership.take_seat(draft, signer, call.chain)
        case calls.Accuse():
            discipline.accuse(draft, signer, call)


def _direct(draft: Draft, region: str, is_amended: bool) -> None:
    """New terms go last: they may name other signers than those of this block."""
    orders, sent = draft.orders.get(region, []), draft.books.regions[region]
    parts = [tuple(orders[i : i + MAX_ORDERS]) for i in range(0, len(orders), MAX_ORDERS)]
    terms = None
    if is_amended:
        membership.reseat_region(draft, region)
        latest = draft.constitution.terms(region)
        if (terms_hash := hash_of(latest)) != draft.constitution.regions[region].terms_hash:
            draft.amend_region(region, terms_hash=terms_hash)
            terms, parts = latest, parts or [()]
    for count, part in enumerate(parts, 1):
        number = sent.directives + count
        draft.events.append(Directive(region, number, part, terms if count == len(parts) else None))
    draft.books.regions[region] = replace(sent, directives=sent.directives + len(parts))
