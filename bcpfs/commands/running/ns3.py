"""`bcpfs ns3`."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bcpfs.console.output import JsonFlag, print_json
from bcpfs_ledger.errors import InputError

if TYPE_CHECKING:
    from bcpfs.ns3.results import Ns3Result

_PLOTS = (".png", ".svg", ".pdf")


def _option(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text)


def ns3(
    operators: Annotated[int | None, _option("K", "Operators.  [default: 4]")] = None,
    users: Annotated[
        str | None, _option("N[,N…]", "Of every operator, or each.  [default: 3; steering: 60]")
    ] = None,
    seconds: Annotated[
        float | None, _option("S", "Simulated time.  [default: 5; steering: 9]")
    ] = None,
    seed: Annotated[int, _option("S", "Seed of places, fading, traffic and errors.")] = 1,
    speed_kmh: Annotated[float, _option("V", "The users' speed, which sets the Doppler.")] = 3,
    fading: Annotated[str, _option("KIND", "flat, or selective: epa, eva or etu.")] = "eva",
    radius_m: Annotated[float, _option("M", "Users stand this near their home's site.")] = 1000,
    site_distance_m: Annotated[float, _option("M", "Between neighbouring sites.")] = 0,
    traffic_kbps: Annotated[
        float | None, _option("RATE", "Each user's Poisson traffic.  [default: full buffers]")
    ] = None,
    mode: Annotated[str, _option("MODE", "instant, paper or steering.", "--mode")] = "instant",
    fairness: Annotated[str, _option("AMONG", "users, or operators: by their shares.")] = "users",
    slot_ms: Annotated[
        int | None, _option("MS", "The chain's slot.  [default: 50; steering: 250]")
    ] = None,
    delay_ms: Annotated[int, _option("MS", "The chain's delay, in simulated time.")] = 15,
    alpha_inverse: Annotated[int, _option("SLOTS", "PF's window, in every column.")] = 40,
    cqi_period_ms: Annotated[
        int | None, _option("MS", "Between a handset's reports.  [default: 2; steering: 20]")
    ] = None,
    sites: Annotated[str, _option("KIND", "In steering: own, or shared masts.")] = "own",
    load_mbps: Annotated[
        str | None, _option("X[,X…]", "In steering: files offered to a cell.  [default: 2.2]")
    ] = None,
    policy: Annotated[Path | None, _option("FILE", "Also run the scheduler in this file.")] = None,
    folder: Annotated[Path | None, _option("DIR", "Keep the cluster here.", "--dir")] = None,
    csv: Annotated[Path | None, _option("FILE", "Write each user's figures as CSV.")] = None,
    plot: Annotated[Path | None, _option("FILE", "Draw them, as .png, .svg or .pdf.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run ns-3's LTE cells under a cluster, beside ns-3's own PF."""
    from bcpfs.lab.policy import PolicyFile
    from bcpfs.lab.terminal import progress_bar
    from bcpfs.ns3 import output
    from bcpfs.ns3.compiler import compiled_program
    from bcpfs.ns3.run import compare
    from bcpfs.ns3.settings import Ns3Scenario
    from bcpfs_node.process import eventloop

    counts, loads = _each("--users", users, int), _each("--load-mbps", load_mbps, float)
    if operators is None:
        operators = next((len(each) for each in (counts, loads) if isinstance(each, list)), None)
    settings = {
        "operators": operators,
        "users": counts,
        "seconds": seconds,
        "seed": seed,
        "speed_kmh": speed_kmh,
        "fading": fading.lower(),
        "radius_m": radius_m,
        "site_distance_m": site_distance_m,
        "traffic_kbps": traffic_kbps,
        "mode": mode.lower(),
        "fairness": fairness.lower(),
        "slot_ms": slot_ms,
        "delay_ms": delay_ms,
        "alpha_inverse": alpha_inverse,
        "cqi_period_ms": cqi_period_ms,
        "sites": sites.lower(),
        "load_mbps": loads,
    }
    given = {name: value for name, value in settings.items() if value is not None}
    scenario = Ns3Scenario(**given)  # type: ignore[arg-type]  # It checks its words.
    if plot and plot.suffix.lower() not in _PLOTS:
        raise InputError(f"--plot takes a file that ends in {', '.join(_PLOTS)}, not {plot}")
    for path in filter(None, (csv, plot)):
        _check_writable(path, folder, policy)
    loaded = PolicyFile(policy) if policy else None

    async def run() -> "Ns3Result":
        program = await compiled_program(
            lambda: print("Compiling for ns-3, once…", file=sys.stderr)
        )
        with progress_bar("Simulating") as progress:
            return await compare(program, scenario, folder, loaded, progress)

    result = eventloop.run_interruptibly(run())
    for note in result.notes:
        print(note, file=sys.stderr)
    if as_json:
        print_json(result)
    else:
        output.print_result(result)
    if csv:
        output.save_csv(result, csv)
    if plot:
        output.save_plot(result, plot)


def _each(flag: str, text: str | None, kind: type[float]) -> float | list[float] | None:
    if text is None:
        return None
    try:
        values = [kind(value) for value in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} takes a number, or one for each operator, not {text!r}") from None
    return values if len(values) > 1 else values[0]


def _check_writable(path: Path, folder: Path | None, policy: Path | None) -> None:
    """Now, and not after minutes of simulation. The cluster's folder has yet to be made."""
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a file")
    if policy and path.resolve() == policy.resolve():
        raise InputError(f"{path} is the policy, and would be overwritten")
    is_writable = path.parent.is_dir() and os.access(path.parent, os.W_OK)
    if not is_writable and path.parent != folder:
        raise InputError(f"{path.parent} is not a folder that can be written to")


def register(app: typer.Typer) -> None:
    app.command()(ns3)
