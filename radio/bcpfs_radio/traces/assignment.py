"""Decides which measured series each link of a scenario follows."""

from collections.abc import Sequence

import numpy as np

from bcpfs_contracts.arithmetic.rates import least_snr_micro
from bcpfs_ledger.errors import InputError
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.scenario.settings import Scenario
from bcpfs_radio.traces.series import MeasuredMean, MeasuredTrace, Series

_GOLDEN_RATIO = (5**0.5 - 1) / 2
_STARTS = 16  # bounds the work per slot when thousands of users share a few series


class TraceAssignment:
    """One user for each measured user, unless the scenario asks for another number.

    When it asks for more, or for several regions, the series are used again from other starting
    points. A series that names its operator sets that one link; any other sets all of its user's.
    """

    def __init__(self, scenario: Scenario, traces: Sequence[MeasuredTrace], operators: int) -> None:
        self._period_ms = scenario.trace_period_ms or scenario.slot_ms
        # Under the cqi rate model a CQI must come back as itself, whatever the network's mapping.
        mapping = scenario.cqi_mapping if scenario.model == "cqi" else "link"
        self._least_snr_micro = least_snr_micro(scenario.cqi_table, mapping)
        self.notes: list[str] = []
        self._measured: list[dict[str | None, Series]] = []
        for path, trace in zip(scenario.traces, traces, strict=True):
            self._add(path, trace)

        named = {name for links in self._measured for name in links if name is not None}
        # Shorter names first, so that op2 comes before op10.
        self._names = sorted(named, key=lambda name: (len(name), name))
        self.per_operator = bool(named)
        self.operators = scenario.operators or len(named) or operators
        if named and self.operators != len(named):
            raise InputError(f"the traces name {len(named)} operators, not {self.operators}")
        if any(name != f"op{k + 1}" for k, name in enumerate(self._names)):
            self.notes.append(", ".join(f"op{k + 1} is {n}" for k, n in enumerate(self._names)))

        found = len(self._measured)
        self.users = scenario.users_in_region(self.operators) or found
        wanted = self.users * scenario.regions
        if wanted < found:
            self.notes.append(f"only the first {wanted} of the traces' {found} users take part")
        elif wanted > found:
            self.notes.append(f"{wanted} users share {found} measured, from different starts")

    def _add(self, path: str, trace: MeasuredTrace) -> None:
        self.notes += [f"{path}: {note}" for note in trace.notes]
        users: dict[str, dict[str | None, Series]] = {}
        for series in trace.series:
            if series.mean is None:
                self.notes.append(f"{path}: user {series.user} has a series with no value")
            else:
                users.setdefault(series.user, {})[series.operator] = series
        if not users:
            raise InputError(f"{path}: every value is missing")
        if trace.series[0].times_ms is None:
            self.notes.append(f"{path} has no times: each row lasts {self._period_ms:g} ms")
        self._measured += users.values()

    def region(self, region: int) -> tuple[list[MeasuredMean], Ints, Floats]:
        """The means; each link's index into them; and 1 for a link that was measured, else 0."""
        means: list[MeasuredMean] = []
        places: dict[tuple[int, int], int] = {}
        index = np.zeros((self.operators, self.users), np.int64)
        heard = np.zeros(index.shape)
        for user in range(self.users):
            lap, measured = divmod(region * self.users + user, len(self._measured))
            links, start = self._measured[measured], lap % _STARTS
            for operator in range(self.operators):
                series = links.get(self._names[operator] if self._names else None, links.get(None))
                if series is None:
                    continue
                place = places.setdefault((id(series), start), len(means))
                if place == len(means):
                    means.append(
                        MeasuredMean(
                            series,
                            self._period_ms,
                            self._least_snr_micro,
                            start * _GOLDEN_RATIO % 1,
                        )
                    )
                index[operator, user], heard[operator, user] = place, 1
        return means, index, heard
