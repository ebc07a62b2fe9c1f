"""Instant mode's CSI, as far as the ledger shows it: the TTIs that rivals had opened."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.common.transactions import ServiceReport
from bcpfs_contracts.edge_chain.instant import reports
from bcpfs_contracts.edge_chain.packing import ids_in
from bcpfs_contracts.edge_chain.state import EdgeState


class Sample(NamedTuple):
    slot: int
    ids: Ints
    snr_micro: Ints
    """Of each user's best subband: the SNR whose capacity is its rate."""


def samples_in(state: EdgeState, operator: str, report: ServiceReport) -> Iterator[Sample]:
    """Only those that were asked for: an operator could make up any other opening."""
    if state.instant is None or not report.openings:
        return
    try:
        checked = reports.check(
            state.instant, state.config, operator, replace(report, service=None)
        )
    except RefusedError:
        return
    for opened in checked.opened:
        pending = state.instant.pending_slot(operator, opened.slot)
        assert pending is not None
        subband_hz = max(pending.bill.bandwidth_hz / pending.service.subbands, 1)
        efficiency = np.minimum(opened.rates_bps.max(axis=1) / subband_hz, 32)
        ids = ids_in(pending.service.users).astype(np.int64)
        for snr_micro in np.rint((np.exp2(efficiency) - 1) * 1e6).astype(np.int64):
            yield Sample(opened.slot, ids, snr_micro)
