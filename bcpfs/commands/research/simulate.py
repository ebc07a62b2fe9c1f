"""`bcpfs simulate`: a scenario's results without processes."""

import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from bcpfs.console.output import JsonFlag, print_json
from bcpfs.console.scenario_options import GrantsOption, with_scenario
from bcpfs.text import printable
from bcpfs_ledger.errors import InputError

if TYPE_CHECKING:
    from bcpfs_radio.scenario.settings import Scenario

_FILE_KEYS = ("traces", "policy", "sites")


def _written(text: str) -> object:
    return typer.Option(metavar="FILE", help=text, rich_help_panel="Files to write")


def register(app: typer.Typer) -> None:
    app.command("simulate")(with_scenario(simulate))


def simulate(
    scenario: "Scenario",
    grants: GrantsOption = None,
    baselines: Annotated[
        bool,
        typer.Option(
            "--baselines",
            help="Add max-sum, max-min and round robin; in a city, all carriers at once.",
        ),
    ] = False,
    replications: Annotated[
        int, typer.Option(metavar="R", help="Repeat on new fading, for confidence intervals.")
    ] = 1,
    fresh_users: Annotated[
        bool, typer.Option("--fresh-users", help="Draw new users too in each replication.")
    ] = False,
    delay_ms: Annotated[
        float, typer.Option(metavar="MS", help="Grants or weights come this long after a report.")
    ] = 0.0,
    fairness_alpha: Annotated[
        float,
        typer.Option(metavar="A", help="From 0.1, nearly max-sum, to 10, nearly max-min; 1 is PF."),
    ] = 1.0,
    policy: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Run this Python file's scheduler beside PF."),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="Try each value of any setting, as in delta=0,0.1, operators=2..5 or "
            "snr-range-db=-20:-10,0:25. May be repeated.",
        ),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="J", help="Processes.  [default: one per core]")
    ] = None,
    csv: Annotated[Path | None, _written("A row for each scheduler.")] = None,
    users_csv: Annotated[Path | None, _written("A row for each scheduler and user.")] = None,
    plot: Annotated[Path | None, _written("A picture of the city and its speeds.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the contracts without processes, for 10,000 slots, 2,000 by TTI, or a city's 60 s."""
    from bcpfs.lab import city_tables, simulation, tables
    from bcpfs.lab.terminal import progress_bar

    if sweep and (grants or plot):
        flag = "--grants" if grants else "--plot"
        raise InputError(f"{flag} records one run, so it can't go with --sweep")
    values = _sweep_values(sweep or [], simulation.MAX_RUNS)
    outputs = [path for path in (grants, csv, users_csv, plot) if path]
    inputs: list[object] = [*scenario.traces, *filter(None, [policy, scenario.sites])]
    for key, choices in values.items():
        if simulation.key_of(key) in _FILE_KEYS:
            inputs += [
                file for one in choices for file in (one if isinstance(one, list) else [one])
            ]
    _check_outputs(outputs, list(map(str, inputs)))
    with progress_bar("Simulating") as progress:
        if values:
            points = simulation.sweep(
                scenario,
                values,
                baselines=baselines,
                replications=replications,
                fresh_users=fresh_users,
                delay_ms=delay_ms,
                fairness_alpha=fairness_alpha,
                policy=policy,
                jobs=jobs,
                progress=progress,
            )
        else:
            result = simulation.simulate(
                scenario,
                baselines=baselines,
                replications=replications,
                fresh_users=fresh_users,
                delay_ms=delay_ms,
                fairness_alpha=fairness_alpha,
                policy=policy,
                grants=grants,
                plot=plot,
                jobs=jobs,
                progress=progress,
            )
            points = [simulation.SweepPoint({}, result)]

    for note in dict.fromkeys(note for point in points for note in point.result.notes):
        print(printable(note), file=sys.stderr)
    if csv:
        tables.write_csv(csv, tables.summary_rows(points))
    if users_csv:
        tables.write_csv(users_csv, tables.user_rows(points))
    carried = None
    if list(points[0].settings) == ["load_mbps"] and any(p.result.p5_gain for p in points):
        carried = city_tables.carried_mbps([p.result for p in points], scenario.city.target_p5_mbps)
    if as_json:
        print_json(
            {"sweep": points} | ({"carried": carried} if carried else {}) if values else result
        )
    elif values:
        tables.print_sweep(points)
        if carried:
            city_tables.print_carried(carried)
    else:
        tables.print_result(result)


def _sweep_values(sweeps: Sequence[str], limit: int) -> dict[str, list[object]]:
    values: dict[str, list[object]] = {}
    for text in sweeps:
        key, _, listed = text.partition("=")
        parts = _parts(listed)
        if not key.strip() or not all(parts):
            raise InputError(f"--sweep takes KEY=VALUES, such as users=5,10,20, not {text!r}")
        if key in values:
            raise InputError(f"{key} is swept twice")
        values[key] = []
        for part in parts:
            if not re.fullmatch(r"[-\d.]*\.\.[-\d.]*", part):
                values[key].append(_value(part))
                continue
            ends = re.fullmatch(r"(\d{1,18})\.\.(\d{1,18})", part)
            span = range(int(ends[1]), int(ends[2]) + 1) if ends else range(0)
            if not 1 <= len(span) <= limit:
                raise InputError(f"{part!r} is not a rising range of up to {limit:,} whole numbers")
            values[key] += map(str, span)
    return values


def _parts(listed: str) -> list[str]:
    """Split at the commas that stand outside all brackets."""
    parts, depth = [""], 0
    for character in listed:
        depth += (character in "[{") - (character in "]}")
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def _value(part: str) -> object:
    """Numbers with colons between are a list. Any other list, a table or `null` is JSON."""
    if re.fullmatch(r"[-\d.]+(:[-\d.]+)+", part):
        return part.split(":")
    if part[0] not in "[{" and part != "null":
        return part
    try:
        return msgspec.json.decode(part)
    except (msgspec.DecodeError, RecursionError):
        raise InputError(f"in --sweep, {part!r:.70} is not JSON") from None


def _check_outputs(paths: Sequence[Path], inputs: Sequence[str | Path]) -> None:
    """Refuse now what would otherwise lose a long run's results, or one of its inputs."""
    taken = {Path(file).resolve() for file in inputs}
    for path in paths:
        if path.resolve() in taken:
            raise InputError(f"{path} is already a trace, the sites, the policy or another output")
        taken.add(path.resolve())
        if path.is_dir():
            raise InputError(f"{path} is a folder, not a file")
        if not path.parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}")
