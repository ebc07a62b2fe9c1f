"""The edge chain's state transition: one block, from top to bottom.

Reports are read against the state that the block starts from, and scheduled together. Calls run
after that, so whatever they change takes effect at the next height.
"""

import dataclasses

from msgspec.structs import replace

from bcpfs_contracts.common import transactions as tx
from bcpfs_contracts.common.batches import body_of, read_input, run_batch
from bcpfs_contracts.common.events import (
    Event,
    RefusedError,
    Rejected,
    ReportSubmitted,
)
from bcpfs_contracts.common.genesis import Mode
from bcpfs_contracts.common.protocol import require_known
from bcpfs_contracts.edge_chain import (
    adoption,
    instant_mode,
    paper_mode,
    status_reporting,
    steering_mode,
)
from bcpfs_contracts.edge_chain.config import UserPolicy, apply_directive
from bcpfs_contracts.edge_chain.draft import Draft
from bcpfs_contracts.edge_chain.instant import reports as service_reports
from bcpfs_contracts.edge_chain.instant.reports import CheckedServiceReport
from bcpfs_contracts.edge_chain.instant.state import InstantState
from bcpfs_contracts.edge_chain.legacy import spelling
from bcpfs_contracts.edge_chain.packing import ids_in
from bcpfs_contracts.edge_chain.registration import carried_over
from bcpfs_contracts.edge_chain.scheduling import Averages
from bcpfs_contracts.edge_chain.service import Epoch
from bcpfs_contracts.edge_chain.state import EdgeState, Progress
from bcpfs_contracts.edge_chain.status_reporting import CheckedReport
from bcpfs_contracts.edge_chain.steering import reports as steering_reports
from bcpfs_ledger.blocks import Block
from bcpfs_ledger.machine import Machine

_MAX_BLOCKS_PER_EPOCH_SLOT = 4
_REPORTED = {"paper": "CSI", "instant": "service", "steering": "crowds"}


def apply(state: EdgeState, block: Block) -> tuple[EdgeState, list[Event]]:
    require_known(state.config.region, state.protocol)
    draft, slot, is_guarded = Draft(state, block.height), 0, state.config.rules.is_by_operators
    channels: dict[str, CheckedReport] = {}
    reports, services, steered, batches = [], [], [], []
    for index, transaction in enumerate(block.transactions):
        signer = transaction.signer
        try:
            if state.key_of(signer) is None:
                raise RefusedError("forbidden", "the signer does not serve this region")
            body = body_of(transaction, draft.protocol)
            if isinstance(body, tx.Batch):
                batches.append((index, signer, body))
                continue
            if not isinstance(body, tx.Report):
                if body.slot <= (last_slot := draft.last_slots.get(signer, 0)):
                    raise _stale(body.slot, last_slot + 1)
                if last_slot < body.after:
                    raise RefusedError("conflict", f"slot {body.after} must come first")
            if isinstance(body, tx.SteeringReport):
                _require_awaited(state, signer, body.slot, "steering")
                steering_mode.take(draft, signer, body)
                steered.append((signer, body))
                users = len(body.users)
            elif isinstance(body, tx.ServiceReport):
                services.append((signer, _check_service_report(state, signer, body)))
                users = len(ids_in(body.service.users)) if body.service else 0
            else:
                if signer in channels:
                    raise RefusedError("conflict", f"{signer} has already reported in this block")
                if channels and body.slot != slot:
                    raise RefusedError("stale", f"the block is for slot {slot}, not {body.slot}")
                _require_awaited(state, signer, body.slot, "paper")
                channels[signer] = status_reporting.read_report(signer, body, state.registry)
                slot, users = body.slot, channels[signer].users
            draft.last_slots[signer] = body.slot
            draft.events.append(ReportSubmitted(body.slot, signer, users))
            if isinstance(body, tx.Report):
                reports.append((signer, body))
                if not is_guarded:
                    paper_mode.confirm(draft, signer, body.delivered)
        except RefusedError as error:
            draft.events.append(Rejected(index, None, error.cause, str(error)))

    draft.set_clock()
    # Under the guards a confirmation is judged by the clock, so it has had to wait for that.
    for signer, report in reports if draft.guards else ():
        draft.note_counts(signer, report.counts)
        paper_mode.confirm(draft, signer, report.delivered)
    if channels:
        paper_mode.schedule(draft, slot, channels)
        # A slot that only a few had reported can get a second block, for the rest. It counts once.
        draft.new_slots = int(slot not in state.progress.last_slots.values())
    if services:
        instant_mode.run(draft, services)
    if steered:
        steering_mode.run(draft, steered)
    for index, signer, batch in batches:
        _run_batch(draft, index, signer, batch)
    after = _finish(draft, block)
    if after.config.protocol != draft.protocol:
        after = adoption.adopt(after, block.height)
    return after, draft.events


def check_report(state: EdgeState, operator: str, report: tx.AnyReport) -> None:
    """Refuse a report for anything that can be known of it before its block."""
    if isinstance(report, tx.Report):
        _require_awaited(state, operator, report.slot, "paper")
        status_reporting.read_report(operator, report, state.registry)
    elif isinstance(report, tx.ServiceReport):
        _check_service_report(state, operator, report)
    else:
        _require_awaited(state, operator, report.slot, "steering")
        steering_reports.check(state.config, state.steering or {}, operator, report)


def _stale(slot: int, first_fresh_slot: int) -> RefusedError:
    return RefusedError("stale", f"slot {slot} is stale: the next open one is {first_fresh_slot}")


def _require_awaited(state: EdgeState, operator: str, slot: int, mode: Mode) -> None:
    config = state.config
    if operator not in config.offers:
        raise RefusedError("forbidden", f"{operator} holds no spectrum in {config.region}")
    if mode != (in_force := config.rules.mode or "paper"):
        cause = f"{config.region} is in {config.rules.mode_name}: report {_REPORTED[in_force]}"
        raise RefusedError("conflict", cause)
    if slot < (first_fresh_slot := state.first_fresh_slot(operator)):
        raise _stale(slot, first_fresh_slot)


def _check_service_report(
    state: EdgeState, operator: str, report: tx.ServiceReport
) -> CheckedServiceReport:
    _require_awaited(state, operator, report.slot, "instant")
    return service_reports.check(state.instant or InstantState(), state.config, operator, report)


def _run_batch(draft: Draft, index: int, signer: str, batch: tx.Batch) -> None:
    def handle(encoded: bytes) -> None:
        call: tx.EdgeCall = read_input(encoded, tx.EdgeCall, draft.protocol)
        if signer not in draft.config.validators.keys:
            raise RefusedError("forbidden", f"{signer} has just left {draft.config.region}")
        has_quotas = draft.protocol >= 2 or draft.has_quotas
        draft.registrar.members = draft.config.validators.keys if has_quotas else ()
        match call:
            case tx.RegisterUser():
                if event := draft.registrar.register(signer, call):
                    draft.events.append(event)
            case tx.DeregisterUser():
                draft.events.append(draft.registrar.deregister(signer, call.name))
            case tx.ConfirmDeliveries():
                paper_mode.confirm(draft, signer, call.delivered)
            case tx.CloseEpoch():
                draft.wants_epoch_closed = True
            case tx.EnforceQuotas():
                draft.has_quotas = draft.protocol < 2
            case tx.ApplyDirective():
                _apply_directive(draft, call)

    try:
        run_batch(index, signer, batch, draft.nonces, handle, draft.events, draft.protocol)
    except RefusedError as error:
        draft.events.append(Rejected(index, None, error.cause, str(error)))


def _apply_directive(draft: Draft, call: tx.ApplyDirective) -> None:
    if draft.config is not draft.before.config:
        # So that the validators change by one step at a time.
        raise RefusedError("stale", "this block has already applied a directive")
    draft.config, has_parameters = apply_directive(
        draft.config, call.proof, draft.registrar, draft.events
    )
    if has_parameters:
        draft.config = spelling.kept(draft.before.config, draft.config)
        draft.parameters_height = draft.config.directive_height


def _finish(draft: Draft, block: Block) -> EdgeState:
    before, config, rules = draft.before, draft.config, draft.before.config.rules
    draft.credit()
    if not config.rules.is_instant:
        instant_mode.end(draft)
    guards = draft.finish_guards() if config.rules.is_by_operators else (None, None)
    registry, averages, user_policy = draft.registrar.finish(), draft.averages, before.user_policy
    if registry is not before.registry:
        averages = Averages(*(carried_over(a, before.registry, registry) for a in averages))
    if config is not before.config or registry is not before.registry:
        user_policy = UserPolicy.of(config, registry)

    epoch = before.epoch.extended(block.hash, draft.new_slots, draft.billed)
    if (
        epoch.record.slots >= rules.epoch_slots
        or len(epoch.record.blocks) >= _MAX_BLOCKS_PER_EPOCH_SLOT * rules.epoch_slots
        or epoch.is_full
        or draft.must_close_epoch
        or (draft.wants_epoch_closed and epoch.has_service)
        # The global chain hears at once of users, of evidence, and of parameters taking effect.
        or draft.registrar.changes
        or draft.wrong_choices
        or draft.parameters_height
    ):
        if bills := steering_mode.close_epoch(draft):
            epoch = before.epoch.extended(block.hash, draft.new_slots, draft.billed + bills)
        is_new_era = config.validators.era != before.validators.era
        summary = replace(
            epoch.summary(rules.slot_ms),
            users=tuple(draft.registrar.changes),
            parameters_height=draft.parameters_height,
            validators=config.validators if is_new_era else None,
            wrong_choices=tuple(draft.wrong_choices),
            cells={name: operator.size for name, operator in draft.steering.items()},
        )
        draft.events.append(summary)
        epoch = Epoch.opened(epoch.record.number + 1, block.height + 1)

    slots, small = before.progress.slots + draft.new_slots, (draft.idle, draft.has_quotas)
    progress = Progress(slots, draft.last_slots, draft.nonces, draft.open_grants, *small)
    later = (draft.instant, *guards, draft.steering or None)
    return EdgeState(config, registry, averages, progress, epoch, user_policy, *later)


def _respelled(state: EdgeState) -> EdgeState:
    return dataclasses.replace(state, config=spelling.respelled(state.config))


EDGE_MACHINE = Machine(apply, EdgeState.restore, _respelled)
