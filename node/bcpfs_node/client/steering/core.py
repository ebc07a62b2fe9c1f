"""A controller's decisions and sums, with no I/O and no clock. Arrays have a row for each user."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import islice
from math import inf

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.common import limits
from bcpfs_contracts.common.events import Crowds
from bcpfs_contracts.common.genesis import Rules
from bcpfs_contracts.common.transactions import SteeringReport, UserBits
from bcpfs_contracts.edge_chain.packing import places_among
from bcpfs_contracts.edge_chain.steering.reports import CROWD_UNITS, cell_ids
from bcpfs_ledger.errors import InputError
from bcpfs_node.schema.steering import amounts, exchange_of, packed_cells, whole_numbers

Floats = NDArray[np.float64]

HEAD_START = 1.2
"""Of a user's present cell or, if it has none, of its home's."""
REVIEW_S = 2.0
"""How often to place a user again while it has data."""
_BILLING_MS = 300_000
"""Each user is billed about this often, so that billing costs the chain little."""
_FEWEST_BILLED = 2
_MOST_DUE = 4
"""Times its wait, so that one user with next to no signal cannot excuse a host."""


class Cells:
    """Cells of any operators, in the order of the columns by which a controller names them."""

    def __init__(self, operators: Sequence[str], ids: ArrayLike) -> None:
        places = {name: place for place, name in enumerate(dict.fromkeys(operators))}
        self.hosts = list(places)
        self.host_of = np.array([places[name] for name in operators], np.int64)
        self.ids = whole_numbers("a cell's id", ids)


def _columns(cells: Cells, columns: ArrayLike) -> Ints:
    array = np.asarray(columns, np.int64)
    if array.size and not 0 <= array.min() <= array.max() < len(cells.ids):
        raise InputError(f"a column is not one of the {len(cells.ids)} cells")
    return array


class SteeringCore:
    """Give it certified figures and usage. It gives places, admissions and reports."""

    def __init__(self, operator: str, rules: Rules) -> None:
        self.operator, self.rules = operator, rules
        self.next_slot = 1
        self.figures: Crowds | None = None
        self.unbilled: Counter[int] = Counter()
        """Bits by user id, in the order in which the users are to be billed."""
        self._expires_s = -inf
        self._crowds: dict[str, tuple[Ints, Floats]] = {}
        self._seen: tuple[Cells, Floats] | None = None
        self._sums: defaultdict[str, Floats] = defaultdict(lambda: np.zeros(5))
        """By operator: the arguments of `exchange_of`."""

    def accept(self, figures: Crowds, now_s: float) -> None:
        """They last for `max_age_slots` from `now_s`. After that, all users go home."""
        self.figures, self._seen, self._crowds = figures, None, {}
        self._expires_s = now_s + self.rules.max_age_slots * self.rules.slot_ms / 1000
        own_slot = figures.slots.get(self.operator, 0)
        self.next_slot = max(self.next_slot, figures.clock, own_slot + 1)
        for host, packed in figures.crowds.items():
            crowds = np.frombuffer(packed, "<u2") / CROWD_UNITS
            self._crowds[host] = (
                cell_ids(figures.cells[host], len(crowds)),
                np.append(crowds, inf),
            )

    def is_pooled(self, now_s: float) -> bool:
        return now_s < self._expires_s

    def _toll(self, host: str, home: str, now_s: float) -> float:
        """Infinite where the host does not take the home's users."""
        figures = self.figures
        if host == home:
            return 0
        if figures is None or not self.is_pooled(now_s) or home in figures.closed.get(host, ()):
            return inf
        return figures.tolls.get(host, {}).get(home, inf) / 1000

    def admits(self, home: str, now_s: float) -> bool:
        return self._toll(self.operator, home, now_s) < inf

    def _crowds_of(self, cells: Cells) -> Floats:
        """[cells]: infinite for a rival's cell that it has not listed."""
        if self._seen is None or self._seen[0] is not cells:
            crowds = np.full(len(cells.ids), inf)
            for place, host in enumerate(cells.hosts):
                its = cells.host_of == place
                if host in self._crowds:
                    ids, certified = self._crowds[host]
                    crowds[its] = certified[places_among(ids, cells.ids[its])]
                if host == self.operator:
                    crowds[its & (crowds == inf)] = 0
            self._seen = (cells, crowds)
        return self._seen[1]

    def _weights_of(self, users: ArrayLike | None) -> Floats | None:
        if users is None or self.figures is None or not self.figures.users:
            return None
        weights = np.append(np.frombuffer(self.figures.weights, "<u2") / limits.NORMAL_WEIGHT, 1)
        listed = np.frombuffer(self.figures.users, "<u4")
        return weights[places_among(listed, whole_numbers("a user's id", users))]

    def scores(
        self,
        cells: Cells,
        rates_bps: ArrayLike,
        now_s: float,
        present: ArrayLike | None = None,
        users: ArrayLike | None = None,
        heard: ArrayLike | None = None,
    ) -> Floats:
        """rate / √(1 + crowd) / e^(toll / weight), with the head start; 0 for a cell ruled out.

        `rates_bps` is [users, cells], or has the shape of `heard`, which then holds each rate's
        column. `present` is each user's column now, or -1. `users` are ids, for their weights.
        """
        rates = amounts("a rate", rates_bps)
        columns = np.arange(len(cells.ids)) if heard is None else _columns(cells, heard)
        if rates.ndim != 2 or rates.shape[1:] != columns.shape[-1:]:
            raise InputError("give a row for each user, with a rate for each cell")
        hosts = cells.host_of[columns]
        is_home = np.array([host == self.operator for host in cells.hosts], np.bool_)[hosts]
        tolls = np.array([self._toll(host, self.operator, now_s) for host in cells.hosts])[hosts]
        if (weights := self._weights_of(users)) is not None:
            # A user past its credit limit has a weight of 0, and stays at home.
            is_kept = (weights == 0)[:, None] & ~is_home
            tolls = np.where(is_kept, inf, tolls / np.where(weights, weights, 1)[:, None])
        is_ahead = is_home
        if present is not None:
            where = np.asarray(present)[:, None]
            is_ahead = np.where(where < 0, is_home, columns == where)
        factors = np.exp(-tolls) / np.sqrt(1 + self._crowds_of(cells)[columns])
        scores: Floats = rates * np.where(is_ahead, HEAD_START * factors, factors)
        return scores

    def place(
        self,
        cells: Cells,
        rates_bps: ArrayLike,
        now_s: float,
        present: ArrayLike | None = None,
        users: ArrayLike | None = None,
        heard: ArrayLike | None = None,
    ) -> Ints:
        """[users]: the column with the highest of `scores`, or -1 if no cell will do."""
        scores = self.scores(cells, rates_bps, now_s, present, users, heard)
        if not scores.size:
            return np.full(len(scores), -1)
        rows, best = np.arange(len(scores)), scores.argmax(axis=1)
        columns = best if heard is None else np.asarray(heard)[rows, best]
        return np.where(scores[rows, best] > 0, columns, -1)

    def note_hosted(self, home: str, airtime_s: float, bits: float) -> None:
        """As a host: what a home's users took, summed over cells. Its own users count too."""
        given = amounts("airtime and bits", (airtime_s, bits))
        self._sums[home][:2] += given

    def note_received(
        self,
        cells: Cells,
        columns: ArrayLike,
        bits: ArrayLike,
        waited_s: ArrayLike,
        rates_bps: ArrayLike,
        users: ArrayLike | None = None,
    ) -> None:
        """As a home: what its users got on any cells, in how long, and at what measured rate.

        Only the `users` whose ids are given are billed.
        """
        got, waited = amounts("bits", bits), amounts("a wait", waited_s)
        places, ids = (
            _columns(cells, columns),
            whole_numbers("a user's id", () if users is None else users),
        )
        crowds = np.nan_to_num(self._crowds_of(cells)[places], posinf=0)
        due = got * (1 + crowds) / np.maximum(amounts("a rate", rates_bps), 1)
        figures = (got, waited, np.minimum(due, _MOST_DUE * waited))
        sums = np.array([np.bincount(cells.host_of[places], f, len(cells.hosts)) for f in figures])
        for place, host in enumerate(cells.hosts):
            self._sums[host][2:] += sums[:, place]
        if users is not None:
            for user, amount in zip(ids.tolist(), got.tolist(), strict=True):
                if amount:
                    self.unbilled[user] += round(amount)

    @property
    def has_unreported(self) -> bool:
        return bool(self.unbilled or self._sums)

    def report(
        self, slot: int, ids: ArrayLike, crowds: ArrayLike, *, is_closing: bool = False
    ) -> SteeringReport:
        """All that was noted since the last report, with this operator's cells as they are now.

        With `is_closing`, it bills as many users as a report can hold.
        """
        cells = packed_cells(ids, crowds)
        # The chain would pass over any other name, or find the whole report malformed.
        known = (self.operator, *(self.figures.slots if self.figures else self._sums))
        sums, self._sums = self._sums, defaultdict(self._sums.default_factory)
        exchanges = {
            name: exchange_of(self.rules.slot_ms, *sums[name].tolist())
            for name in known
            if sums[name].any()
        }
        count = max(-(-len(self.unbilled) * self.rules.slot_ms // _BILLING_MS), _FEWEST_BILLED)
        count = limits.MAX_BILLED_USERS if is_closing else min(count, limits.MAX_BILLED_USERS)
        users = tuple(
            UserBits(user, min(self.unbilled.pop(user), limits.MAX_REPORTED))
            for user in list(islice(self.unbilled, count))
        )
        self.next_slot = max(self.next_slot, slot + 1)
        return SteeringReport(slot, *cells, exchanges, users)
