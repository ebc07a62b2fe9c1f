"""The Docker Swarm stack: each operator on the host labelled for it, with its own secrets."""

from pathlib import Path

from bcpfs.deploy.plan import (
    API_PORT,
    CONFINED,
    HOME,
    NODE_COMMAND,
    PROVIDED,
    USER,
    Plan,
    flat_name,
    radio_files,
    secret_files,
    worker_command,
)
from bcpfs.deploy.yaml_files import MERGE, Document, FileMode, Noted, Shared, as_yaml
from bcpfs_node.files import make_folder, write_atomically
from bcpfs_node.folder.layout import NodeFolder

FILE = "docker-stack.yml"
_HEADING = f"""\
# Made by `bcpfs init --for swarm`. Give each operator a host, then deploy:
#   docker node update --label-add bcpfs.op1=true HOST
#   docker stack deploy --compose-file {FILE} bcpfs
"""
_ONE_SIGNER = "One process for each key, ever: the old task ends before the new one starts."
_DEPLOY = Shared(
    "deploy",
    {
        Noted("replicas", _ONE_SIGNER): 1,
        "update_config": {"order": "stop-first"},
        "restart_policy": {"condition": "any", "delay": "1s"},
        "endpoint_mode": "dnsrr",
    },
)


def write_stack(folder: Path, plan: Plan) -> None:
    nodes = [NodeFolder(folder / name) for name in plan.names]
    container, operator = _templates(plan)
    services, secrets = {}, []
    for name, node in zip(plan.names, nodes, strict=True):
        services[name] = {MERGE: operator, **_placed(name, name, secret_files(node))}
        # Swarm cannot publish on loopback alone, and tokens must not cross a network in the clear.
        if plan.tls:
            port = {"target": API_PORT, "published": plan.host_port(name), "mode": "host"}
            services[name]["ports"] = [port]
        for worker, number in plan.workers_of(name).items():
            services[worker] = {MERGE: container, "command": worker_command(worker, number)}
            services[worker] |= _placed(worker, name, [node.workers_key_file.name])
        secrets += [f"{name}/{file}" for file in secret_files(node)]
    if plan.radio:
        make_folder(folder / "radio")
        for name, content in (files := radio_files(nodes)).items():
            write_atomically(folder / "radio" / name, content, secret=True)
        services["radio"] = {
            MERGE: container,
            "deploy": _DEPLOY,
            "command": plan.radio_command(),
            "configs": [_mounted("", "genesis.json")],
            "secrets": [_mounted("radio/", file) for file in files],
        }
        secrets += [f"radio/{name}" for name in files]
    configs = ["genesis.json", *(f"{name}/node.toml" for name in plan.names)]
    stack = {
        "version": "3.8",
        **{f"x-{one.anchor}": one for one in (container, operator, _DEPLOY)},
        "services": services,
        "volumes": dict.fromkeys(plan.services),
        "configs": {flat_name(file): {"file": f"./{file}"} for file in configs},
        "secrets": {flat_name(file): {"file": f"./{file}"} for file in secrets},
    }
    write_atomically(folder / FILE, (_HEADING + as_yaml(stack)).encode())


def _templates(plan: Plan) -> tuple[Shared, Shared]:
    """For every container, and for the operators' nodes."""
    note = (
        "Only services' names resolve: a stopped one fails in a second, and is not asked outside."
    )
    container = Shared("container", {"image": plan.image, **CONFINED})
    container[Noted("dns", note)] = ["127.0.0.1"]
    container["environment"] = {"RES_OPTIONS": "timeout:1 attempts:1"}
    note = "Not /readyz: Swarm hides a task from its peers until it is healthy; ready takes peers."
    operator = Shared("operator", {MERGE: container, "command": NODE_COMMAND})
    operator[Noted("healthcheck", note)] = {
        "test": ["CMD", *plan.probe("/healthz")],
        "interval": "5s",
        "timeout": "10s",
        "retries": 6,
        "start_period": "120s",
    }
    return container, operator


def _placed(service: str, operator: str, secrets: list[str]) -> Document:
    """A node or a worker: its host, its volume, and what it gets of its operator's files."""
    constraints = [f"node.labels.bcpfs.{service} == true"]
    return {
        "deploy": {MERGE: _DEPLOY, "placement": {"constraints": constraints}},
        "volumes": [f"{service}:{HOME}"],
        "configs": [_mounted("", "genesis.json"), _mounted(f"{operator}/", "node.toml")],
        "secrets": [_mounted(f"{operator}/", file) for file in secrets],
    }


def _mounted(folder: str, file: str) -> Document:
    source, target = flat_name(folder + file), f"{PROVIDED}/{file}"
    return {"source": source, "target": target, "uid": str(USER), "mode": FileMode(0o400)}
