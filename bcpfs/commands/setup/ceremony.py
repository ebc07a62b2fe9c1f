"""`bcpfs keygen`, `genesis` and `join`: the key ceremony."""

from pathlib import Path
from typing import Annotated

import typer

from bcpfs.console import founding_options as options
from bcpfs.console.output import JsonFlag, print_json
from bcpfs_contracts.common.protocol import NEWEST
from bcpfs_ledger.errors import InputError


def keygen(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    name: Annotated[str, typer.Option(help="The operator's name in the network.")],
    address: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where peers will dial it.")],
    as_json: JsonFlag = False,
) -> None:
    """Make one operator's key, and the public record to pass on."""
    from bcpfs.deploy import ceremony

    record, path = ceremony.make_key(folder, name, address), folder / ceremony.RECORD_FILE
    if as_json:
        print_json({"record": str(path), "operator": record})
    else:
        print(f"Pass on {path}, and nothing else from {folder}.")
        print(f"With the genesis file, run 'bcpfs join {folder} genesis.json'.")


def genesis(
    records: Annotated[list[Path], typer.Argument(help="Each founder's record.json.")],
    out: Annotated[Path, typer.Option(help="The file to write.")] = Path("genesis.json"),
    regions: Annotated[
        int, typer.Option(min=0, max=64, help="How many regions: r1, r2, …. --serve can add more.")
    ] = 1,
    serve: options.Serve = None,
    bandwidth_hz: options.BandwidthHz = None,
    holds: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=HZ", help="One operator's own spectrum; 0 makes it a witness."),
    ] = None,
    faults: options.Faults = None,
    mode: options.Mode = "paper",
    fairness: options.Fairness = None,
    slot_ms: options.SlotMs = None,
    lockstep: options.Lockstep = False,
    rate_model: options.RateModel = None,
    cqi_table: options.CqiTable = None,
    profile: options.Profile = "default",
    price: options.Price = None,
    credit_limit: options.CreditLimit = None,
    epoch_slots: options.EpochSlots = None,
    protocol: options.Protocol = NEWEST,
    as_json: JsonFlag = False,
) -> None:
    """Assemble a genesis file from the founders' public records."""
    from bcpfs.cluster.summary import Tolerance
    from bcpfs.deploy import ceremony
    from bcpfs_contracts.common.genesis import GLOBAL
    from bcpfs_node.files import write_atomically

    if out.exists():
        raise InputError(f"{out} exists; a genesis file is never overwritten")
    founders = [ceremony.read_record(path) for path in records]
    spectrum = {founder.name: options.spectrum_hz(bandwidth_hz, mode) for founder in founders}
    for name, hertz in options.assignments("--holds", holds).items():
        if not (hertz.isdecimal() and len(hertz) < 19):
            raise InputError(f"--holds takes a whole number of Hz, not {hertz!r}")
        spectrum[name] = int(hertz)
    made = ceremony.assemble(
        founders,
        regions={**{f"r{n}": None for n in range(1, regions + 1)}, **options.serving_of(serve)},
        bandwidth_hz=spectrum,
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
        faults=faults,
        protocol=protocol,
    )
    write_atomically(out, made.to_json())
    tolerates = Tolerance.of(made.validators(GLOBAL))
    if as_json:
        print_json(
            {"genesis": str(out), "network_id": made.network_id.hex(), "tolerates": tolerates}
        )
    else:
        print(f"{tolerates}.\nNetwork {made.network_id.hex()}\nSend {out} to every operator.")
    options.warn_of_risk(made.rules, as_json=as_json)


def join(
    folder: Annotated[Path, typer.Argument(help="A folder made by 'bcpfs keygen'.")],
    genesis_file: Annotated[Path, typer.Argument(help="The network's genesis.json.")],
    api_listen: Annotated[str, typer.Option(metavar="HOST:PORT")] = "127.0.0.1:8101",
    peer_listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="[default: the record's address]")
    ] = None,
    tls_host: Annotated[
        list[str] | None,
        typer.Option(metavar="HOST", help="Serve HTTPS, self-signed for this name or address."),
    ] = None,
    snapshot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Start from a member's 'bcpfs snapshot save'."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Make a node's folder from its key and a genesis file."""
    from bcpfs.deploy import ceremony, certificates, snapshots
    from bcpfs_node.credentials import read_genesis
    from bcpfs_node.folder.layout import NodeFolder

    network, node = read_genesis(genesis_file), NodeFolder(folder)
    certificates.check_hosts(tls_host or ())
    bundle, summary = snapshots.read(snapshot, network) if snapshot else (None, None)
    record = ceremony.join(folder, network, api_listen=api_listen, peer_listen=peer_listen)
    if bundle:
        snapshots.load(node, bundle)
    if tls_host:
        certificates.turn_on_tls(node, tls_host)
    is_founder, network_id = record in network.operators, network.network_id.hex()
    if as_json:
        print_json(
            {
                "name": record.name,
                "network_id": network_id,
                "founder": is_founder,
                "url": node.url(),
                **({"snapshot": summary} if summary else {}),
            }
        )
    else:
        print(f"Network {network_id}\nCheck with the other operators that theirs is the same.")
        if summary:
            print(f"Verified {summary.described()}")
        if not is_founder:
            print(f"{record.name} is not a founder: it takes part once a vote admits its record.")
        print(f"Start it with 'bcpfs node {folder}'. Its API will be {node.url()}.")
    if is_founder:
        options.warn_of_risk(network.rules, as_json=as_json)


def register(app: typer.Typer) -> None:
    for command in (keygen, genesis, join):
        app.command()(command)
