"""What `bcpfs init` writes for each place where a cluster can run, and what it says of it."""

from collections.abc import Sequence
from pathlib import Path

import msgspec

from bcpfs.cluster import found, summary
from bcpfs.cluster.founding import KEYS_ARE_KEPT
from bcpfs.cluster.ports import Ports
from bcpfs.cluster.summary import Tolerance
from bcpfs.deploy import certificates, compose, kubernetes, swarm, volumes
from bcpfs.deploy.plan import Plan, draw_up, found_for_orchestrator
from bcpfs_contracts.common.genesis import GLOBAL, Genesis
from bcpfs_node.files import filling, write_atomically
from bcpfs_node.folder.layout import NodeFolder

_CHECKOUT = Path(__file__).resolve().parents[2]


class Written(msgspec.Struct):
    folder: str
    network_id: str | None
    """None if the keys are made on first start."""
    tolerates: Tolerance
    file: str | None
    """What to give the orchestrator."""


Reply = tuple[object, str]
"""For --json, and for people."""


def _written(folder: Path, genesis: Genesis, file: str | None) -> Written:
    tolerates = Tolerance.of(genesis.validators(GLOBAL))
    return Written(str(folder), genesis.network_id.hex(), tolerates, file and str(folder / file))


def for_local(folder: Path, plan: Plan, peer_port: int) -> Reply:
    ports = Ports()
    with filling(folder, KEYS_ARE_KEPT) as draft:
        found(
            draft,
            plan.blueprint,
            lambda: ports.take(range(plan.api_port, 65536)),
            lambda: ports.take(range(peer_port, 65536)),
        )
        ports.release()
        for name in plan.names if plan.tls else ():
            certificates.turn_on_tls(NodeFolder(draft / name), plan.tls_hosts)
    founded = summary.founded(folder)
    hint = "For containers, init takes --for compose, swarm or kubernetes."
    return founded, f"{summary.describe(founded)}\n{hint}"


def for_compose(folder: Path, plan: Plan, flags: Sequence[str], *, build: bool) -> Reply:
    # A trial, so that bad settings are refused now and not in a container.
    written = _written(folder, draw_up(plan)[0], compose.FILE)
    written.network_id = None
    context = str(_CHECKOUT) if build and (_CHECKOUT / "Dockerfile").is_file() else None
    with filling(folder, KEYS_ARE_KEPT) as draft:
        write_atomically(draft / compose.FILE, compose.compose_file(plan, flags, context).encode())
    return written, (
        f"{written.tolerates}.\n{'' if context else _needs_image(plan)}"
        f"Run 'docker compose up' in {folder}, and open http://127.0.0.1:{plan.api_port - 1}."
    )


def for_volumes(folder: Path, plan: Plan) -> Reply:
    genesis, line = volumes.set_up(folder, plan)
    return _written(folder, genesis, None), line


def for_swarm(folder: Path, plan: Plan) -> Reply:
    with filling(folder, KEYS_ARE_KEPT) as draft:
        written = _written(folder, found_for_orchestrator(draft, plan), swarm.FILE)
        swarm.write_stack(draft, plan)
    workers = "and each worker one with bcpfs.op1-w1=true,\n" * bool(plan.blueprint.workers)
    reach = "" if plan.tls else "\nWithout --tls, the APIs are open only inside the stack."
    return written, (
        f"{written.tolerates}.\n{_needs_image(plan)}"
        "Give each operator a host with 'docker node update --label-add bcpfs.op1=true HOST',\n"
        f"{workers}then run 'docker stack deploy -c {written.file} bcpfs'.{reach}"
    )


def for_kubernetes(folder: Path, plan: Plan) -> Reply:
    with filling(folder, KEYS_ARE_KEPT) as draft:
        written = _written(folder, found_for_orchestrator(draft, plan), kubernetes.FOLDER)
        kubernetes.write_manifests(draft, plan)
    return written, (
        f"{written.tolerates}.\n{_needs_image(plan)}"
        f"Run 'kubectl apply -n NAMESPACE -f {written.file}'. The files hold the operators' keys."
    )


def _needs_image(plan: Plan) -> str:
    return f"It needs the image that 'docker build -t {plan.image} .' makes in a clone of BC-PFS.\n"
