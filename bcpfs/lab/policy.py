"""A researcher's own scheduler: one function in a file, from the users' state to their weights.

    weights(average_bps, queue_bits, homes) -> one weight for each user

It is called once a slot, and each channel then serves the highest rate × weight, so PF is
`1 / average_bps`. The file runs in the process of `simulate` or `ns3`. No node ever loads it.
"""

import contextlib
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bcpfs_ledger.errors import InputError

FULL_QUEUE_BITS = 2.0**35
"""A full buffer. It is finite, so that a weight can be made of it."""
_LEAST_AVERAGE_BPS = 1.0
_MAX_FILE_BYTES = 1 << 20
_MODULE = "bcpfs_policy"
_SIGNATURE = "weights(average_bps, queue_bits, homes)"


class PolicyFile:
    """Load it anew for each run, since the file may keep state between slots."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self._function = self._find(self._run_file())

    def weights(
        self, slot: int, average_bps: ArrayLike, queue_bits: ArrayLike | None, homes: ArrayLike
    ) -> NDArray[np.float64]:
        """Finite weights of 0 or more. All arrays are [users]; no queues means full buffers."""
        average = np.maximum(np.asarray(average_bps, np.float64), _LEAST_AVERAGE_BPS)
        queues = np.full(len(average), FULL_QUEUE_BITS)
        if queue_bits is not None:
            queues = np.minimum(queues, queue_bits)
        with self._guarded(f"in slot {slot}, "):
            answer = self._function(average, queues, np.array(homes, np.int64))
        try:
            return _checked(answer, len(average))
        except InputError as error:
            raise InputError(f"{self.path}: in slot {slot}, {error}") from None

    def _run_file(self) -> ModuleType:
        try:
            with self.path.open("rb") as file:
                source = file.read(_MAX_FILE_BYTES + 1)
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None
        if len(source) > _MAX_FILE_BYTES:
            raise InputError(f"{self.path}: a policy is at most {_MAX_FILE_BYTES:,} bytes")
        # Dataclasses look their module up by name.
        module = sys.modules[_MODULE] = ModuleType(_MODULE)
        module.__file__ = str(self.path)
        with self._guarded("while loading, "):
            exec(compile(source, str(self.path), "exec"), vars(module))
        return module

    def _find(self, module: ModuleType) -> Callable[..., object]:
        """`weights`, or the only public function that the file defines."""
        own = [
            value
            for name, value in vars(module).items()
            if inspect.isfunction(value) and value.__module__ == _MODULE and name[0] != "_"
        ]
        function: object = vars(module).get("weights", own[0] if len(own) == 1 else None)
        if not callable(function):
            raise InputError(f"{self.path}: it must define {_SIGNATURE}")
        try:
            inspect.signature(function).bind(None, None, None)
        except (TypeError, ValueError):
            raise InputError(f"{self.path}: its function must be {_SIGNATURE}") from None
        return function

    @contextlib.contextmanager
    def _guarded(self, when: str) -> Iterator[None]:
        """Keep the file's prints out of our results, and turn what it raises into one line."""
        try:
            with contextlib.redirect_stdout(sys.stderr), np.errstate(all="ignore"):
                yield
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == str(self.path)]
            place = f"{self.path}, line {lines[-1]}" if lines else str(self.path)
            raise InputError(f"{place}: {when}{type(error).__name__}: {error}") from None


def _checked(answer: object, users: int) -> NDArray[np.float64]:
    try:
        weights = np.asarray(answer)
    except (TypeError, ValueError):
        weights = np.asarray(None)
    if weights.dtype.kind not in "biuf":
        raise InputError(f"it returned {type(answer).__name__}, not {users} real numbers")
    if weights.shape != (users,):
        raise InputError(f"it returned shape {weights.shape}, not ({users},): one for each user")
    is_sound = np.isfinite(weights) & (weights >= 0)
    if not is_sound.all():
        place = int(is_sound.argmin())
        value = "NaN" if np.isnan(weights[place]) else f"{weights[place]:g}"
        raise InputError(f"weight [{place}] is {value}: weights must be finite and not negative")
    return weights.astype(np.float64)
