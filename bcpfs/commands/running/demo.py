"""`bcpfs demo`."""

import functools
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bcpfs.console.founding_options import Workers
from bcpfs.console.output import JsonFlag, print_json
from bcpfs.console.scenario_options import GrantsOption, with_scenario
from bcpfs_ledger.errors import VerificationError

if TYPE_CHECKING:
    from bcpfs_radio.scenario.settings import Scenario


def demo(
    scenario: "Scenario",
    grants: GrantsOption = None,
    folder: Annotated[
        Path | None,
        typer.Option("--dir", metavar="DIR", help="Keep the cluster here, or resume the one here."),
    ] = None,
    link_ms: Annotated[
        float, typer.Option(min=0, metavar="MS", help="One-way delay between operators.")
    ] = 0,
    workers: Workers = 0,
    as_json: JsonFlag = False,
) -> None:
    """Run a cluster and a radio, beside isolated PF."""
    from bcpfs.demo import run
    from bcpfs.demo.foreground import Foreground
    from bcpfs.demo.phrases import counted
    from bcpfs.demo.summary import summary
    from bcpfs_radio.world import build_world

    links = None
    if link_ms:
        from bcpfs.chaos.faults.network import FaultyNetwork, Impairment

        links = functools.partial(FaultyNetwork, usual=Impairment(delay_ms=link_ms))
    world, foreground = build_world(scenario), Foreground()
    if sys.stderr.isatty():
        print(f"Starting {counted(len(world.operators), 'node')}…", file=sys.stderr)
    result = foreground.run(
        lambda: run.demo(
            world, folder=folder, grants=grants, play=foreground.play, links=links, workers=workers
        )
    )
    if as_json:
        print_json(result)
    else:
        print(summary(world, result))
    if trouble := result.disagreement():
        raise VerificationError(trouble)


def register(app: typer.Typer) -> None:
    app.command()(with_scenario(demo))
