"""Kubernetes manifests: for each operator and worker, its Secret, Service and StatefulSet."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from bcpfs.deploy.plan import (
    API_PORT,
    HOME,
    PEER_PORT,
    PROVIDED,
    USER,
    WORKERS_PORT,
    Plan,
    lines,
    listed,
    quoted,
    radio_files,
    secret_files,
    worker_command,
)
from bcpfs_node.files import make_folder, write_atomically
from bcpfs_node.folder.layout import NodeFolder

FOLDER = "kubernetes"


def write_manifests(folder: Path, plan: Plan) -> None:
    nodes = [NodeFolder(folder / name) for name in plan.names]
    genesis = {"genesis.json": (folder / "genesis.json").read_bytes()}
    manifests = {"genesis": [_files("ConfigMap", "genesis", genesis)]}
    ports = {"api": API_PORT, "peers": PEER_PORT}
    ports |= {"workers": WORKERS_PORT} if plan.blueprint.workers else {}
    for node in nodes:
        name = node.path.name
        secrets = {file: (node.path / file).read_bytes() for file in secret_files(node)}
        manifests[name] = [
            _files("ConfigMap", name, {"node.toml": node.config_file.read_bytes()}),
            _files("Secret", name, secrets),
            _service(name, ports),
            _stateful_set(name, _pod(plan, name, ["genesis", name], secrets), _node(plan)),
        ]
        for worker, number in plan.workers_of(name).items():
            manifests[worker] = _worker(plan, node, worker, number)
    if plan.radio:
        secrets = radio_files(nodes)
        manifests["radio"] = [_files("Secret", "radio", secrets), _radio(plan, secrets)]
    make_folder(folder / FOLDER)
    for name, documents in manifests.items():
        text = "---\n".join(documents)
        write_atomically(folder / FOLDER / f"{name}.yaml", text.encode(), secret=name != "genesis")


def _labels(name: str) -> str:
    return f"{{app.kubernetes.io/name: bcpfs, app.kubernetes.io/instance: {name}}}"


def _head(version: str, kind: str, name: str) -> str:
    return (
        f"apiVersion: {version}\nkind: {kind}\nmetadata:\n  name: {name}\n  labels: {_labels(name)}"
    )


def _key(file: str) -> str:
    return file.replace("/", "-")


def _files(kind: str, name: str, files: Mapping[str, bytes]) -> str:
    entries = (
        lines([f"{_key(file)}: |", *content.decode().splitlines()], 4).replace("    \n", "\n")
        for file, content in files.items()
    )
    return f"""\
{_head("v1", kind, name)}
{"stringData" if kind == "Secret" else "data"}:
  {lines(entries, 2)}
"""


def _service(name: str, ports: Mapping[str, int]) -> str:
    return f"""\
{_head("v1", "Service", name)}
spec:
  clusterIP: None
  # A node is ready only once it has found its peers.
  publishNotReadyAddresses: true
  selector: {_labels(name)}
  ports:
    {lines((f"- {{name: {use}, port: {port}}}" for use, port in ports.items()), 4)}
"""


def _pod(plan: Plan, name: str, config_maps: Iterable[str], secrets: Iterable[str]) -> str:
    """Up to its one container's arguments."""
    return f"""\
  replicas: 1
  selector:
    matchLabels: {_labels(name)}
  template:
    metadata:
      labels: {_labels(name)}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: {USER}
        runAsGroup: {USER}
        fsGroup: {USER}
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {{type: RuntimeDefault}}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{app.kubernetes.io/name: bcpfs}}
      volumes:
        - name: provided
          projected:
            defaultMode: 0440
            sources:
              {lines((f"- configMap: {{name: {one}}}" for one in config_maps), 14)}
              - secret:
                  name: {name}
                  items:
                    {lines((f"- {{key: {_key(file)}, path: {file}}}" for file in secrets), 20)}
      containers:
        - name: bcpfs
          image: {quoted(plan.image)}
          imagePullPolicy: IfNotPresent
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {{drop: [ALL]}}
          # No CPU limit: being throttled for part of a period would cost whole slots.
          resources:
            requests: {{cpu: 500m, memory: 256Mi}}"""


def _node(plan: Plan) -> str:
    scheme = plan.scheme.upper()
    return f"""\
          args: [node, {HOME}, --provision, {PROVIDED}]
          ports:
            - {{name: api, containerPort: {API_PORT}}}
            - {{name: peers, containerPort: {PEER_PORT}}}
          startupProbe:
            httpGet: {{path: /healthz, port: api, scheme: {scheme}}}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {{path: /healthz, port: api, scheme: {scheme}}}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {{path: /readyz, port: api, scheme: {scheme}}}
            periodSeconds: 5"""


def _worker(plan: Plan, node: NodeFolder, name: str, number: int) -> list[str]:
    """It gets the workers' key, and none of the operator's other secrets."""
    secrets = {node.workers_key_file.name: node.workers_key_file.read_bytes()}
    pod = _pod(plan, name, ["genesis", node.path.name], secrets)
    container = f"          args: {quoted(worker_command(name, number))}"
    service = _service(name, {"peers": PEER_PORT})
    return [_files("Secret", name, secrets), service, _stateful_set(name, pod, container)]


def _stateful_set(name: str, pod: str, container: str) -> str:
    return f"""\
{_head("apps/v1", "StatefulSet", name)}
spec:
  serviceName: {name}
  podManagementPolicy: Parallel
{pod}
{container}
          volumeMounts:
            - {{name: provided, mountPath: {PROVIDED}, readOnly: true}}
            - {{name: node, mountPath: {HOME}}}
  volumeClaimTemplates:
    - metadata: {{name: node}}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {{storage: 20Gi}}
"""


def _radio(plan: Plan, secrets: Iterable[str]) -> str:
    return f"""\
{_head("apps/v1", "Deployment", "radio")}
spec:
  strategy: {{type: Recreate}}
{_pod(plan, "radio", ["genesis"], secrets)}
          args:
            {listed(plan.radio_command(), 12)}
          volumeMounts:
            - {{name: provided, mountPath: {PROVIDED}, readOnly: true}}
"""
