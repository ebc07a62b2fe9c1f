"""`bcpfs bench`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bcpfs.console.founding_options import Workers
from bcpfs.console.output import JsonFlag, print_json
from bcpfs.console.scenario_options import with_scenario

if TYPE_CHECKING:
    from bcpfs_radio.scenario.settings import Scenario


def bench(
    scenario: "Scenario",
    warm_up: Annotated[
        int, typer.Option(min=0, metavar="SLOTS", help="Slots to run before measuring.")
    ] = 20,
    link_ms: Annotated[
        float, typer.Option(min=0, metavar="MS", help="One-way delay between operators.")
    ] = 0,
    epoch_slots: Annotated[
        int, typer.Option(min=1, max=1000, metavar="N", help="Slots between settlements.")
    ] = 100,
    kill_leader: Annotated[
        bool, typer.Option("--kill-leader", help="kill -9 it a third of the way in.")
    ] = False,
    etcd: Annotated[bool, typer.Option(help="Measure etcd too, if it is installed.")] = True,
    disk: Annotated[
        Path | None,
        typer.Option(exists=True, file_okay=False, metavar="DIR", help="Measure this disk."),
    ] = None,
    workers: Workers = 0,
    counts: Annotated[
        bool, typer.Option("--counts", help="Count a block's calls by package, in place of timing.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Measure latency, its stages and its cost, beside etcd. 400 slots by default."""
    from bcpfs.bench import run
    from bcpfs.bench.counts import count
    from bcpfs.bench.summary import counts_summary, summary
    from bcpfs_ledger.errors import InputError
    from bcpfs_node.process import eventloop

    if counts:
        if link_ms or kill_leader or workers:
            raise InputError("--counts takes no --link-ms, --kill-leader or --workers")
        counted = eventloop.run_interruptibly(count(scenario))
        if as_json:
            print_json(counted)
        else:
            print(counts_summary(counted))
        return
    setup = run.BenchSetup(
        warm_up_slots=warm_up,
        link_ms=link_ms,
        epoch_slots=epoch_slots,
        kill_leader=kill_leader,
        with_etcd=etcd,
        folder=disk,
        workers=workers,
    )
    result = eventloop.run_interruptibly(run.bench(scenario, setup))
    if as_json:
        print_json(result)
    else:
        print(summary(result))


def register(app: typer.Typer) -> None:
    app.command()(with_scenario(bench))
