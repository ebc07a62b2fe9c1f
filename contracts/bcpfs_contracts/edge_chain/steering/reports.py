"""The packed cells of a steering report, and whether a report is sound."""

import numpy as np

from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.common.limits import MAX_CELLS, WHOLE_PPM
from bcpfs_contracts.common.transactions import SteeringReport
from bcpfs_contracts.edge_chain.config import RegionConfig
from bcpfs_contracts.edge_chain.service import MAX_EPOCH_DELIVERIES
from bcpfs_contracts.edge_chain.steering.state import Participant, SteeringState
from bcpfs_ledger.encoding import MAX_COUNT

CROWD_UNITS = 64
"""In one user."""


def cell_ids(cells: bytes, count: int) -> Ints:
    return np.frombuffer(cells, f"<u{len(cells) // count if count else 2}").astype(np.int64)


def user_quota(config: RegionConfig) -> int:
    """How many of its users each operator may bill in one epoch."""
    return MAX_EPOCH_DELIVERIES // max(len(config.offers), 1)


def check(
    config: RegionConfig, state: SteeringState, operator: str, report: SteeringReport
) -> None:
    known = state.get(operator, Participant())
    count, odd = divmod(len(report.crowds), 2)
    if count > MAX_CELLS:
        raise RefusedError("limit", f"an operator has at most {MAX_CELLS} cells in a region")
    if odd or len(report.cells) not in (2 * count, 4 * count, 8 * count):
        raise RefusedError("invalid", "cells and crowds do not hold one value for each cell")
    ids = cell_ids(report.cells, count)
    if count and not 0 <= ids.min() <= ids.max() <= MAX_COUNT:
        raise RefusedError("invalid", f"a cell's id is at most {MAX_COUNT}")
    if (ids[1:] <= ids[:-1]).any():
        raise RefusedError("invalid", "cell ids are repeated or out of order")
    # Twice over, since a controller's measurements need not end just where its slots do.
    most_cells, slots = max(count, known.size), report.slot - known.slot
    if sum(one.gave_ppm for one in report.exchanges.values()) > 2 * WHOLE_PPM * most_cells * slots:
        cause = f"{operator} reports more airtime than {most_cells} cells have in {slots} slots"
        raise RefusedError("invalid", cause)
    if len(known.users) + len(report.users) > (quota := user_quota(config)):
        raise RefusedError("limit", f"an operator bills at most {quota} users in an epoch")
