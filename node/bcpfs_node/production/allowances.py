"""What one operator may put on each kind of chain. No honest one comes near it for long."""

import math

from msgspec.structs import replace

from bcpfs_contracts.common.limits import MAX_SUBBANDS, MAX_USERS
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_node.production.inputs import Allowance, Intake

EDGE_CALLS = Allowance(burst=8 << 20, per_ms=32)
"""Some 30,000 registrations at once, and then a hundred a second."""
GLOBAL_CALLS = Allowance(burst=3 << 20, per_ms=16)
"""The burst holds the largest call that there is."""

_CLOCK_DRIFT = 1.02
_PAPER_BURST_MS, _INSTANT_BURST_MS = 1250, 4000
"""The backlog of a stalled O-DU; and of service reports, over several changes of leader."""
_FEWEST_AT_ONCE = 16
_BASE_BYTES = 8192
_PAPER_BYTES_A_USER = 24
_CHOICE_BYTES, _TTIS_A_MS = 6, 8
_RATE_BYTES = 4
_STEERING_BYTES = 8192
"""With the base, the largest that there is. Its own limits bound its work."""
_FEWEST_LINES_A_MS, _MOST_LINES_A_MS, _FEWEST_LINES_A_SLOT = 8, 24, 64
_SLOTS_OF_WORK_IN_A_REPORT = 3


def edge_intake(state: EdgeState) -> Intake:
    rules, users = state.config.rules, min(state.registry.next_id, MAX_USERS)
    if rules.is_instant:
        # Each rival has about one TTI opened in a slot.
        opened = _RATE_BYTES * users * len(state.config.offers)
        size_bytes = MAX_SUBBANDS * (_CHOICE_BYTES * _TTIS_A_MS * rules.slot_ms + opened)
    elif rules.is_steering:
        size_bytes = _STEERING_BYTES
    else:
        size_bytes = _PAPER_BYTES_A_USER * users
    burst_ms = _INSTANT_BURST_MS if rules.reports_afterwards else _PAPER_BURST_MS
    per_ms = math.inf if rules.is_lockstep else _CLOCK_DRIFT / rules.slot_ms
    reports = Allowance(max(burst_ms // rules.slot_ms, _FEWEST_AT_ONCE), per_ms)
    intake = Intake(state, EDGE_CALLS, reports, _BASE_BYTES + size_bytes, rules.reports_afterwards)
    if state.protocol < 2 or rules.is_lockstep:
        return intake
    lines = _lines_a_slot(state)
    # No O-DU serves for longer without new weights, so a longer backlog is of small reports.
    work = Allowance(lines * max(_PAPER_BURST_MS // rules.slot_ms, _FEWEST_AT_ONCE), lines * per_ms)
    return replace(intake, work=work, report_work=lines * _SLOTS_OF_WORK_IN_A_REPORT)


def _lines_a_slot(state: EdgeState) -> float:
    """It grows with the region's users, but no f operators can raise it by registering more."""
    sizes, slot_ms = state.registry.sizes, state.config.rules.slot_ms
    believed = sizes[max(state.validators.faults, 1) :]
    users = sum([min(size, believed[0]) for size in sizes]) if believed else 0
    lines = min(max(1.5 * users, _FEWEST_LINES_A_MS * slot_ms), _MOST_LINES_A_MS * slot_ms)
    return max(lines, _FEWEST_LINES_A_SLOT)


def global_intake(state: GlobalState) -> Intake:
    return Intake(state, GLOBAL_CALLS)
