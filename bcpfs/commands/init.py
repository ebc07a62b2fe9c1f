"""`bcpfs init`."""

from pathlib import Path
from typing import Annotated

import typer

from bcpfs.output import JsonFlag, print_json
from ledger.errors import InputError


def init(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    operators: Annotated[int, typer.Option(help="How many operators.")] = 4,
    users: Annotated[int, typer.Option(help="Users per operator and region.")] = 10,
    regions: Annotated[int, typer.Option(help="How many regions, each an edge chain.")] = 1,
    serve: Annotated[
        list[str] | None,
        typer.Option(metavar="r2=op1,op2", help="A region that only these operators serve."),
    ] = None,
    witnesses: Annotated[int, typer.Option(help="How many operators hold no spectrum.")] = 0,
    faults: Annotated[
        int | None, typer.Option(help="Byzantine operators to allow for. [default: the most]")
    ] = None,
    slot_ms: Annotated[int, typer.Option(help="The length of a slot.")] = 50,
    lockstep: Annotated[
        bool, typer.Option("--lockstep", help="Wait for every report, not for half a slot.")
    ] = False,
    rate_model: Annotated[
        str | None, typer.Option(help="shannon (default), linear or cqi.")
    ] = None,
    profile: Annotated[str, typer.Option(help="default or solidity.")] = "default",
    bandwidth_hz: Annotated[int, typer.Option(help="Each operator's spectrum.")] = 1_000_000,
    api_port: Annotated[
        int, typer.Option(min=1, max=65535, help="The first free from here.")
    ] = 8101,
    peer_port: Annotated[int, typer.Option(min=1, max=65535, help="Likewise, for peers.")] = 7101,
    as_json: JsonFlag = False,
) -> None:
    """Make a cluster's keys, genesis file and settings."""
    import msgspec

    from bcpfs.cluster import Blueprint, found, summary
    from bcpfs.cluster.founding import deadline_ms
    from bcpfs.cluster.ports import Ports
    from contracts.genesis import Rules

    if profile == "solidity" and rate_model not in (None, "linear"):
        raise InputError(f"the solidity profile has linear rates, not {rate_model}")
    settings = {
        "slot_ms": slot_ms,
        "deadline_ms": deadline_ms(slot_ms, lockstep=lockstep),
        "rate_model": rate_model or ("linear" if profile == "solidity" else "shannon"),
        "profile": profile,
    }
    try:
        rules = msgspec.convert(settings, Rules)
    except msgspec.ValidationError as error:
        raise InputError(str(error)) from None
    subsets = (text.partition("=") for text in serve or ())
    blueprint = Blueprint(
        operators=operators,
        regions=regions,
        users=users,
        witnesses=witnesses,
        serving={region: names.split(",") for region, _, names in subsets},
        bandwidth_hz=bandwidth_hz,
        faults=faults,
        rules=rules,
    )
    ports = Ports()
    found(
        folder,
        blueprint,
        lambda: ports.take(range(api_port, 65536)),
        lambda: ports.take(range(peer_port, 65536)),
    )
    ports.release()
    founded = summary.founded(folder)
    if as_json:
        print_json(founded)
    else:
        print(summary.describe(founded))


def register(app: typer.Typer) -> None:
    app.command()(init)
