"""Simulations and sweeps, as `bcpfs simulate` runs them."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import msgspec
import numpy as np

from bcpfs.lab.results import SimulationResult, summarise
from bcpfs.lab.run import Run
from bcpfs.lab.workers import Progress, play_all
from bcpfs_ledger.errors import InputError
from bcpfs_radio.scenario.file import override
from bcpfs_radio.scenario.settings import Scenario
from bcpfs_radio.text import plot_path

Setting: TypeAlias = Any
"""Whatever a scenario takes for one of its keys, or the same as text."""

MAX_RUNS = 10_000

# Flags whose names differ from the scenario's keys.
_KEY_OF_FLAG = {
    "traffic": "traffic.model",
    "traffic_kbps": "traffic.rate_kbps",
    "direction": "traffic.direction",
    "stay_s": "churn.stay_s",
    "away_s": "churn.away_s",
    "trace": "traces",
    "value_column": "trace_columns.value",
    "value_unit": "trace_columns.unit",
    "time_column": "trace_columns.time",
    "time_unit": "trace_columns.time_unit",
    "user_column": "trace_columns.user",
    "operator_column": "trace_columns.operator",
    "users_axis": "trace_columns.users_axis",
}
_RUN_KEYS = ("delay_ms", "fairness_alpha", "policy")


class SweepPoint(msgspec.Struct, frozen=True):
    settings: dict[str, Setting]
    result: SimulationResult


def simulate(
    scenario: Scenario | None = None,
    *,
    baselines: bool = False,
    replications: int = 1,
    fresh_users: bool = False,
    delay_ms: float = 0.0,
    fairness_alpha: float = 1.0,
    policy: str | Path | None = None,
    grants: str | Path | None = None,
    plot: str | Path | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> SimulationResult:
    """Run pooled and isolated PF on a scenario, by default for 10,000 slots, or 2,000 of TTIs.

    `baselines` adds max-sum, max-min and round robin. `replications` redraw the fading and traffic,
    and with `fresh_users` the users too. A pooled grant, or instant mode's weights, come `delay_ms`
    after the report. `fairness_alpha` is the chain's α-fairness, where 1 is PF. `policy` names a
    Python file with a scheduler to run beside it, and `grants` a file for the first replication's.

    Steering runs for 60 s, beside roaming in holes and best signal, and `baselines` adds all
    carriers at once. Each replication is a new city. `plot` names a picture of the first.
    """
    run = Run(
        scenario or Scenario(),
        baselines=baselines,
        fresh_users=fresh_users,
        delay_ms=delay_ms,
        fairness_alpha=fairness_alpha,
        policy=_path(policy),
        grants=_path(grants),
        plot=plot_path(plot) if plot else None,
    )
    return simulate_all([run], replications, jobs, progress)[0]


def sweep(
    scenario: Scenario,
    values: Mapping[str, Sequence[Setting]],
    *,
    baselines: bool = False,
    replications: int = 1,
    fresh_users: bool = False,
    delay_ms: float = 0.0,
    fairness_alpha: float = 1.0,
    policy: str | Path | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> list[SweepPoint]:
    """Simulate every combination of `values`: any scenario key, `delay_ms`, α or `policy`."""
    keys = [key_of(written) for written in values]
    for key, choices in zip(keys, values.values(), strict=True):
        if keys.count(key) > 1:
            raise InputError(f"{key} is swept twice")
        if isinstance(choices, str) or len(choices) == 0:
            raise InputError(f"the sweep of {key} needs a list of values")
    _check_size(math.prod(map(len, values.values())), replications)
    base = Run(
        scenario,
        baselines=baselines,
        fresh_users=fresh_users,
        delay_ms=delay_ms,
        fairness_alpha=fairness_alpha,
        policy=_path(policy),
    )
    runs = [
        _changed(base, dict(zip(keys, choice, strict=True)))
        for choice in itertools.product(*values.values())
    ]
    settings = [{key: _setting(run, key) for key in keys} for run in runs]
    return list(map(SweepPoint, settings, simulate_all(runs, replications, jobs, progress)))


def simulate_all(
    runs: Sequence[Run],
    replications: int = 1,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> list[SimulationResult]:
    _check_size(len(runs), replications)
    for run in runs:
        run.scenario.check_slot()  # Now, and not when the runs before it are done.
    repeated = [
        replace(run, replication=index, grants=None, plot=None) if index else run
        for run in runs
        for index in range(replications)
    ]
    outcomes = iter(play_all(repeated, jobs, progress))
    return [summarise(run, list(itertools.islice(outcomes, replications))) for run in runs]


def _path(file: str | Path | None) -> Path | None:
    return None if file is None else Path(file)


def _check_size(points: int, replications: int) -> None:
    if replications < 1:
        raise InputError(f"replications must be 1 or more, not {replications}")
    if points * replications > MAX_RUNS:
        raise InputError(f"{points * replications:,} runs are more than the limit of {MAX_RUNS:,}")


def key_of(written: str) -> str:
    """The setting that a key or a flag names."""
    key = written.strip().lower().replace("-", "_").lstrip("_")
    return _KEY_OF_FLAG.get(key, key)


def _changed(run: Run, changes: dict[str, Setting]) -> Run:
    plain = {key: msgspec.to_builtins(value, enc_hook=_plain) for key, value in changes.items()}
    delay_ms, alpha = (_number(key, plain.pop(key, getattr(run, key))) for key in _RUN_KEYS[:2])
    policy = plain.pop("policy", run.policy)
    if isinstance(plain.get("traces"), str):
        plain["traces"] = [plain["traces"]]
    if isinstance(plain.get("traffic.model"), dict):  # A whole `Traffic`.
        plain["traffic"] = plain.pop("traffic.model")
    return replace(
        run,
        scenario=override(run.scenario, plain),
        delay_ms=delay_ms,
        fairness_alpha=alpha,
        policy=_path(policy and str(policy)),
    )


def _plain(value: object) -> object:
    """NumPy's numbers and arrays as Python's own, and paths as text."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def _number(key: str, value: Setting) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"{key} must be a number, not {value!r}") from None


def _setting(run: Run, key: str) -> Setting:
    """A swept value as the scenario understood it."""
    owner: object = run if key in _RUN_KEYS else run.scenario
    value = functools.reduce(lambda table, name: getattr(table, name, None), key.split("."), owner)
    return msgspec.json.decode(msgspec.json.encode(value, enc_hook=_plain))
