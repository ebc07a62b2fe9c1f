"""What the files for Compose, Swarm and Kubernetes have in common."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from bcpfs.cluster.founding import Blueprint, genesis_of
from bcpfs.deploy import certificates
from bcpfs_contracts.common.genesis import Genesis
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.keys import SigningKey
from bcpfs_node.folder.config import Api, Config, Peers, Workers
from bcpfs_node.folder.layout import NodeFolder

API_PORT, PEER_PORT = 8101, 7101
"""Inside every operator's container."""
WORKERS_PORT = 7201
"""Where an operator's workers call it."""
USER = 10001
HOME = "/node"
"""The node's folder, on its own volume."""
PROVIDED = "/run/bcpfs"
"""Where an orchestrator mounts settings and secrets."""
KEEP_BLOCKS = 72_000
"""An hour of 50 ms slots. Containers restart by themselves, and would fill any disk in days."""
NODE_COMMAND = ["node", HOME, "--provision", PROVIDED]
CONFINED = {
    "init": True,
    "read_only": True,
    "cap_drop": ["ALL"],
    "logging": {"driver": "json-file", "options": {"max-size": "10m", "max-file": "3"}},
}
"""Every container, for Compose and Swarm."""

_IMAGE = re.compile(r"[A-Za-z0-9][A-Za-z0-9_./:@-]{0,254}")
_MAX_GENESIS_BYTES = 200_000
"""Kubernetes keeps an applied object in an annotation of at most 256 KiB."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    blueprint: Blueprint
    image: str = "bcpfs"
    api_port: int = API_PORT
    """The first operator's, on the host. The others follow it."""
    tls: bool = False
    tls_hosts: tuple[str, ...] = ()
    radio: bool = True

    def __post_init__(self) -> None:
        if not _IMAGE.fullmatch(self.image):
            raise InputError(f"{self.image!r} is not an image's name")
        if not 1 < self.api_port <= 65536 - len(self.names):
            raise InputError(f"there is no room for {len(self.names)} APIs at {self.api_port}")
        certificates.check_hosts(self.tls_hosts)

    @property
    def names(self) -> list[str]:
        return self.blueprint.names

    @property
    def scheme(self) -> str:
        return "https" if self.tls else "http"

    def host_port(self, name: str) -> int:
        return self.api_port + self.names.index(name)

    def workers_of(self, name: str) -> dict[str, int]:
        """The name of each one's service, with its number."""
        return {f"{name}-w{number}": number for number in range(1, self.blueprint.workers + 1)}

    @property
    def services(self) -> list[str]:
        """Those with a folder: the operators and their workers."""
        return [service for name in self.names for service in (name, *self.workers_of(name))]

    def workers_settings(self, name: str) -> Workers:
        listen, address = f"0.0.0.0:{WORKERS_PORT}", f"{name}:{WORKERS_PORT}"
        return Workers(count=self.blueprint.workers, listen=listen, address=address)

    def probe(self, path: str) -> list[str]:
        url = f"{self.scheme}://127.0.0.1:{API_PORT}{path}"
        return ["python", "-m", "bcpfs.deploy.probe", url]

    def radio_command(self) -> list[str]:
        """Given `radio_files` in `PROVIDED`."""
        command = ["radio", f"--genesis={PROVIDED}/genesis.json", "--wait-s=600"]
        command += [f"--ca-file={PROVIDED}/ca.pem"] * self.tls
        for name in self.names:
            command.append(f"--node={name}={self.scheme}://{name}:{API_PORT}")
            command.append(f"--token-file={name}={PROVIDED}/{name}.token")
        return command


def worker_command(service: str, number: int) -> list[str]:
    flags = [f"--address={service}:{PEER_PORT}", f"--listen=0.0.0.0:{PEER_PORT}"]
    flags += [f"--probes=0.0.0.0:{API_PORT}"]
    return ["worker", HOME, str(number), *flags, f"--provision={PROVIDED}"]


def draw_up(plan: Plan) -> tuple[Genesis, dict[str, SigningKey]]:
    """New keys, and a genesis in which operators find each other by their services' names."""
    keys = {name: SigningKey.generate() for name in plan.names}
    return genesis_of(plan.blueprint, keys, {name: f"{name}:{PEER_PORT}" for name in keys}), keys


def make_nodes(folder: Path, plan: Plan, genesis: Genesis, keys: Mapping[str, SigningKey]) -> None:
    for name, key in keys.items():
        config = Config(
            name=name,
            api=Api(listen=f"0.0.0.0:{API_PORT}", tls=plan.tls),
            peers=Peers(listen=f"0.0.0.0:{PEER_PORT}"),
            consensus=plan.blueprint.consensus,
            storage=plan.blueprint.storage,
            workers=plan.workers_settings(name) if plan.blueprint.workers else Workers(),
        )
        node = NodeFolder(folder / name)
        node.create(config, genesis, key)
        if plan.tls:
            certificates.self_sign(node, [name, *plan.tls_hosts])


def found_for_orchestrator(folder: Path, plan: Plan) -> Genesis:
    """Write a folder for each operator, from which its container is provisioned."""
    genesis, keys = draw_up(plan)
    if len(genesis.to_json()) > _MAX_GENESIS_BYTES:
        raise InputError(
            f"with so many users genesis is over {_MAX_GENESIS_BYTES} bytes, too large for an "
            "orchestrator to hand out: give --users 0, and register them through the API"
        )
    make_nodes(folder, plan, genesis, keys)
    for name in keys:
        # The signing happens elsewhere, so these folders cannot vouch that there was none.
        NodeFolder(folder / name).mark_used()
    (folder / "genesis.json").write_bytes(genesis.to_json())
    return genesis


def secret_files(node: NodeFolder) -> list[str]:
    """Relative to the node's folder."""
    patterns = ("keys/*", "tokens/*", "tls/*", node.workers_key_file.name)
    found = (path for pattern in patterns for path in node.path.glob(pattern))
    return sorted(path.relative_to(node.path).as_posix() for path in found)


def radio_files(nodes: Sequence[NodeFolder]) -> dict[str, bytes]:
    """All that the emulated radio gets: no key, and no token but the O-DUs'."""
    files = {f"{node.path.name}.token": node.token_path("odu").read_bytes() for node in nodes}
    if trusted := [path.read_bytes() for node in nodes if (path := node.ca_file())]:
        files["ca.pem"] = b"".join(trusted)
    return files


def flat_name(file: str) -> str:
    """What an orchestrator calls a file that it hands out."""
    return file.replace("/", "-")
