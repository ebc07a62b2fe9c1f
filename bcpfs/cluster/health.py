"""What `bcpfs status` reports."""

from pathlib import Path

import msgspec
from rich.console import Console
from rich.table import Table

from bcpfs.cluster.local import Cluster
from bcpfs.cluster.remote import status_at
from bcpfs.text import printable
from bcpfs_contracts.common.genesis import GLOBAL, Genesis
from bcpfs_node.client import UnreachableError
from bcpfs_node.schema.core import ChainStatus, Disk, Status, WorkerStatus


class NodeHealth(msgspec.Struct):
    name: str
    url: str
    up: bool
    height: int | None = None
    """This and the next two are of its first region."""
    state_hash: str | None = None
    leader: str | None = None
    peers: dict[str, bool] = {}
    chains: list[ChainStatus] = []
    disk: Disk | None = None
    link_trouble: str | None = None
    workers: list[WorkerStatus] = []
    unavailable: dict[str, str] = {}
    version: str | None = None
    peer_versions: dict[str, str] = {}
    certificate_warning: str | None = None
    api_trouble: str | None = None
    """Why it counts as down, though something listens at its address."""


class ClusterHealth(msgspec.Struct):
    healthy: bool
    trouble: str | None
    nodes: list[NodeHealth]


async def survey(cluster: Cluster) -> ClusterHealth:
    answers = await cluster.answers()
    return _health([(name, cluster.node(name).url(), one) for name, one in answers.items()])


async def survey_at(url: str, ca_file: Path | None, genesis: Genesis | None) -> ClusterHealth:
    try:
        status = await status_at(url, ca_file, genesis)
    except UnreachableError as error:
        return ClusterHealth(healthy=False, trouble=str(error), nodes=[])
    return _health([(status.name, url, status)])


def _health(answers: list[tuple[str, str, Status | str | None]]) -> ClusterHealth:
    nodes = []
    for name, url, status in answers:
        node = NodeHealth(name, url, up=isinstance(status, Status))
        if not isinstance(status, Status):
            node.api_trouble = status
        else:
            node.certificate_warning = status.certificate_warning
            node.peers, node.chains, node.disk = status.peers, status.chains, status.disk
            node.link_trouble = status.link_trouble
            node.version, node.peer_versions = status.version, status.peer_versions
            node.workers, node.unavailable = status.workers, status.unavailable
            if edge := next((chain for chain in status.chains if chain.name != GLOBAL), None):
                node.height, node.state_hash, node.leader = (
                    edge.height,
                    edge.state_hash,
                    edge.leader,
                )
        nodes.append(node)
    trouble = _trouble(nodes)
    return ClusterHealth(trouble is None, trouble, nodes)


def _trouble(nodes: list[NodeHealth]) -> str | None:
    if not any(node.up for node in nodes):
        return next(filter(None, (node.api_trouble for node in nodes)), "no node is running")
    views = [chain for node in nodes for chain in node.chains]
    for node in nodes:
        for view in node.chains:
            if view.halt:
                return f"on {node.name}, {view.name} is {printable(view.halt)}"
    hashes: dict[tuple[str, int], str] = {}
    for view in views:
        if hashes.setdefault((view.name, view.height), view.state_hash) != view.state_hash:
            return f"nodes disagree on the state of {view.name} at height {view.height}"
        if not any(other.leader for other in views if other.name == view.name):
            needs = f"{view.name} has no leader: it needs {view.quorum} operators up and linked"
            causes = [f"{node.name}: {node.link_trouble}" for node in nodes if node.link_trouble]
            return "; ".join([needs, *causes[:1]])
    for node in nodes:
        for region, cause in node.unavailable.items():
            if not any(view.name == region for view in views):
                return f"no node runs {region}; {node.name}: {cause}"
    return None


def _role(node: NodeHealth, chain: ChainStatus) -> str:
    if chain.halt:
        return "halted"
    if chain.disk_error:
        return "disk error"
    if chain.obstacle:
        return "not signing"
    if not chain.signing:
        return "catching up" if node.name in chain.validators else "observer"
    if chain.leader is None:
        return "no leader"
    role = "leader" if chain.leader == node.name else f"follows {chain.leader}"
    return f"{role}, barred" if node.name in chain.barred else role


def show(health: ClusterHealth) -> None:
    table = Table("node", "API", "links", "chain", "height", "state", "role", box=None)
    for node in health.nodes:
        links = f"{sum(node.peers.values())}/{len(node.peers)}" if node.up else "down"
        links = "unknown" if node.api_trouble else links
        first = [node.name, node.url.partition("//")[2], links]
        for chain in node.chains:
            table.add_row(
                *first, chain.name, str(chain.height), chain.state_hash[:8], _role(node, chain)
            )
            first = ["", "", ""]
        for region in node.unavailable:
            table.add_row(*first, region, "", "", "not running", style="red")
        if not node.chains:
            table.add_row(*first, style=None if node.up else "red")
    console = Console(markup=False, highlight=False)
    if health.nodes:
        console.print(table)
    if any(node.up for node in health.nodes):
        console.print(_versions(health.nodes), soft_wrap=True)
    for node in health.nodes:
        for worker in node.workers:
            state = f"pid {worker.pid}" if worker.up else "down"
            disk = f"; {_outlook(worker.disk)}" if worker.disk else ""
            hosts = ", ".join(worker.regions) or "no region"
            console.print(
                f"{node.name}: worker {worker.number}, {state}: {hosts}{disk}", soft_wrap=True
            )
        troubles = [node.api_trouble, node.certificate_warning]
        troubles += [chain.obstacle for chain in node.chains if chain.obstacle] or [
            node.link_trouble
        ]
        troubles += [worker.trouble for worker in node.workers]
        for trouble in dict.fromkeys(filter(None, [*troubles, *node.unavailable.values()])):
            cause = printable(trouble)
            console.print(f"{node.name}: {cause}", style="red", soft_wrap=True, emoji=False)
        for chain in node.chains:
            for first_height, last_height in chain.gaps:
                gap = f"a gap in {chain.name}: it lacks blocks {first_height} to {last_height}"
                console.print(f"{node.name}: {gap}", soft_wrap=True)
        if node.disk is not None and node.disk.growth_bytes_per_day is not None:
            console.print(f"{node.name}: {_outlook(node.disk)}", soft_wrap=True)


def _versions(nodes: list[NodeHealth]) -> str:
    releases = {name: one for node in nodes for name, one in node.peer_versions.items()}
    releases |= {node.name: node.version for node in nodes if node.version}
    views = sorted((chain.protocol, chain.name) for node in nodes for chain in node.chains)
    protocols = {name: str(protocol) for protocol, name in views}
    return f"Release {_grouped(releases)}. Protocol version {_grouped(protocols)}."


def _grouped(versions: dict[str, str]) -> str:
    names: dict[str, list[str]] = {}
    for name in sorted(versions):
        names.setdefault(versions[name], []).append(name)
    return "; ".join(f"{version} on {', '.join(some)}" for version, some in sorted(names.items()))


def _outlook(disk: Disk) -> str:
    used = f"{disk.used_bytes / 1e6:,.0f} MB used, {disk.free_bytes / 1e9:,.1f} GB free"
    if not disk.growth_bytes_per_day:
        return f"{used}, not growing"
    rate = f"{disk.growth_bytes_per_day / 1e9:,.2f} GB a day"
    return f"{used}: {disk.days_left:,.1f} days of disk left at {rate}"
