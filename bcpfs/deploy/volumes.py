"""The Compose file's `setup` service: found the network in empty volumes, and only there."""

import shutil
from pathlib import Path

from msgspec.structs import replace

from bcpfs.deploy import provisioning
from bcpfs.deploy.plan import Plan, draw_up, make_nodes, radio_files
from bcpfs_contracts.common.genesis import Genesis
from bcpfs_ledger.errors import InputError
from bcpfs_node.files import contents, make_folder, sync_folder, write_atomically
from bcpfs_node.folder.layout import NodeFolder

_ANEW = "'docker compose down --volumes' deletes it, to start anew"


def set_up(folder: Path, plan: Plan) -> tuple[Genesis, str]:
    """Each later run hands out the current tokens again. Returns a line for the user, too."""
    nodes = [NodeFolder(folder / name) for name in plan.names]
    for reader in ("radio", "dashboard"):
        make_folder(folder / reader)
    wanted, keys = draw_up(plan)
    # No node starts while this is there, so the keys of a founding cut short were never used.
    unfinished = folder / "radio" / "founding"
    if unfinished.exists() and not any(any(node.data.glob("*.sqlite")) for node in nodes):
        for node in nodes:
            _empty(node.path)
    if not any(contents(node.path) for node in nodes):
        write_atomically(unfinished, b"")
        make_nodes(folder, plan, wanted, keys)
        unfinished.unlink()
        sync_folder(unfinished.parent)
    present = [node for node in nodes if node.config_file.exists()]
    if not present:
        raise InputError(f"the volumes hold something, but no node: {_ANEW}")
    genesis = present[0].genesis()
    if (names := [operator.name for operator in genesis.operators]) != plan.names:
        raise InputError(f"the volumes hold a network founded by {', '.join(names)}: {_ANEW}")
    _hand_out(folder, present, genesis)
    for node in present:
        _set_up_workers(folder, plan, node)
    if lost := [node.path.name for node in nodes if node not in present]:
        return genesis, f"The volume of {', '.join(lost)} holds no node: restore it from a backup."
    if genesis == wanted:
        return genesis, f"Founded network {genesis.network_id.hex()}."
    if _settings(genesis) != _settings(wanted):
        return genesis, f"Keeping the network in the volumes, which has other settings: {_ANEW}."
    return genesis, f"Keeping network {genesis.network_id.hex()}."


def _set_up_workers(folder: Path, plan: Plan, node: NodeFolder) -> None:
    """The Compose file says how many there are. With none, former ones can still hand over."""
    config = node.config()
    if not plan.blueprint.workers and config.workers.listen is None:
        return
    count = plan.blueprint.workers
    if (config.workers.count, config.workers.listen is None) != (count, False):
        pinned = {region: n for region, n in config.workers.regions.items() if n <= count}
        settings = replace(plan.workers_settings(config.name), regions=pinned)
        node.write_config(replace(config, workers=settings))
    if count:
        node.workers_key()
        make_folder(provided := folder / f"{config.name}-workers")
        provisioning.copy_shared(NodeFolder(provided), node)


def _empty(volume: Path) -> None:
    for entry in contents(volume):
        if entry.is_dir():
            shutil.rmtree(entry)
        else:
            entry.unlink()


def _settings(genesis: Genesis) -> object:
    regions = [(region.name, region.holdings, len(region.users)) for region in genesis.regions]
    return genesis.rules, genesis.faults, regions


def _hand_out(folder: Path, nodes: list[NodeFolder], genesis: Genesis) -> None:
    for name, content in {**radio_files(nodes), "genesis.json": genesis.to_json()}.items():
        write_atomically(folder / "radio" / name, content, secret=True)
    for node in nodes:
        token = node.token_path("read").read_bytes()
        write_atomically(folder / "dashboard" / f"{node.path.name}.token", token, secret=True)
