"""The Docker Swarm stack: each operator on the host labelled for it, with its own secrets."""

from pathlib import Path

from bcpfs.deploy.plan import (
    API_PORT,
    HOME,
    PROVIDED,
    USER,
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

FILE = "docker-stack.yml"


def write_stack(folder: Path, plan: Plan) -> None:
    nodes = [NodeFolder(folder / name) for name in plan.names]
    services = [_operator(plan, node) + _workers(plan, node) for node in nodes]
    secrets = [f"{node.path.name}/{file}" for node in nodes for file in secret_files(node)]
    if plan.radio:
        make_folder(folder / "radio")
        for name, content in (files := radio_files(nodes)).items():
            write_atomically(folder / "radio" / name, content, secret=True)
        services.append(_radio(plan, list(files)))
        secrets += [f"radio/{name}" for name in files]
    configs = ["genesis.json", *(f"{name}/node.toml" for name in plan.names)]
    stack = f"""\
# Made by `bcpfs init --for swarm`. Give each operator a host, then deploy:
#   docker node update --label-add bcpfs.op1=true HOST
#   docker stack deploy --compose-file {FILE} bcpfs
version: "3.8"

x-container: &container
  image: {quoted(plan.image)}
  init: true
  read_only: true
  cap_drop: [ALL]
  # Only services' names resolve: that of a stopped one fails in a second, and is not asked outside.
  dns: [127.0.0.1]
  environment: {{RES_OPTIONS: "timeout:1 attempts:1"}}
  logging: {{driver: json-file, options: {{max-size: 10m, max-file: "3"}}}}

x-operator: &operator
  <<: *container
  command: [node, {HOME}, --provision, {PROVIDED}]
  # Not /readyz: Swarm hides a task from its peers until it is healthy, and being ready takes peers.
  healthcheck:
    test: {quoted(["CMD", *plan.probe("/healthz")])}
    interval: 5s
    timeout: 10s
    retries: 6
    start_period: 120s

x-deploy: &deploy
  # One process for each key, ever: the old task ends before the new one starts.
  replicas: 1
  update_config: {{order: stop-first}}
  restart_policy: {{condition: any, delay: 1s}}
  endpoint_mode: dnsrr

services:{"".join(services)}
volumes:
  {lines((f"{name}:" for name in plan.services), 2)}

configs:
  {lines(map(_declared, configs), 2)}

secrets:
  {lines(map(_declared, secrets), 2)}
"""
    write_atomically(folder / FILE, stack.encode())


def _source(file: str) -> str:
    return file.replace("/", "-")


def _declared(file: str) -> str:
    return f"{_source(file)}: {{file: ./{file}}}"


def _mounted(file: str, target: str) -> str:
    return f'- {{source: {_source(file)}, target: {PROVIDED}/{target}, uid: "{USER}", mode: 0400}}'


def _operator(plan: Plan, node: NodeFolder) -> str:
    name = node.path.name
    # Swarm cannot publish on loopback alone, and tokens must not cross a network in the clear.
    published = f"""
    ports:
      - {{target: {API_PORT}, published: {plan.host_port(name)}, mode: host}}"""
    return f"""
  {name}:
    <<: *operator
    deploy:
      <<: *deploy
      placement: {{constraints: [node.labels.bcpfs.{name} == true]}}
    volumes: ["{name}:{HOME}"]{published if plan.tls else ""}
    configs:
      {_mounted("genesis.json", "genesis.json")}
      {_mounted(f"{name}/node.toml", "node.toml")}
    secrets:
      {lines((_mounted(f"{name}/{file}", file) for file in secret_files(node)), 6)}
"""


def _workers(plan: Plan, node: NodeFolder) -> str:
    name, key = node.path.name, node.workers_key_file.name
    return "".join(
        f"""
  {service}:
    <<: *container
    command: {quoted(worker_command(service, number))}
    deploy:
      <<: *deploy
      placement: {{constraints: [node.labels.bcpfs.{service} == true]}}
    volumes: ["{service}:{HOME}"]
    configs:
      {_mounted("genesis.json", "genesis.json")}
      {_mounted(f"{name}/node.toml", "node.toml")}
    secrets:
      {_mounted(f"{name}/{key}", key)}
"""
        for service, number in plan.workers_of(name).items()
    )


def _radio(plan: Plan, files: list[str]) -> str:
    return f"""
  radio:
    <<: *container
    deploy: *deploy
    command:
      {listed(plan.radio_command(), 6)}
    configs:
      {_mounted("genesis.json", "genesis.json")}
    secrets:
      {lines((_mounted(f"radio/{file}", file) for file in files), 6)}
"""
