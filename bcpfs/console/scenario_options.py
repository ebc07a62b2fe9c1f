"""The flags that describe a scenario, shared by every command that runs one."""

import functools
import inspect
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bcpfs.console.trace_options import TRACE_FLAGS

if TYPE_CHECKING:
    from bcpfs_radio.scenario.settings import Scenario

Command = Callable[..., None]

GrantsOption = Annotated[
    Path | None,
    typer.Option("--grants", metavar="FILE", help="Write each slot's grants as a line of JSON."),
]

_CITY = "The city, for --mode steering"
_GIVEN = ("scenario", "mode")

# Under each heading of `--help`: the scenario's key, then the flag, its type, placeholder and help.
_HEADINGS: dict[str, dict[str, tuple[str, Any, str | None, str]]] = {
    "The run": {
        "file": ("--scenario", Path, "FILE", "Read settings from a TOML file; flags override it."),
        "slots": ("--slots", int, "N", "Stop after this many slots."),
        "seconds": ("--seconds", float, "S", "Stop after this many seconds' worth of slots."),
        "lockstep": ("--lockstep", bool, None, "Start each slot when the last is certified."),
        "seed": ("--seed", int, "S", "Seed of the channels and the traffic.  [default: 1]"),
    },
    "The network": {
        "mode": ("--mode", str, "MODE", "paper (default), instant, or steering: in a city."),
        "fairness": ("--fairness", str, "AMONG", "users (default), or operators: by their shares."),
        "operators": ("--operators", int, "K", "Number of operators.  [default: 4]"),
        "users": (
            "--users",
            str,
            "N[,N…]",
            "Users per operator and region, or each operator's, as 5,10,20,40.  "
            "[default: 10; if steering, 20 a cell]",
        ),
        "regions": ("--regions", int, "R", "Regions, each with its own edge chain.  [default: 1]"),
        "slot_ms": ("--slot-ms", int, "MS", "Length of a slot.  [default: 50; if steering, 250]"),
        "bandwidth_hz": (
            "--bandwidth-hz",
            int,
            "HZ",
            "Each operator's spectrum.  [default: 1000000; if steering, 20000000]",
        ),
    },
    "Scheduling": {
        "alpha_inverse": ("--alpha-inverse", int, "SLOTS", "PF's window, 1/α.  [default: 10000]"),
        "tti_ms": (
            "--tti-ms",
            float,
            "MS",
            "How often the channel is sampled and decided on.  [default: the slot; if instant, 1]",
        ),
        "csi_age_ms": (
            "--csi-age-ms",
            float,
            "MS",
            "Age of what every scheduler sees.  [default: 0]",
        ),
        "rate_model": ("--rate-model", str, "MODEL", "shannon (default), linear or cqi."),
        "cqi_table": (
            "--cqi-table",
            int,
            "N",
            "The CQI table of TS 38.214: 1, 2 or 3.  [default: 1]",
        ),
        "cqi_mapping": (
            "--cqi-mapping",
            str,
            "NAME",
            "From SNR to CQI: link (default) or capacity.",
        ),
        "profile": ("--profile", str, "NAME", "default, or solidity for the authors' arithmetic."),
    },
    "The channel": {
        "snr_range_db": (
            "--snr-range-db",
            tuple[float, float],
            "LOW HIGH",
            "Range of the users' mean SNRs.  [default: -20 -10; for cqi, 0 20]",
        ),
        "delta": (
            "--delta",
            float,
            "D",
            "Spread of a user's mean across operators.  [default: 0.1]",
        ),
        "fading": ("--fading", str, "KIND", "rayleigh (default), or none."),
        "coherence_ms": ("--coherence-ms", float, "MS", "Length of a fading block.  [default: 50]"),
        "speed_kmh": (
            "--speed-kmh",
            float,
            "V",
            "Fade continuously, as at this speed (Clarke/Jakes).",
        ),
        "carrier_ghz": ("--carrier-ghz", float, "F", "Carrier, for --speed-kmh.  [default: 2]"),
        "subbands": ("--subbands", int, "N", "Parts of each band, up to 100.  [default: 1]"),
        "delay_spread_ns": (
            "--delay-spread-ns",
            float,
            "NS",
            "RMS delay spread: more makes subbands less alike.  [default: 300]",
        ),
    },
    _CITY: {
        "sites": (
            "--sites",
            str,
            "own|shared|FILE",
            "A grid for each operator (default), one grid of shared masts, or real sites.",
        ),
        "rings": ("--rings", int, "1|2", "A grid has 7 sites (default), or 19, of three cells."),
        "load_mbps": (
            "--load-mbps",
            str,
            "X[,X…]",
            "Files offered to each cell, or to each operator's, as 30,23,15,8.  [default: 22]",
        ),
        "carriers": ("--carriers", int, "1|2", "One (default), or the home's and a second."),
    },
    "Traces": {
        "traces": ("--trace", list[str], "FILE", "Take channels from a trace. May be repeated."),
        "trace_period_ms": (
            "--trace-period-ms",
            float,
            "MS",
            "Time per row of a trace that has no times.  [default: one slot]",
        ),
        **TRACE_FLAGS,
    },
    "Traffic": {
        "traffic.model": (
            "--traffic",
            str,
            "MODEL",
            "full (buffers; default), constant or bursty.",
        ),
        "traffic.rate_kbps": (
            "--traffic-kbps",
            float,
            "RATE",
            "Each user's mean constant or bursty traffic.  [default: 10]",
        ),
        "traffic.direction": ("--direction", str, "WAY", "downlink (default), uplink or mixed."),
        "churn.stay_s": (
            "--stay-s",
            float,
            "S",
            "Users come and go, staying this long on average.",
        ),
        "churn.away_s": ("--away-s", float, "S", "Their mean absence.  [default: 20]"),
    },
}
_HEADING_OF = {key: heading for heading, flags in _HEADINGS.items() for key in flags}


def with_scenario(command: Command, *, without: Collection[str] = ()) -> Command:
    """Give a command the scenario flags in place of its parameter `scenario`.

    `without` names the scenario's keys that the command has no use for. A command with a
    parameter `mode` finds the mode on a network: it gets that flag, which a city's flags imply.
    """
    keys = {key.replace(".", "_"): key for key in _HEADING_OF if key not in without}

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        given = {key: arguments.pop(name) for name, key in keys.items()}
        if "mode" in own:
            if not given["mode"] and any(given[key] is not None for key in _HEADINGS[_CITY]):
                given["mode"] = "steering"
            arguments["mode"] = given["mode"] and given["mode"].strip().lower()
        command(scenario=_scenario(given), **arguments)

    own = inspect.signature(command).parameters
    parameters = [_parameter(name, key) for name, key in keys.items()]
    parameters += [p.replace(kind=p.KEYWORD_ONLY) for p in own.values() if p.name not in _GIVEN]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _parameter(name: str, key: str) -> inspect.Parameter:
    heading = _HEADING_OF[key]
    flag, kind, metavar, text = _HEADINGS[heading][key]
    option = typer.Option(flag, metavar=metavar, help=text, rich_help_panel=heading)
    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, keyword, default=None, annotation=annotation)


def _scenario(flags: dict[str, Any]) -> "Scenario":
    from bcpfs_ledger.errors import InputError
    from bcpfs_radio.scenario.file import load_scenario, override
    from bcpfs_radio.scenario.settings import Scenario

    given = {key: value for key, value in flags.items() if value not in (None, [], ())}
    file = given.pop("file", None)
    scenario = override(load_scenario(file, given.get("mode")) if file else Scenario(), given)
    if "traffic.rate_kbps" in given and scenario.traffic.model == "full":
        raise InputError("--traffic-kbps needs --traffic constant or --traffic bursty")
    if "delay_spread_ns" in given and scenario.subbands is None:
        raise InputError("--delay-spread-ns needs --subbands")
    if given.keys() & TRACE_FLAGS.keys() and not scenario.traces:
        raise InputError("naming a trace's columns needs --trace")
    return scenario
