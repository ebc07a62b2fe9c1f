"""The slot's loop: every scheme of a run, on the same air.

The *air* is whatever a slot holds that no scheduler can change, such as arrivals and fading. A
*scheme* is one way to run the network. It owns its queues and turns its own choices into bits, so
it may have any cells, and their rates may depend on who else sends.
"""

from collections.abc import Iterator, Mapping
from typing import Generic, Protocol, TypeVar

import numpy as np

from bcpfs_radio.model.fading import Floats

POOLED, ISOLATED = "pooled", "isolated"

AirT = TypeVar("AirT")
AirT_contra = TypeVar("AirT_contra", contravariant=True)


class Scheme(Protocol[AirT_contra]):
    def begin(self, air: AirT_contra) -> None:
        """The slot's data arrives."""

    def play(self, air: AirT_contra) -> Floats:
        """Serve the slot. Returns each user's mean bit/s in it."""


class Engine(Generic[AirT]):
    """A simulation calls `run`. A live radio waits for its chain between `begin` and `play`."""

    def __init__(self, airs: Iterator[AirT], schemes: Mapping[str, Scheme[AirT]]) -> None:
        self.schemes = dict(schemes)
        self.slots = 0
        self.delivered_bps: dict[str, Floats] = {name: np.zeros(1) for name in schemes}
        """By scheme, each user's, summed over the slots."""
        self._airs = airs
        self._air: AirT | None = None

    def begin(self) -> AirT:
        """The next slot's air, however often it is asked for before `play`."""
        if self._air is None:
            self._air = next(self._airs)
            for scheme in self.schemes.values():
                scheme.begin(self._air)
        return self._air

    def play(self) -> None:
        """Let each scheme, in their order, serve the slot."""
        air = self.begin()
        for name, scheme in self.schemes.items():
            self.delivered_bps[name] = self.delivered_bps[name] + scheme.play(air)
        self.slots, self._air = self.slots + 1, None

    def run(self, slots: int) -> None:
        for _ in range(slots):
            self.play()

    def throughput_kbps(self, name: str) -> Floats:
        return self.delivered_bps[name] / max(self.slots, 1) / 1000
