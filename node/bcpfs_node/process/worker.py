"""A worker's life as a process: link to the node, serve while the link lasts, and start again.

The node starts its own as `python -m node.process.worker FOLDER NUMBER PORT LEVEL`.
"""

import asyncio
import logging
import os
import sys
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_ledger.keys import SigningKey
from bcpfs_node.api.workers.server import WorkerApi
from bcpfs_node.files import make_folder
from bcpfs_node.folder.config import split_address
from bcpfs_node.folder.layout import NodeFolder
from bcpfs_node.folder.placement import folder_id
from bcpfs_node.monitoring import logs, readiness
from bcpfs_node.process import descriptors, eventloop, lifeline
from bcpfs_node.process.probes import answering
from bcpfs_node.process.self_check import require_known_result
from bcpfs_node.process.supervisor import KEY_VARIABLE
from bcpfs_node.production.submitter import UnavailableError
from bcpfs_node.version import VERSION
from bcpfs_node.workers.admission import Application, apply
from bcpfs_node.workers.link import WorkerLink
from bcpfs_node.workers.worker import Worker

log = logging.getLogger("bcpfs_node.process.worker")

_REDIAL_S = 0.5


@dataclass(kw_only=True)
class _Setup:
    folder: NodeFolder
    number: int
    folder_id: str | None
    key: SigningKey
    main: str
    listen: str
    address: str | None
    """Where peers find it, if not on the main process's host, at the port where it listens."""
    serving: Worker | None = None
    """While the node has admitted it."""

    def hindrance(self) -> str | None:
        if (worker := self.serving) is None:
            return "it is not linked to its node"
        chains = (one for one in worker.chains.values() if one.state.key_of(worker.name))
        causes = ((chain.name, readiness.hindrance(worker, chain)) for chain in chains)
        return "; ".join(f"{name}: {cause}" for name, cause in causes if cause) or None


async def serve(
    folder: NodeFolder, number: int, listen: str, address: str, probes: str | None = None
) -> None:
    """A worker with a folder of its own."""
    stop, config = eventloop.stop_requested(), folder.config()
    if not folder.is_workers:
        raise InputError(
            f"{folder.path} is not a worker's folder: "
            "that has the node's node.toml, genesis.json and workers.key, and no keys/"
        )
    if config.workers.listen is None:
        raise InputError(f"{folder.config_file} has no [workers] listen, so the node awaits none")
    split_address(address)
    if split_address(listen)[1] == 65535:
        raise InputError(f"{listen} leaves no next port, at which the node calls a worker")
    require_known_result()
    with folder.locked():
        make_folder(folder.data)
        setup = _Setup(
            folder=folder,
            number=number,
            folder_id=folder_id(folder.data, number),
            key=folder.workers_key(),
            main=config.workers.address or config.workers.listen,
            listen=listen,
            address=address,
        )
        _prepare(setup)
        async with answering(probes, setup.hindrance) if probes else nullcontext():
            await _keep_serving(setup, stop)


async def _keep_serving(setup: _Setup, stop: asyncio.Event) -> None:
    told = None
    while not stop.is_set():
        if (cause := await _serve_one_link(setup, stop)) != told and not stop.is_set():
            log.warning("%s", told := cause)
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), _REDIAL_S)


async def _serve_as_child(folder: NodeFolder, number: int, main_port: int) -> None:
    """The node's lock on the folder is inherited. The node starts another when this one ends."""
    stop, config = eventloop.stop_requested(), folder.config()
    first_port = config.workers.first_port
    host = config.peers.listen.rpartition(":")[0]
    setup = _Setup(
        folder=folder,
        number=number,
        folder_id=None,
        key=SigningKey(bytes.fromhex(os.environ.pop(KEY_VARIABLE))),
        main=f"127.0.0.1:{main_port}",
        listen=f"{host}:{first_port + number - 1 if first_port else 0}",
        address=None,
    )
    _prepare(setup)
    log.info("%s", await _serve_one_link(setup, stop))


def _prepare(setup: _Setup) -> None:
    logs.label(node=setup.folder.config().name, worker=str(setup.number))
    descriptors.raise_limit()
    eventloop.freeze_heap()


async def _serve_one_link(setup: _Setup, stop: asyncio.Event) -> str:
    """Returns why it ended. By then no chain is open."""
    try:
        link = await WorkerLink.dial(setup.main, setup.key)
    except VerificationError:
        return f"the node at {setup.main} has another workers.key"
    except (InputError, OSError, UnicodeError) as error:
        return f"cannot reach the node at {setup.main}: {str(error) or 'no answer in time'}"
    link.other = "the node"
    worker = Worker(setup.folder, setup.number, link)
    worker.on_fault, api = stop.set, WorkerApi(worker)
    try:
        application = await _application(setup, worker, api, link)
        try:
            await link.ask(apply, application)
        except (InputError, UnavailableError) as error:
            return str(error)
        log.info("worker %d of %s serves", setup.number, worker.name)
        setup.serving = worker
        with suppress(ConnectionError):
            async with link.while_open():
                await stop.wait()
                if worker.fault is None:
                    await worker.hand_over()
        if worker.fault is not None:
            raise VerificationError(worker.fault)
        return "stopped" if stop.is_set() else "lost the node, and closed every region"
    finally:
        setup.serving = None
        await worker.stop()
        link.close()
        await api.stop()


async def _application(
    setup: _Setup, worker: Worker, api: WorkerApi, link: WorkerLink
) -> Application:
    port = await worker.start(setup.listen)
    # The node calls back at the address that it was called from.
    access = await api.start(f"{link.local_host}:{port + 1 if setup.folder_id else 0}")
    return Application(
        VERSION,
        worker.genesis.network_id,
        worker.name,
        setup.number,
        setup.folder_id,
        os.getpid(),
        setup.address or f":{port}",
        access,
    )


if __name__ == "__main__":
    lifeline.hold()
    logs.configure(sys.argv[4])
    try:
        eventloop.run(_serve_as_child(NodeFolder(Path(sys.argv[1])), *map(int, sys.argv[2:4])))
    except (InputError, VerificationError) as failure:
        log.error("%s", failure)
        sys.exit(1)
