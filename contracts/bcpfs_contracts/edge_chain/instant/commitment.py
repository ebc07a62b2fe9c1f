"""What an O-DU and the contract must compute alike: rankings, backlogs, leaves and openings."""

import numpy as np
from numpy.typing import NDArray

from bcpfs_contracts.arithmetic.logarithm import Flags, Ints
from bcpfs_contracts.common.events import Weights
from bcpfs_contracts.common.limits import MAX_BITS_PER_HZ
from bcpfs_contracts.common.transactions import Opening
from bcpfs_contracts.edge_chain.choice import MAX_RATE_BPS, Ranking, Rates
from bcpfs_contracts.edge_chain.packing import ids_in, narrowed, places_among
from bcpfs_ledger import merkle


def ranking_of(certified: Weights, operator: str, ids: NDArray[np.uint32] | Ints) -> Ranking:
    """The weights on `operator`'s channel, for CSI whose columns are `ids`."""
    listed = ids_in(certified.users)
    if not len(listed):
        return Ranking(np.zeros(len(ids), np.int64))
    places = places_among(listed, ids)
    weights = np.frombuffer(certified.weights, "<u4").take(places).astype(np.int64)
    weights[places < 0] = 0

    def users_of(homes: tuple[str, ...] | None) -> Flags | None:
        if not homes:
            return None
        is_named = np.array([home in homes for home in certified.homes])
        return is_named.take(np.frombuffer(certified.home_of, "u1")[places])

    held, closed = certified.held.get(operator), certified.closed.get(operator)
    return Ranking.of(weights, users_of(held), users_of(closed))


def highest_rate_bps(bandwidth_hz: int, subbands: int) -> int:
    """An O-DU clips its rates to this: no subband carries more."""
    return min(MAX_BITS_PER_HZ * bandwidth_hz // subbands, MAX_RATE_BPS)


def backlog_bps(backlog_bits: Ints, ttis: int, slot_ms: int) -> Ints:
    """The rate that would empty each queue in one of a slot's `ttis`."""
    per_s, rest = divmod(1000 * ttis, slot_ms)
    bits = np.minimum(backlog_bits, 1 << 38)
    rate_bps = -(bits * (-1000 * ttis) // slot_ms) if rest else bits * per_s
    clipped: Ints = np.minimum(rate_bps, MAX_RATE_BPS)
    return clipped


def leaf(rates_bps: Rates, backlog_bps: Rates | None) -> bytes:
    """One TTI's CSI as uint32: rates [subbands, users], then any backlogs [users]."""
    return rates_bps.astype("<u4", copy=False).tobytes() + _packed(backlog_bps)


def _packed(backlog_bps: Rates | None) -> bytes:
    return b"" if backlog_bps is None else backlog_bps.astype("<u4", copy=False).tobytes()


def opening_of(
    slot: int, tti: int, rates_bps: Rates, backlog_bps: Rates | None, tree: merkle.Tree
) -> Opening:
    """`tree` is over the slot's leaves."""
    path = b"".join(step.sibling for step in tree.path(tti))
    return Opening(slot, tti, narrowed(rates_bps), _packed(backlog_bps), path)
