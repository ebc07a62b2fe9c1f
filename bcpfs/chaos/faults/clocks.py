"""Setting one process's clocks, as its Python code reads them, with no privileges."""

import sys
import time
from collections.abc import Callable

_PACKAGES = ("time", "bcpfs_node", "bcpfs_consensus", "bcpfs_contracts", "bcpfs_ledger")


class Clocks:
    """The wall clock jumps either way. The monotonic one leaps with it, but only forwards.

    That is what a virtual machine sees when it is resumed. The event loop's own timers, which
    uvloop reads in C, run on undisturbed.
    """

    def __init__(self) -> None:
        self._wall_s = self._monotonic_s = 0.0
        self._is_installed = False

    def set_ahead(self, ahead_s: float) -> None:
        if ahead_s != self._wall_s and not self._is_installed:
            self._install()
        self._monotonic_s += max(ahead_s - self._wall_s, 0)
        self._wall_s = ahead_s

    def _install(self) -> None:
        self._is_installed = True
        wall, wall_ns, monotonic = time.time, time.time_ns, time.monotonic
        _replace(wall, lambda: wall() + self._wall_s)
        _replace(wall_ns, lambda: wall_ns() + int(self._wall_s * 1e9))
        _replace(monotonic, lambda: monotonic() + self._monotonic_s)


def _replace(real: Callable[[], float], shifted: Callable[[], float]) -> None:
    """Also where a module has imported the function by name."""
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] in _PACKAGES:
            for attribute, value in list(vars(module).items()):
                if value is real:
                    setattr(module, attribute, shifted)
