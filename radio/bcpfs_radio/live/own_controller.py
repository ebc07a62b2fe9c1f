"""A user's own controller in the emulated city: an object in Python, or a program fed by a file."""

from collections.abc import Mapping
from typing import IO, Protocol

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from bcpfs_contracts.common.genesis import Rules
from bcpfs_node.client.steering.controller import CellKey
from bcpfs_node.client.steering.core import Cells, SteeringCore
from bcpfs_radio.model.fading import Floats


class OwnController(Protocol):
    """What the city asks of a `Controller`, and tells it. Its owner opens and closes it."""

    operator: str

    def place(
        self, user_id: int, rates_bps: Mapping[CellKey, float], present: CellKey | None = None
    ) -> CellKey | None: ...

    def admits(self, home: str) -> bool: ...

    def hosted(self, home: str, airtime_s: float, bits: float) -> None: ...

    def received(
        self, user_id: int, cell: CellKey, bits: float, waited_s: float, rate_bps: float
    ) -> None: ...

    def end_slot(self, crowds: Mapping[int, float]) -> None: ...


class OwnCore(SteeringCore):
    """Turns the city's arrays into a controller's calls, one for each user."""

    def __init__(self, controller: OwnController, rules: Rules) -> None:
        super().__init__(controller.operator, rules)
        self._controller = controller

    def admits(self, home: str, now_s: float) -> bool:
        return home == self.operator or self._controller.admits(home)

    def scores(
        self,
        cells: Cells,
        rates_bps: ArrayLike,
        now_s: float,
        present: ArrayLike | None = None,
        users: ArrayLike | None = None,
        heard: ArrayLike | None = None,
    ) -> Floats:
        """1 for the cell that it chooses, if that cell is heard and admits the user."""
        scores, keys = np.zeros(np.shape(rates_bps)), _keys(cells)
        rows = (np.asarray(each).tolist() for each in (users, present, heard, rates_bps))
        for row, (user, now, columns, rates) in enumerate(zip(*rows, strict=True)):
            offered = {keys[k]: rate for k, rate in zip(columns, rates, strict=True) if rate}
            chosen = self._controller.place(user, offered, keys[now] if now >= 0 else None)
            scores[row] = [keys[k] == chosen and chosen in offered for k in columns]
        return scores

    def note_hosted(self, home: str, airtime_s: float, bits: float) -> None:
        self._controller.hosted(home, float(airtime_s), float(bits))

    def note_received(
        self,
        cells: Cells,
        columns: ArrayLike,
        bits: ArrayLike,
        waited_s: ArrayLike,
        rates_bps: ArrayLike,
        users: ArrayLike | None = None,
    ) -> None:
        keys = _keys(cells)
        rows = (np.asarray(each).tolist() for each in (users, columns, bits, waited_s, rates_bps))
        for user, column, *figures in zip(*rows, strict=True):
            self._controller.received(user, keys[column], *figures)


def _keys(cells: Cells) -> list[CellKey]:
    return [(cells.hosts[k], id) for k, id in zip(cells.host_of, cells.ids.tolist(), strict=True)]


class UsageLines:
    """Writes what an operator's cells measure: a line a slot, as its report's body without `slot`.

    The cells take any guest that is sent to them, and the operator's own users stay at home.
    """

    def __init__(self, operator: str, file: IO[bytes]) -> None:
        self.operator, self._file = operator, file
        self._hosted: dict[str, dict[str, float]] = {}
        self._got: list[tuple[int, float, float, float]] = []

    def place(
        self, user_id: int, rates_bps: Mapping[CellKey, float], present: CellKey | None = None
    ) -> CellKey | None:
        return None

    def admits(self, home: str) -> bool:
        return True

    def hosted(self, home: str, airtime_s: float, bits: float) -> None:
        self._hosted[home] = {"airtime_s": airtime_s, "bits": round(bits)}

    def received(
        self, user_id: int, cell: CellKey, bits: float, waited_s: float, rate_bps: float
    ) -> None:
        self._got.append((cell[1], bits, waited_s, bits / max(rate_bps, 1)))

    def end_slot(self, crowds: Mapping[int, float]) -> None:
        got, self._got = self._got, []
        received = {
            "bits": round(sum(bits for _, bits, _, _ in got)),
            "waited_s": sum(waited_s for _, _, waited_s, _ in got),
            "due_s": sum(alone_s * (1 + crowds[cell]) for cell, _, _, alone_s in got),
        }
        line = {
            "cells": [{"id": id, "crowd": crowd} for id, crowd in crowds.items()],
            "hosted": self._hosted,
            "received": {self.operator: received},
        }
        self._file.write(msgspec.json.encode(line) + b"\n")
        self._file.flush()
