"""Timelines as TOML files. The built-in scenarios are such files too."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, get_args

import msgspec

from bcpfs.chaos.timeline import FAULTS, FORMAT, AbuseName, AttackName, Expect, Setup, Timeline
from bcpfs_ledger.choices import with_choices
from bcpfs_ledger.encoding import require_format
from bcpfs_ledger.errors import InputError
from bcpfs_radio.text import read_text
from bcpfs_radio.toml_files import load_toml, suggestion

_BUILT_IN = Path(__file__).with_name("scenarios")
_LIMIT_BYTES = 1 << 20
_WORDS = ("do", "attack", "disk", "direction", "victim")
"""The keys whose values are ours, and so are taken in any letter case."""


def built_in() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in _BUILT_IN.glob("*.toml")))


def _path_of(scenario: str | Path) -> Path:
    """The file of a built-in scenario's name, or else the user's own."""
    known = built_in()
    if isinstance(scenario, str) and scenario in known:
        return known[scenario]
    if not Path(scenario).exists():
        hint = suggestion(str(scenario), known) or "; 'bcpfs chaos --list' names them"
        raise InputError(f"{scenario} is neither a file nor a built-in scenario{hint}")
    return Path(scenario)


def timeline_text(scenario: str | Path) -> str:
    return read_text(_path_of(scenario), _LIMIT_BYTES)


def load_timeline(scenario: str | Path) -> Timeline:
    path = _path_of(scenario)
    return load_toml(path, _LIMIT_BYTES, "timeline", lambda table: _convert(table, path.stem))


def with_setup(timeline: Timeline, **changes: object) -> Timeline:
    """The same faults on another cluster. A change of None is left out."""
    table = msgspec.to_builtins(timeline)
    table["cluster"] |= {key: value for key, value in changes.items() if value is not None}
    return _convert(table, timeline.name)


def _convert(written: dict[str, Any], name: str) -> Timeline:
    table = _tidied(written, "the file")
    require_format("the timeline", table.get("format", FORMAT), FORMAT)
    _require_known(table, Timeline, "the file")
    for key, record in (("cluster", Setup), ("expect", Expect)):
        if key in table:
            table[key] = _tidied(table[key], f"[{key}]")
            _require_known(table[key], record, f"[{key}]")
    faults = table.get("fault")
    if not faults or not isinstance(faults, list | tuple):
        raise InputError("a timeline needs at least one [[fault]], in double brackets")
    table["fault"] = [_fault(fault, f"fault {n}") for n, fault in enumerate(faults, 1)]
    try:
        return msgspec.convert({"name": name, **table}, Timeline, strict=False)
    except msgspec.ValidationError as error:
        text = with_choices(error, Timeline).replace(" | null", "")
        problem, _, place = text.partition(" - at `$.")
        place = re.sub(r"fault\[(\d+)\]", lambda m: f"fault {int(m[1]) + 1}", place.rstrip("`"))
        parts = [*filter(None, place.split(".")), problem[0].lower() + problem[1:]]
        raise InputError(": ".join(parts)) from None


def _fault(written: object, where: str) -> dict[str, Any]:
    fault = _tidied(written, where)
    _require_choice(fault, "do", FAULTS, where)
    _require_known(fault, FAULTS[fault["do"]], f"{where} ({fault['do']})", also=["do"])
    if fault["do"] == "misbehave":
        _require_choice(fault, "attack", get_args(AttackName), where)
    if fault["do"] == "abuse":
        _require_choice(fault, "attack", get_args(AbuseName), where)
    who = fault.get("who")
    if isinstance(who, str | list):
        fault["who"] = [_word(one) for one in ([who] if isinstance(who, str) else who)]
    return fault


def _word(value: object) -> object:
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


def _tidied(written: object, where: str) -> dict[str, Any]:
    if not isinstance(written, dict):
        raise InputError(f"{where} must be a table, not {written!r:.40}")
    table: dict[str, Any] = {}
    for key, value in written.items():
        key = key.strip().lower().replace("-", "_")
        if key in table:
            raise InputError(f"{where} has the key {key!r} twice")
        table[key] = _word(value) if key in _WORDS else value
    return table


def _require_known(
    table: dict[str, Any], record: type[msgspec.Struct], where: str, also: Collection[str] = ()
) -> None:
    known = [*also, *record.__struct_fields__]
    for key in table:
        if key not in known:
            hint = suggestion(key, known) or f"; it takes {', '.join(known)}"
            raise InputError(f"unknown key {key!r:.40} in {where}{hint}")


def _require_choice(table: dict[str, Any], key: str, choices: Collection[str], where: str) -> None:
    value = table.get(key)
    if not isinstance(value, str) or value not in choices:
        found = "" if value is None else f", not {value!r:.40}"
        raise InputError(f"{where}: {key} must be one of {', '.join(choices)}{found}")
