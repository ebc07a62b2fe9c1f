"""`bcpfs chaos`."""

import signal
import sys
from collections.abc import Callable
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bcpfs.console.output import JsonFlag, print_json
from bcpfs_ledger.errors import InputError, VerificationError

if TYPE_CHECKING:
    from bcpfs.chaos.timeline import Timeline
    from bcpfs.chaos.verdict.report import ChaosReport

Play = Callable[..., "ChaosReport"]


class Place(StrEnum):
    local = "local"
    compose = "compose"


def chaos(
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(metavar="SCENARIO...", help="A built-in scenario, or a timeline's file."),
    ] = None,
    list_them: Annotated[bool, typer.Option("--list", help="Name the built-in scenarios.")] = False,
    show: Annotated[
        bool, typer.Option("--show", help="Print the scenario's timeline, to start your own from.")
    ] = False,
    run_all: Annotated[bool, typer.Option("--all", help="Run every built-in scenario.")] = False,
    on: Annotated[
        Place, typer.Option(help="Run the nodes as processes, or as containers of $BCPFS_IMAGE.")
    ] = Place.local,
    operators: Annotated[int | None, typer.Option(help="In place of the timeline's.")] = None,
    users: Annotated[
        str | None, typer.Option(help="Per operator, or 5,10,20,40; likewise.")
    ] = None,
    slot_ms: Annotated[int | None, typer.Option(help="The length of a slot; likewise.")] = None,
    seed: Annotated[int | None, typer.Option(help="Of the fading; likewise.")] = None,
    mode: Annotated[str | None, typer.Option(help="paper, instant or steering; likewise.")] = None,
    fairness: Annotated[str | None, typer.Option(help="users or operators; likewise.")] = None,
    within_ms: Annotated[
        int | None, typer.Option(min=0, help="Fail if a recovery takes longer.")
    ] = None,
    folder: Annotated[
        Path | None, typer.Option("--dir", help="Keep the cluster's logs and disks here.")
    ] = None,
    earlier: Annotated[
        str | None,
        typer.Option(
            metavar="COMMAND",
            help="The last release's bcpfs, or on Compose its image, to upgrade from. "
            "[default: from the git history]",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Inject crashes or Byzantine operators. It starts its own cluster, and judges the outcome."""
    from bcpfs.chaos.timeline import needs_another_mode
    from bcpfs.chaos.timeline_file import built_in, load_timeline, timeline_text, with_setup
    from bcpfs_node.process.eventloop import stop_signals

    if bool(scenarios) + list_them + run_all != 1:
        raise InputError("give a scenario, or --list to see them, or --all to run them")
    names = scenarios or [
        name
        for name in built_in()
        if not (mode and any(needs_another_mode(one, mode) for one in load_timeline(name).fault))
    ]
    timelines = [
        with_setup(
            load_timeline(name),
            operators=operators,
            users=users.split(",") if users and "," in users else users,
            slot_ms=slot_ms,
            seed=seed,
            mode=mode,
            fairness=fairness,
        )
        for name in names
    ]
    # So that being terminated stops the nodes and removes their folder, as Ctrl-C does.
    for number in stop_signals():
        signal.signal(number, signal.default_int_handler)
    if show:
        if len(names) > 1:
            raise InputError("--show takes one scenario")
        print(timeline_text(names[0]), end="")
    elif list_them:
        _list(timelines, as_json)
    else:
        from bcpfs.chaos.run import run_chaos

        play = partial(run_chaos, on=on.value, within_ms=within_ms, earlier=earlier)
        if len(timelines) == 1:
            _run_one(play, timelines[0], folder, as_json)
        else:
            _run_many(play, timelines, folder, as_json)


def _list(timelines: list["Timeline"], as_json: bool) -> None:
    if as_json:
        print_json({"scenarios": [{"name": one.name, "about": one.about} for one in timelines]})
    else:
        print("\n".join(f"{one.name:<26}{one.about}" for one in timelines))


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def _run_one(play: Play, timeline: "Timeline", folder: Path | None, as_json: bool) -> None:
    from bcpfs.chaos.verdict import printing

    if as_json:
        report = play(timeline, folder=folder)
        print_json(report)
    else:
        report = play(timeline, folder=folder, narrate=_say)
        print("\n".join(printing.lines(report)))
    if not report.passed:
        raise VerificationError(report.failures[0])


def _run_many(play: Play, timelines: list["Timeline"], folder: Path | None, as_json: bool) -> None:
    from bcpfs.chaos.verdict import printing
    from bcpfs.cluster.earlier import NoHistoryError

    show = _say if as_json else lambda line: print(line, flush=True)
    reports, failed = [], []
    show(printing.SUMMARY_HEADER)
    for number, timeline in enumerate(timelines, 1):
        own = folder and folder / f"{number:02}-{Path(timeline.name).name}"
        try:
            reports.append(play(timeline, folder=own))
        except NoHistoryError as error:
            show(f"{timeline.name} is left out: {error}")
        except VerificationError as error:
            failed.append(f"{timeline.name}: {error}")
            show(failed[-1])
        else:
            failed += [f"{timeline.name}: {failure}" for failure in reports[-1].failures]
            show(printing.summary_line(reports[-1]))
    if as_json:
        print_json({"passed": not failed, "failures": failed, "runs": reports})
    if failed:
        raise VerificationError("; ".join(failed))


def register(app: typer.Typer) -> None:
    app.command()(chaos)
