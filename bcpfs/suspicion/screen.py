"""Reads one edge chain's reports and grants, or openings and service, out of its blocks."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from bcpfs.suspicion import favour
from bcpfs.suspicion.history import BATCH_SLOTS, History
from bcpfs.suspicion.openings import samples_in
from bcpfs.suspicion.screening import OperatorScreening, Screening
from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.arithmetic.rates import least_snr_micro
from bcpfs_contracts.common.batches import body_of
from bcpfs_contracts.common.events import Rejected, Scheduled, Served, Weights
from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.common.transactions import Report, ServiceReport
from bcpfs_contracts.edge_chain.registration import Registry
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.edge_chain.status_reporting import CheckedReport, read_report
from bcpfs_ledger.blocks import Block
from bcpfs_ledger.errors import InputError


class Screen:
    """Give it a region's certified blocks in order, from any height. Ask for `result` any time.

    `tolerance_db` is how much better than its peers an operator may really cover its own users.
    """

    def __init__(self, tolerance_db: float = favour.TOLERANCE_DB) -> None:
        if not 0 < tolerance_db < math.inf:
            raise InputError(f"tolerance_db must be above 0, not {tolerance_db}")
        self._tolerance_db = tolerance_db
        self._history = History()
        self._region, self._is_steering = "", False
        self._slots = 0
        self._airtime_ppm: Counter[str] = Counter()
        self._own_airtime_ppm: Counter[str] = Counter()
        self._sampled_slot: dict[str, int] = {}
        self._sampled: Counter[str] = Counter()
        self._most_sampled = 0
        # Everyone seen so far has a row or a column for good: the registry's places shift.
        self._rows: dict[str, int] = {}
        self._columns: dict[int, int] = {}
        self._home: list[int] = []
        self._reporters: set[str] = set()
        self._registry: Registry | None = None
        self._places = np.zeros(0, np.int64)
        self._batch_slots: set[int] = set()
        self._peaks = np.zeros((0, 0), np.int64)
        self._reporting = np.zeros(0, bool)

    def observe(self, state: EdgeState, block: Block, events: Sequence[object]) -> None:
        """Take a block, with the state that it started from and the events that it gave."""
        self._region, self._is_steering = state.config.region, state.config.rules.is_steering
        grants = [event for event in events if isinstance(event, Scheduled)]
        if not grants and not any(isinstance(event, Weights) for event in events):
            return
        self._enrol(state)
        self._count(state.registry, events)
        refused = {e.transaction for e in events if isinstance(e, Rejected) and e.call is None}
        for index, transaction in enumerate(block.transactions):
            report = None if index in refused else body_of(transaction)
            if isinstance(report, Report):
                channel = read_report(transaction.signer, report, state.registry)
                snr_micro = _snr_micro(channel, state.config.rules.cqi_table)
                self._note(channel.operator, self._places, snr_micro)
            elif isinstance(report, ServiceReport):
                self._note_samples(state, transaction.signer, report)
        if grants:
            self._slots += grants[0].slot not in state.progress.last_slots.values()
            self._batch_slots.add(grants[0].slot)
        if len(self._batch_slots) >= BATCH_SLOTS:
            self._close_batch()

    def _note_samples(self, state: EdgeState, operator: str, report: ServiceReport) -> None:
        for sample in samples_in(state, operator, report):
            _, theirs, ours = np.intersect1d(sample.ids, state.registry.ids, return_indices=True)
            self._note(operator, self._places[ours], sample.snr_micro[theirs])
            # Each operator opens a slot in its own time, and one may number its slots apart.
            if sample.slot > self._sampled_slot.get(operator, 0):
                self._sampled_slot[operator] = sample.slot
                self._sampled[operator] += 1
                if self._sampled[operator] > self._most_sampled:
                    self._most_sampled += 1
                    self._slots += 1
                    self._batch_slots.add(sample.slot)

    def _enrol(self, state: EdgeState) -> None:
        for operator in state.config.offers:
            self._rows.setdefault(operator, len(self._rows))
        if state.registry is not self._registry:
            self._registry = state.registry
            for user in state.registry.users:
                if user.id not in self._columns:
                    self._columns[user.id] = len(self._columns)
                    self._home.append(self._rows.setdefault(user.home, len(self._rows)))
            self._places = np.array([self._columns[u.id] for u in state.registry.users], np.int64)
        rows, columns = np.subtract((len(self._rows), len(self._columns)), self._peaks.shape)
        if rows or columns:
            self._peaks = np.pad(self._peaks, [(0, rows), (0, columns)])
            self._reporting = np.pad(self._reporting, (0, rows))

    def _count(self, registry: Registry, events: Sequence[object]) -> None:
        for event in events:
            if isinstance(event, Scheduled) and event.user is not None:
                self._add_airtime(event.operator, registry.by_name[event.user].home, WHOLE_PPM)
            elif isinstance(event, Served):
                for usage in event.users:
                    self._add_airtime(event.operator, usage.home, usage.airtime_ppm)

    def _add_airtime(self, operator: str, home: str, airtime_ppm: int) -> None:
        self._airtime_ppm[operator] += airtime_ppm
        self._own_airtime_ppm[operator] += airtime_ppm * (home == operator)

    def _note(self, operator: str, places: Ints, snr_micro: Ints) -> None:
        row = self._rows[operator]
        self._peaks[row, places] = np.maximum(self._peaks[row, places], snr_micro)
        self._reporting[row] = True
        self._reporters.add(operator)

    def _close_batch(self) -> None:
        slots = self._batch_slots
        self._history.add(min(slots), max(slots), self._peaks, self._reporting)
        slots.clear()
        self._peaks.fill(0)
        self._reporting.fill(False)

    def result(self) -> Screening:
        """The verdict on every full batch of slots so far."""
        levels, home = self._history.levels(*self._peaks.shape), np.array(self._home, np.int64)
        standing = favour.standing(levels, home, self._tolerance_db) if levels else []
        change = favour.change(levels, home) if levels else []
        operators = []
        for name, row in self._rows.items():
            if name in self._reporters:
                findings = (standing[row], change[row]) if levels else (None, None)
                airtime_ppm = self._airtime_ppm[name]
                operators.append(
                    OperatorScreening(
                        name=name,
                        suspected=any(one and one.is_suspicious for one in findings),
                        own_share=self._own_airtime_ppm[name] / airtime_ppm
                        if airtime_ppm
                        else None,
                        standing=findings[0],
                        change=findings[1],
                    )
                )
        return Screening(
            region=self._region,
            slots=self._slots,
            suspects=[one.name for one in operators if one.suspected],
            undecided=None if any(one.standing for one in operators) else self._lack(),
            operators=operators,
        )

    def _lack(self) -> str:
        if self._is_steering and not self._slots:
            return "steering puts none on the chain"
        if self._slots < 2 * BATCH_SLOTS:
            return f"it takes {2 * BATCH_SLOTS} slots, and there are {self._slots}"
        if len(self._reporters) < 3:
            return "it takes three operators' reports to tell whose are out of line"
        return "too few users are reported by more than one operator"


def _snr_micro(channel: CheckedReport, cqi_table: int) -> Ints:
    """A CQI stands for the SNR at which it begins."""
    if channel.is_cqi is None:
        return channel.values
    least = np.array([0, *least_snr_micro(cqi_table, "link")])
    return np.where(channel.is_cqi, least[channel.values * channel.is_cqi], channel.values)
