"""Scenarios as TOML files, with the keys of `Scenario` and a table for each record in it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from bcpfs_ledger.choices import with_choices
from bcpfs_ledger.errors import InputError
from bcpfs_radio.scenario.city import GRIDS, CitySettings
from bcpfs_radio.scenario.settings import CITY_KEYS, MODE_KEYS, Churn, Scenario, Traffic
from bcpfs_radio.toml_files import load_toml, suggestion
from bcpfs_radio.trace_columns import TraceColumns

_LIMIT_BYTES = 4 << 20
_TABLES: dict[str, type[msgspec.Struct]] = {
    "traffic": Traffic,
    "churn": Churn,
    "city": CitySettings,
    "trace_columns": TraceColumns,
}
_TABLE_OF = {record: key for key, record in _TABLES.items()}
_CHOICES = (
    "rate_model",
    "profile",
    "fading",
    "model",
    "direction",
    "mode",
    "fairness",
    "cqi_mapping",
)
_ALTERNATIVES = (("snr_range_db", "mean_snr", "traces"), ("slots", "seconds"))
_LISTS = ("users", "load_mbps")


def load_scenario(path: str | Path, mode: str | None = None) -> Scenario:
    """Read a scenario file, in `mode` if given. Its traces and sites are relative to the file."""
    path = Path(path)
    scenario = load_toml(path, _LIMIT_BYTES, "scenario", lambda table: _scenario_of(table, mode))
    traces = [str(path.parent / Path(trace).expanduser()) for trace in scenario.traces]
    sites = scenario.sites
    if sites and sites not in GRIDS:
        sites = str(path.parent / Path(sites).expanduser())
    return msgspec.structs.replace(scenario, traces=tuple(traces), sites=sites)


def _scenario_of(table: dict[str, Any], mode: str | None) -> Scenario:
    if not table:
        raise InputError("the file holds no setting")
    return _convert(
        _known_keys(table, Scenario) | _known_keys({"mode": mode} if mode else {}, Scenario)
    )


def override(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """A copy with some settings changed. A key such as `traffic.model` reaches into a table."""
    settings = msgspec.to_builtins(scenario)
    for keys in _ALTERNATIVES:
        if any(key in changes for key in keys):
            settings = {key: value for key, value in settings.items() if key not in keys}
    if "mode" in changes:  # What came with the old mode goes with it.
        usual = Scenario(mode=scenario.mode)
        settings = {
            key: value
            for key, value in settings.items()
            if key not in MODE_KEYS or value != getattr(usual, key)
        }
    if "users" in changes and not isinstance(scenario.users, int | None):
        del settings["operators"]  # It came from the list that is being replaced.
    for key, value in changes.items():
        table, dot, inner = key.partition(".")
        if dot and table not in _TABLES:
            raise InputError(f"unknown key {key!r}")
        settings[table] = {**(settings.get(table) or {}), inner: value} if dot else value
    return _convert(_known_keys(settings, Scenario))


def _known_keys(table: Mapping[str, Any], record: type[msgspec.Struct]) -> dict[str, Any]:
    """Accept any letter case and the flags' hyphens; refuse a key that the record lacks."""
    settings: dict[str, Any] = {}
    for written, value in table.items():
        key = written.strip().lower().replace("-", "_")
        if record is CitySettings and key in (*CITY_KEYS, "seconds"):
            raise InputError(
                f"{key} has a flag, so it goes above [city], with the other flags' keys"
            )
        if key not in record.__struct_fields__:
            where = "" if record is Scenario else f" in [{_TABLE_OF[record]}]"
            hint = suggestion(key, record.__struct_fields__)
            raise InputError(f"unknown key {written!r}{where}{hint}")
        if key in settings:
            raise InputError(f"the key {key!r} is given twice")
        if key in _TABLES and isinstance(value, dict):
            value = _known_keys(value, _TABLES[key])
        elif key in _CHOICES and isinstance(value, str):
            value = value.strip().lower()
        elif key in _LISTS and isinstance(value, str) and "," in value:
            value = [count.strip() for count in value.split(",")]
        settings[key] = value
    return settings


def _convert(settings: dict[str, Any]) -> Scenario:
    if (settings.get("mode"), settings.get("fairness")) == ("steering", "users"):
        raise InputError("steering is always fair between operators, whose accounts set its tolls")
    try:
        return msgspec.convert(settings, Scenario, strict=False)
    except msgspec.ValidationError as error:
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        problem, _, key = with_choices(error, Scenario).partition(" - at `$.")
        problem = problem.replace(" | null", "")
        raise InputError(f"{key.rstrip('`')}: {problem[0].lower()}{problem[1:]}") from None
