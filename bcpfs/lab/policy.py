"""A researcher's own scheduler: one function in a file, from the users' state to their weights.

    weights(average_bps, queue_bits, homes) -> one weight for each user

It is called once a slot, and each channel then serves the highest rate × weight, so PF is
`1 / average_bps`. The file runs in the process of `simulate` or `ns3`. No node ever loads it.
"""

import contextlib
import inspect
import sys
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bcpfs_contracts.arithmetic.logarithm import Flags, Ints
from bcpfs_contracts.common.genesis import Rules
from bcpfs_contracts.edge_chain.choice import Ranking, choose
from bcpfs_contracts.edge_chain.instant.commitment import backlog_bps
from bcpfs_contracts.edge_chain.scheduling import E8_PER_BPS, FULLY_GATHERED, Averages
from bcpfs_contracts.edge_chain.weighting import credited, estimated_bps
from bcpfs_ledger.errors import InputError
from bcpfs_radio.engine.air import Air, Queued
from bcpfs_radio.engine.odus import play_ttis
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.ttis import Rates
from bcpfs_radio.world import RegionModel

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


class PolicyRunner:
    """O-DUs on a policy's weights, which see the averages that the chain's would, and as late.

    Those are frozen while a user is idle. In instant mode they start as a typical user's, and are
    `lag_slots` old. In the paper's mode they start from zero, and it is the grant that is late.
    """

    def __init__(
        self, policy: PolicyFile | None, rules: Rules, homes: Ints, ttis: int, lag_slots: int
    ) -> None:
        """With no `policy` it is isolated PF: each user is ranked among its own operator's."""
        self._policy, self._rules, self._homes, self._ttis = policy, rules, homes, ttis
        self._has_data: Flags = np.zeros(len(homes), bool)
        start = (Averages.zeros(len(homes)), self._has_data.copy())
        self._ends = deque([start], lag_slots if rules.mode == "instant" else 1)

    def begin_slot(self, slot: int, present: Flags, queue_bits: Ints | None) -> None:
        self._has_data = present.copy() if queue_bits is None else queue_bits > 0
        if queue_bits is None and not present.all():
            queue_bits = np.where(present, np.iinfo(np.int64).max, 0)
        (averages, active), alpha_inverse = self._ends[0], self._rules.alpha_inverse
        if self._policy is None:
            weights = np.zeros(len(present))
            for own in self._homes == np.unique(self._homes)[:, None]:
                average_bps = estimated_bps(averages, active & own, alpha_inverse)
                weights[own] = 1 / np.maximum(average_bps[own], 1)
        else:
            weights = self._policy.weights(slot, self._average_bps(), queue_bits, self._homes)
        weights *= present
        # The rule is the same with real weights. Scaled down, none can overflow a priority.
        self._ranking = Ranking(cast(Ints, weights / (weights.max() or 1)))

    def _average_bps(self) -> ArrayLike:
        averages, active = self._ends[0]
        if self._rules.mode == "instant":
            return estimated_bps(averages, active, self._rules.alpha_inverse)
        gathered = np.maximum(averages.gathered, 1) / FULLY_GATHERED
        return averages.throughput / E8_PER_BPS / gathered

    def grant(self, rates_bps: Ints, wanted_bps: Ints | None) -> Ints:
        """The paper's mode: from whole bands' rates [cells, users], each cell's user, or -1."""
        return choose(rates_bps, self._ranking, wanted_bps)[0]

    def decide(self, cell: int, rates_bps: Rates, backlog_bits: Ints | None) -> Ints:
        wanted_bps = None
        if backlog_bits is not None:
            self._has_data |= backlog_bits > 0
            wanted_bps = backlog_bps(backlog_bits, self._ttis, self._rules.slot_ms)
        users, _ = choose(rates_bps.reshape(-1, rates_bps.shape[2]), self._ranking, wanted_bps)
        return users.reshape(rates_bps.shape[:2])

    def end_slot(self, served_bps: Ints) -> None:
        """`served_bps` is each user's mean in the slot."""
        received = {user: bps for user, bps in enumerate(served_bps.tolist()) if bps}
        alpha_inverse, active = self._rules.alpha_inverse, self._has_data
        averages = credited(self._ends[-1][0], received, active, alpha_inverse, 1, 1)
        self._ends.append((averages, active))


class PolicyPool(Queued):
    """A policy on all the cells of our own radio."""

    def __init__(self, region: RegionModel, policy: PolicyFile, lag_slots: int) -> None:
        super().__init__(region)
        scenario = region.scenario
        rules = Rules(
            slot_ms=scenario.slot_ms, alpha_inverse=scenario.alpha_inverse, mode=scenario.mode
        )
        self._runner = PolicyRunner(policy, rules, region.home, scenario.ttis, lag_slots)

    def play(self, air: Air) -> Floats:
        scenario, buffers, runner = self.region.scenario, self.buffers, self._runner
        runner.begin_slot(air.slot, air.present, None if buffers.full else buffers.known_bits())
        if scenario.mode == "instant":
            bits = play_ttis(air, buffers, runner).bits
            served_bps: Floats = bits.sum(axis=0) * (1000 / scenario.slot_ms)
        else:
            users = runner.grant(air.reported_bps, self.backlog_bps)
            served_bps = air.by_user(users, air.serve(users, buffers, air.radio.delay_ms))
        runner.end_slot(np.rint(served_bps).astype(np.int64))
        return served_bps
