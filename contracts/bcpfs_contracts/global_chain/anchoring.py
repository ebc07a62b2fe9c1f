"""Taking in a region's certified epoch summaries: each exactly once, and in order."""

from msgspec.structs import replace

from bcpfs_contracts.common import directives
from bcpfs_contracts.common.batches import read_input
from bcpfs_contracts.common.events import EpochClosed, RefusedError
from bcpfs_contracts.common.genesis import chain_id
from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.global_chain import (
    accountability,
    adoption,
    dispatch,
    limits,
    policy,
    roaming,
    settlement,
    terms,
)
from bcpfs_contracts.global_chain.calls import Anchor
from bcpfs_contracts.global_chain.config import RegionPlan
from bcpfs_contracts.global_chain.draft import Draft
from bcpfs_contracts.global_chain.events import EpochAnchored
from bcpfs_contracts.global_chain.state import RegionProgress
from bcpfs_ledger.encoding import MAX_COUNT


def anchor(draft: Draft, relay: str, call: Anchor) -> None:
    config, region = draft.config, call.region
    plan, last = config.region(region), draft.books.regions[region]
    summary: EpochClosed = read_input(call.proof.event, EpochClosed, draft.protocol)
    directives.require_next(f"{region}'s epoch", summary.epoch, last.epoch)
    region_id = chain_id(config.network_id, region)
    directives.require_certified(call.proof, region_id, last.validators)
    _require_in_bounds(summary, plan, last)

    draft.books.regions[region] = replace(
        last,
        validators=summary.validators or last.validators,
        epoch=summary.epoch,
        height=summary.last_height,
        slots=last.slots + summary.slots,
    )
    heights = (summary.first_height, summary.last_height)
    time_s = draft.clock_s or call.time_s
    draft.events.append(
        EpochAnchored(region, summary.epoch, *heights, summary.slots, relay, time_s)
    )
    if summary.cells != plan.cells:
        draft.amend_region(region, cells=summary.cells)
    # Service first: it may be the last of a user who leaves in this epoch.
    settlement.settle_epoch(draft, region, summary)
    for change in summary.users:
        roaming.note_change(draft, region, change)
    if summary.validators is not None:
        roaming.drop_homes(draft, region, last.validators.keys.keys() - summary.validators.keys)
    if summary.parameters_height:
        policy.note_in_force(draft, region, summary.parameters_height, summary.last_height + 1)
        adoption.note_confirmed(draft, region, summary)
        dispatch.note_confirmed(draft, region, summary.parameters_height)
    terms.expire_notices(draft, region, summary.parameters_height)
    limits.note_slots(draft, summary.slots)
    accountability.note_wrong_choices(draft, relay, call, summary)


def _require_in_bounds(summary: EpochClosed, plan: RegionPlan, last: RegionProgress) -> None:
    """A region whose own quorum cheats must not be able to reach operators outside it."""
    totals = (*summary.service, *summary.airtime)
    named = {name for total in totals for name in (total.operator, total.home)}
    named.update(summary.cells, (choice.operator for choice in summary.wrong_choices))
    if not named.union(change.home for change in summary.users).issubset(plan.served_by):
        raise RefusedError("invalid", "the summary names an operator from outside the region")
    if summary.first_height != last.height + 1 or last.slots + summary.slots > MAX_COUNT:
        raise RefusedError("invalid", "the summary does not start where the last one ended")
    # A line of steering's sums many cells over a whole epoch.
    if not plan.has_steered and any(t.airtime_ppm > t.slots * WHOLE_PPM for t in summary.airtime):
        raise RefusedError("invalid", "the summary bills more airtime than its slots hold")
    ordered = plan.eras[last.validators.era + 1 :][:1]
    if summary.validators is not None and (summary.validators.hash,) != ordered:
        raise RefusedError("invalid", "the summary names validators that nobody voted for")
