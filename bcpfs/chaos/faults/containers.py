"""The second testbed: each node in a container, on the network of a Compose project.

A node's folder on this machine is its container's volume. So orders, damage to disks and the
verdict are the same as for local processes, and only starting, stopping and linking differ. The
radio stays in our process, and reaches each API through a port published on loopback.
"""

import asyncio
import os
import socket
import time
from collections.abc import Sequence
from contextlib import AsyncExitStack

from msgspec.structs import replace

from bcpfs.chaos.faults.docker import Project, docker
from bcpfs.chaos.faults.network import PROXY, FaultyNetwork
from bcpfs.chaos.faults.testbed import RIGGED_NODE, Testbed
from bcpfs.chaos.timeline import Timeline
from bcpfs.cluster import Child, Cluster
from bcpfs.cluster.earlier import simplify_settings
from bcpfs.deploy.plan import CONFINED, HOME
from bcpfs.deploy.yaml_files import Document
from bcpfs_node.folder.config import split_address

_LINKS = "links"
"""The proxy's service."""


def _at(host: str, address: str) -> str:
    return f"{host}:{split_address(address)[1]}"


def _service(image: str, *entrypoint: str) -> Document:
    """As confined as in a deployment, but run as the user who owns the folders."""
    return CONFINED | {
        "image": image,
        "entrypoint": entrypoint,
        "command": [],
        "user": f"{os.getuid()}:{os.getgid()}",
        "security_opt": ["no-new-privileges:true"],
        # The name of a stopped service then fails at once, and is not looked up outside.
        "dns_search": ".",
        "dns_opt": ["ndots:1"],
    }


class _ContainedNetwork(FaultyNetwork):
    def __init__(self, cluster: Cluster, container: str) -> None:
        super().__init__(cluster)
        self._container = container

    def _launch(self, control: socket.socket) -> Child:
        arguments, both = ["start", "--interactive", self._container], control.fileno()
        return Child(arguments, program="docker", stdin=both, stdout=both)

    def _host_of(self, name: str | None) -> str:
        return name or _LINKS


class ComposeTestbed(Testbed):
    def __init__(
        self,
        cluster: Cluster,
        timeline: Timeline,
        earlier: str | None = None,
        *,
        project: Project,
        image: str,
    ) -> None:
        """`earlier` is an image too."""
        super().__init__(cluster, timeline, earlier)
        self._project, self._image = project, image
        self._running: dict[str, str] = {}
        """Each started node's container."""

    async def _prepare(self, stack: AsyncExitStack) -> None:
        configs = {name: self.cluster.node(name).config() for name in self.names}
        addresses = {name: _at(name, config.peers.listen) for name, config in configs.items()}
        # The image's own entry point reads no orders. Only here is it replaced by one that does.
        program = ("python", "-m", RIGGED_NODE) if self._is_rigged else ("bcpfs", "node")
        services: dict[str, Document] = {}
        for name, config in configs.items():
            folder, port = self.cluster.node(name), split_address(config.api.listen)[1]
            api = replace(config.api, listen=_at("0.0.0.0", config.api.listen))
            peers = replace(config.peers, listen=_at("0.0.0.0", addresses[name]))
            folder.write_config(replace(config, api=api, peers=replace(peers, addresses=addresses)))
            services[name] = _service(self._image, *program, HOME) | {
                "volumes": [{"type": "bind", "source": str(folder.path.resolve()), "target": HOME}],
                "ports": [f"127.0.0.1:{port}:{port}"],
                "networks": {"default": {"aliases": [name]}},
            }
            if self._earlier is not None:
                services[f"{name}-earlier"] = services[name] | {"image": self._earlier}
        services[_LINKS] = _service(self._image, "python", "-m", PROXY, "0.0.0.0")
        services[_LINKS]["stdin_open"] = True
        stack.enter_context(self._project)
        file = self.cluster.folder / "docker-compose.yml"
        await asyncio.to_thread(self._project.create, file, services)

    def _new_network(self) -> FaultyNetwork:
        return _ContainedNetwork(self.cluster, self._project.container(_LINKS))

    async def start(self, names: Sequence[str]) -> None:
        since = f"--since={time.time()}"
        for name in names:
            if name in self.outdated:
                simplify_settings(self.cluster.node(name))
            service = f"{name}-earlier" if name in self.outdated else name
            self._running[name] = self._project.container(service)
        await asyncio.gather(*(docker("start", self._running[name]) for name in names))
        for name in names:
            # It lasts as long as the container runs, and so stands for the node among the children.
            arguments = ["logs", "--follow", since, self._running[name]]
            with (self.cluster.node(name).path / "node.log").open("ab") as log:
                self.cluster.children[name] = Child(arguments, program="docker", stderr=log)

    async def _tell(self, names: Sequence[str], *command: str) -> None:
        alive = [self._running[name] for name in names if self.cluster.children[name].is_running]
        if alive:
            await docker(*command, *alive)

    async def kill(self, names: Sequence[str]) -> None:
        await self._tell(names, "kill")
        await super().kill(names)

    async def stop(self, names: Sequence[str]) -> None:
        await self._tell(names, "stop")
        await asyncio.gather(*(self.cluster.children[name].wait() for name in names))
        await super().stop(names)

    async def freeze(self, names: Sequence[str]) -> None:
        await self._tell(names, "pause")

    async def thaw(self, names: Sequence[str]) -> None:
        await self._tell(names, "unpause")
