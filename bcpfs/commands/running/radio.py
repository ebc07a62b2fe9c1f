"""`bcpfs radio`."""

import functools
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bcpfs.console.output import JsonFlag, print_json
from bcpfs.console.scenario_options import GrantsOption, with_scenario
from bcpfs_ledger.errors import InputError

if TYPE_CHECKING:
    from bcpfs_radio.scenario.settings import Scenario

_SET_BY_THE_NETWORK = (
    "operators",
    "regions",
    "slot_ms",
    "fairness",
    "rate_model",
    "profile",
    "cqi_table",
    "cqi_mapping",
    "bandwidth_hz",
    "alpha_inverse",
)


def radio(
    scenario: "Scenario",
    mode: str | None,
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="A running cluster's folder.")
    ] = None,
    operator: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Emulate only this operator of DIR. May be repeated."),
    ] = None,
    genesis: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --node, in place of DIR.")
    ] = None,
    node: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=URL", help="An operator to emulate, and its node's API."),
    ] = None,
    token_file: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=FILE", help="Its token.  [default: $BCPFS_TOKEN_NAME]"),
    ] = None,
    ca_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Certificates to trust for https.")
    ] = None,
    wait_s: Annotated[
        float, typer.Option(metavar="S", min=0, help="How long to wait for the nodes to start.")
    ] = 60,
    early_proofs: Annotated[
        bool,
        typer.Option("--early-proofs", help="Take grants a hop sooner: for distant operators."),
    ] = False,
    usage: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=FILE",
            help="In steering, write what this operator's cells measure, for your own controller.",
        ),
    ] = None,
    grants: GrantsOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Emulate the O-DUs of a running cluster until Ctrl-C."""
    from bcpfs.cluster import Cluster
    from bcpfs.demo import endpoints
    from bcpfs.demo.foreground import Foreground
    from bcpfs.demo.summary import summary
    from bcpfs_radio.live.emulator import Emulator
    from bcpfs_radio.live.own_controller import UsageLines
    from bcpfs_radio.scenario.settings import Scenario

    cluster = None
    if folder is not None and not (genesis or node or token_file or ca_file):
        cluster = Cluster(folder)
        network = cluster.genesis, endpoints.of_cluster(cluster, operator or ())
    elif genesis is not None and node and not (folder or operator):
        network = endpoints.from_flags(genesis, node, token_file or (), ca_file)
    else:
        raise InputError("give either a cluster's folder, or --genesis and each operator's --node")
    foreground = Foreground()
    with ExitStack() as stack:
        controllers = [
            UsageLines(name, stack.enter_context(path.open("ab")))
            for name, path in map(_named_file, usage or ())
        ]
        while True:
            emulator = Emulator(
                *network,
                scenario,
                grants=grants,
                wait_s=wait_s,
                stagger_regions=True,
                early_proofs=early_proofs,
                mode=mode,
                controllers=controllers,
            )
            result = foreground.run(functools.partial(foreground.play, emulator, cluster))
            # A service that was given no settings follows its network into steering, or out.
            if not emulator.left_for or mode or grants or usage or scenario != Scenario():
                break
    if as_json:
        print_json(result)
    else:
        print(summary(emulator.world, result))


def _named_file(text: str) -> tuple[str, Path]:
    name, _, path = text.partition("=")
    if not (name and path):
        raise InputError(f"--usage takes NAME=FILE, not {text!r}")
    return name, Path(path)


def register(app: typer.Typer) -> None:
    app.command()(with_scenario(radio, without=_SET_BY_THE_NETWORK))
