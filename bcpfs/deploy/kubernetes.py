"""Kubernetes manifests: for each operator and worker, its Secret, Service and StatefulSet.

Two things keep a quorum up. One disruption budget covers all those pods, so that a drain evicts no
more than every chain can spare. And a new image restarts nothing, since StatefulSets would all roll
at once: a script deletes one operator's pods at a time.
"""

import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path

from bcpfs.deploy.plan import (
    API_PORT,
    HOME,
    NODE_COMMAND,
    PEER_PORT,
    PROVIDED,
    USER,
    WORKERS_PORT,
    Plan,
    flat_name,
    radio_files,
    secret_files,
    worker_command,
)
from bcpfs.deploy.yaml_files import Document, FileMode, Noted, as_yaml
from bcpfs_contracts.common.genesis import GLOBAL, Genesis
from bcpfs_node.files import make_folder, write_atomically
from bcpfs_node.folder.layout import NodeFolder

FOLDER = "kubernetes"
SCRIPT = "restart-in-turn.sh"

_INSTANCE = "app.kubernetes.io/instance"
_APP = {"app.kubernetes.io/name": "bcpfs"}
_SCRIPT = """\
#!/bin/sh
# Restarts one operator's pods at a time, into whatever has been applied since they started.
# It stops at the first that does not get ready. Arguments go to kubectl, such as: -n bcpfs
set -eu

await_all() {{
    for pod in {pods}; do
        tries=0
        # A pod that has just been deleted is not found at first.
        until kubectl "$@" wait --for=condition=Ready --timeout=5s "pod/$pod" >/dev/null; do
            tries=$((tries + 1))
            [ "$tries" -lt 100 ] || {{ echo "$pod is not ready: stopping here" >&2; exit 1; }}
            sleep 1
        done
    done
}}

for pods in {groups}; do
    await_all "$@"
    kubectl "$@" delete pod $pods
done
await_all "$@"
"""
_PROVIDED_MOUNT = {"name": "provided", "mountPath": PROVIDED, "readOnly": True}
_NO_LIMIT = "No CPU limit: being throttled for part of a period would cost whole slots."
_CONTAINER = {
    "imagePullPolicy": "IfNotPresent",
    "securityContext": {
        "allowPrivilegeEscalation": False,
        "readOnlyRootFilesystem": True,
        "capabilities": {"drop": ["ALL"]},
    },
    Noted("resources", _NO_LIMIT): {"requests": {"cpu": "500m", "memory": "256Mi"}},
}
_POD = {
    "automountServiceAccountToken": False,
    "enableServiceLinks": False,
    "securityContext": {
        "runAsNonRoot": True,
        **dict.fromkeys(("runAsUser", "runAsGroup", "fsGroup"), USER),
        "fsGroupChangePolicy": "OnRootMismatch",
        "seccompProfile": {"type": "RuntimeDefault"},
    },
    "topologySpreadConstraints": [
        {
            "maxSkew": 1,
            "topologyKey": "kubernetes.io/hostname",
            "whenUnsatisfiable": "ScheduleAnyway",
            "labelSelector": {"matchLabels": _APP},
        }
    ],
}


def write_manifests(folder: Path, plan: Plan) -> None:
    nodes = [NodeFolder(folder / name) for name in plan.names]
    genesis = {"genesis.json": (folder / "genesis.json").read_bytes()}
    manifests = {"genesis": [_files("ConfigMap", "genesis", genesis)]}
    manifests["budget"] = [_budget(Genesis.from_json(genesis["genesis.json"]))]
    ports = {"api": API_PORT, "peers": PEER_PORT}
    ports |= {"workers": WORKERS_PORT} if plan.blueprint.workers else {}
    for name, node in zip(plan.names, nodes, strict=True):
        secrets = {file: (node.path / file).read_bytes() for file in secret_files(node)}
        manifests[name] = [
            _files("ConfigMap", name, {"node.toml": node.config_file.read_bytes()}),
            _files("Secret", name, secrets),
            _service(name, ports),
            _stateful_set(plan, name, name, secrets, _node(plan)),
        ]
        for worker, number in plan.workers_of(name).items():
            # It gets the workers' key, and none of the operator's other secrets.
            key = {node.workers_key_file.name: node.workers_key_file.read_bytes()}
            manifests[worker] = [
                _files("Secret", worker, key),
                _service(worker, {"peers": PEER_PORT}),
                _stateful_set(plan, worker, name, key, _worker(worker, number)),
            ]
    if plan.radio:
        secrets = radio_files(nodes)
        manifests["radio"] = [_files("Secret", "radio", secrets), _radio(plan, secrets)]
    make_folder(folder / FOLDER)
    for name, documents in manifests.items():
        text = as_yaml(*documents)
        write_atomically(
            folder / FOLDER / f"{name}.yaml",
            text.encode(),
            secret=name not in ("genesis", "budget"),
        )
    groups = [" ".join(f"{one}-0" for one in (name, *plan.workers_of(name))) for name in plan.names]
    script = _SCRIPT.format(pods=" ".join(groups), groups=shlex.join(groups))
    write_atomically(folder / SCRIPT, script.encode())


def _budget(genesis: Genesis) -> Document:
    chains = map(genesis.validators, (GLOBAL, *(region.name for region in genesis.regions)))
    note = "As many operators as every chain can spare. With 0, a drain waits for you."
    spec = {
        Noted("maxUnavailable", note): min(len(one.members) - one.quorum for one in chains),
        "selector": {
            "matchLabels": _APP,
            "matchExpressions": [{"key": _INSTANCE, "operator": "NotIn", "values": ["radio"]}],
        },
    }
    return _object("policy/v1", "PodDisruptionBudget", "quorum", spec=spec)


def _labels(name: str) -> Document:
    return _APP | {_INSTANCE: name}


def _object(version: str, kind: str, name: str, **body: Document) -> Document:
    metadata = {"name": name, "labels": _labels(name)}
    return {"apiVersion": version, "kind": kind, "metadata": metadata, **body}


def _files(kind: str, name: str, files: Mapping[str, bytes]) -> Document:
    texts = {flat_name(file): data.decode().rstrip("\n") + "\n" for file, data in files.items()}
    return _object("v1", kind, name, **{"stringData" if kind == "Secret" else "data": texts})


def _service(name: str, ports: Mapping[str, int]) -> Document:
    note = "A node is ready only once it has found its peers."
    spec = {
        "clusterIP": "None",
        Noted("publishNotReadyAddresses", note): True,
        "selector": _labels(name),
        "ports": [{"name": use, "port": port} for use, port in ports.items()],
    }
    return _object("v1", "Service", name, spec=spec)


def _one_pod(
    plan: Plan, name: str, config_maps: list[str], secrets: Iterable[str], container: Document
) -> Document:
    items = [{"key": flat_name(file), "path": file} for file in secrets]
    sources: list[Document] = [{"configMap": {"name": one}} for one in config_maps]
    sources.append({"secret": {"name": name, "items": items}})
    projected = {"defaultMode": FileMode(0o440), "sources": sources}
    pod = _POD | {
        "volumes": [{"name": "provided", "projected": projected}],
        "containers": [{"name": "bcpfs", "image": plan.image, **_CONTAINER, **container}],
    }
    template = {"metadata": {"labels": _labels(name)}, "spec": pod}
    return {"replicas": 1, "selector": {"matchLabels": _labels(name)}, "template": template}


def _node(plan: Plan) -> Document:
    return {"args": NODE_COMMAND, **_probed(plan.scheme)}


def _worker(name: str, number: int) -> Document:
    return {"args": worker_command(name, number), **_probed("http")}


def _probed(scheme: str) -> Document:
    def probe(path: str, **timing: int) -> Document:
        return {"httpGet": {"path": path, "port": "api", "scheme": scheme.upper()}, **timing}

    ports = {"api": API_PORT, "peers": PEER_PORT}
    return {
        "ports": [{"name": use, "containerPort": port} for use, port in ports.items()],
        "startupProbe": probe("/healthz", periodSeconds=2, failureThreshold=150),
        "livenessProbe": probe("/healthz", timeoutSeconds=5),
        "readinessProbe": probe("/readyz", periodSeconds=5),
    }


def _stateful_set(
    plan: Plan, name: str, operator: str, secrets: Iterable[str], container: Document
) -> Document:
    mounts = [_PROVIDED_MOUNT, {"name": "node", "mountPath": HOME}]
    claim = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "20Gi"}}}
    spec = {
        "serviceName": name,
        "podManagementPolicy": "Parallel",
        Noted("updateStrategy", f"After a change, run {SCRIPT}."): {"type": "OnDelete"},
        **_one_pod(
            plan, name, ["genesis", operator], secrets, container | {"volumeMounts": mounts}
        ),
        "volumeClaimTemplates": [{"metadata": {"name": "node"}, "spec": claim}],
    }
    return _object("apps/v1", "StatefulSet", name, spec=spec)


def _radio(plan: Plan, secrets: Iterable[str]) -> Document:
    container = {"args": plan.radio_command(), "volumeMounts": [_PROVIDED_MOUNT]}
    pod = _one_pod(plan, "radio", ["genesis"], secrets, container)
    return _object("apps/v1", "Deployment", "radio", spec={"strategy": {"type": "Recreate"}, **pod})
