"""`bcpfs init`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from bcpfs.console import founding_options as options
from bcpfs.console.output import JsonFlag, print_json
from bcpfs_contracts.common.protocol import NEWEST
from bcpfs_ledger.errors import InputError


class Target(StrEnum):
    local = "local"
    compose = "compose"
    swarm = "swarm"
    kubernetes = "kubernetes"
    volumes = "volumes"


_ALWAYS_PASSED = ("operators", "users", "regions", "slot_ms", "mode", "fairness")
_VARIABLES = {"slot_ms": "SLOT_MS", "mode": "BCPFS_MODE", "fairness": "BCPFS_FAIRNESS"}
_NOT_PASSED = ("folder", "target", "image", "radio", "api_port", "peer_port", "as_json")


def _flags_again(context: typer.Context) -> list[str]:
    """The options that describe the network, for the container that will found it."""
    flags = []
    for option in context.command.params:
        value, flag = context.params[option.name or ""], option.opts[0]
        is_given = value is not None and value != option.default
        if option.name in _ALWAYS_PASSED or (is_given and option.name not in _NOT_PASSED):
            if option.name in _VARIABLES:
                value = f"${{{_VARIABLES[option.name]}:-{value or ''}}}"
            values = value if isinstance(value, list | tuple) else [value]
            flags += [flag if one is True else f"{flag}={one}" for one in values]
    return flags


def init(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    target: Annotated[
        Target,
        typer.Option(
            "--for",
            metavar="PLACE",
            help="Where it will run: local, compose, swarm or kubernetes.",
        ),
    ] = Target.local,
    operators: Annotated[
        int | None, typer.Option(help="How many operators. [default: 4, or as --users lists]")
    ] = None,
    users: Annotated[
        str, typer.Option(metavar="N", help="Users per operator and region, or of each: 5,10,20.")
    ] = "10",
    regions: options.Regions = 1,
    workers: options.Workers = 0,
    serve: options.Serve = None,
    witnesses: Annotated[int, typer.Option(help="How many operators hold no spectrum.")] = 0,
    faults: options.Faults = None,
    mode: options.Mode = "paper",
    fairness: options.Fairness = None,
    slot_ms: options.SlotMs = None,
    lockstep: options.Lockstep = False,
    rate_model: options.RateModel = None,
    cqi_table: options.CqiTable = None,
    profile: options.Profile = "default",
    bandwidth_hz: options.BandwidthHz = None,
    price: options.Price = None,
    credit_limit: options.CreditLimit = None,
    epoch_slots: options.EpochSlots = None,
    protocol: options.Protocol = NEWEST,
    keep_blocks: Annotated[
        int | None,
        typer.Option(
            min=0,
            help="Blocks to keep of each chain; 0 keeps all. "
            "[default: 0; in containers, 72000 of each region]",
        ),
    ] = None,
    keep_global_blocks: Annotated[
        int | None,
        typer.Option(min=0, help="Another number for the global chain, which holds the bills."),
    ] = None,
    archive: Annotated[
        bool,
        typer.Option("--archive", help="Write blocks to each node's archive/ before pruning."),
    ] = False,
    api_port: Annotated[
        int, typer.Option(min=2, max=65535, help="The first API's port on the host.")
    ] = 8101,
    peer_port: Annotated[
        int, typer.Option(min=1, max=65535, help="Likewise, for a local cluster's peers.")
    ] = 7101,
    tls: Annotated[bool, typer.Option("--tls", help="Serve HTTPS, self-signed.")] = False,
    tls_host: Annotated[
        list[str] | None,
        typer.Option(metavar="HOST", help="--tls, valid for this name or address too."),
    ] = None,
    image: Annotated[
        str | None, typer.Option(help="The containers' image. [default: bcpfs]")
    ] = None,
    radio: Annotated[bool, typer.Option(help="Whether containers include emulated O-DUs.")] = True,
    as_json: JsonFlag = False,
) -> None:
    """Make a cluster. It writes keys, genesis and settings, or files for an orchestrator."""
    from bcpfs.cluster import Blueprint
    from bcpfs.deploy import targets
    from bcpfs.deploy.plan import KEEP_BLOCKS, Plan
    from bcpfs_node.folder.config import Storage

    # Statements go with the global chain's blocks, so those are never pruned unasked.
    if keep_global_blocks is None:
        keep_global_blocks = keep_blocks or 0
    if keep_blocks is None:
        keep_blocks = 0 if target is Target.local else KEEP_BLOCKS
    if archive and not (keep_blocks or keep_global_blocks):
        raise InputError("--archive takes what is pruned, so it needs --keep-blocks")
    if target is Target.local and (image or not radio):
        raise InputError("--image and --no-radio need --for compose, swarm or kubernetes")
    counts = options.user_counts(users)
    if operators is None:
        operators = context.params["operators"] = len(counts) if isinstance(counts, list) else 4
    plan = Plan(
        blueprint=Blueprint(
            operators=operators,
            regions=regions,
            workers=workers,
            users=counts,
            witnesses=witnesses,
            serving=options.serving_of(serve),
            bandwidth_hz=options.spectrum_hz(bandwidth_hz, mode),
            faults=faults,
            protocol=protocol,
            storage=Storage(
                keep_blocks=keep_blocks,
                keep_global_blocks=keep_global_blocks,
                archive="archive" if archive else None,
            ),
            rules=options.rules_of(
                slot_ms,
                lockstep,
                rate_model,
                profile,
                mode,
                fairness,
                cqi_table=cqi_table,
                price=price,
                credit_limit=credit_limit,
                epoch_slots=epoch_slots,
            ),
        ),
        image=image or Plan.image,
        api_port=api_port,
        tls=tls or bool(tls_host),
        tls_hosts=tuple(tls_host or ()),
        radio=radio,
    )
    match target:
        case Target.local:
            record, text = targets.for_local(folder, plan, peer_port)
        case Target.compose:
            record, text = targets.for_compose(folder, plan, _flags_again(context), build=not image)
        case Target.volumes:
            record, text = targets.for_volumes(folder, plan)
        case Target.swarm:
            record, text = targets.for_swarm(folder, plan)
        case Target.kubernetes:
            record, text = targets.for_kubernetes(folder, plan)
    if as_json:
        print_json(record)
    else:
        print(text)
    if target is not Target.volumes:
        options.warn_of_risk(plan.blueprint.rules, as_json=as_json)


def register(app: typer.Typer) -> None:
    app.command()(init)
