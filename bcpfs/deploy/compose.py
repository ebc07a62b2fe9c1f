"""The Compose file. It holds no key: its `setup` service makes them on first start."""

from collections.abc import Sequence

from bcpfs.deploy.plan import API_PORT, CONFINED, HOME, PROVIDED, Plan, worker_command
from bcpfs.deploy.yaml_files import MERGE, Document, Noted, Shared, as_yaml

FILE = "docker-compose.yml"
VOLUMES = "/volumes"
_DASHBOARD_PORT = 8100


def compose_file(plan: Plan, flags: Sequence[str], context: str | None) -> str:
    """`flags` tell `bcpfs init` the same plan again. `context` is where the Dockerfile is."""
    for_workers = [f"{name}-workers" for name in plan.names if plan.blueprint.workers]
    volumes = [*plan.names, *for_workers, "radio", "dashboard"]
    container, service, operator = _templates(plan, is_built=context is not None)
    note = "Makes the keys and genesis on first start, and exits. It alone sees every volume."
    services: Document = {Noted("setup", note): _setup(container, flags, volumes, context)}
    for name in plan.names:
        ports = [f"127.0.0.1:{_port(plan, name)}:{API_PORT}"]
        services[name] = {MERGE: operator, "volumes": [f"{name}:{HOME}"], "ports": ports}
        for worker, number in plan.workers_of(name).items():
            services[worker] = {
                MERGE: service,
                "command": worker_command(worker, number),
                "volumes": [f"{worker}:{HOME}", f"{name}-workers:{PROVIDED}:ro"],
            }
    if plan.radio:
        note = "Every operator's O-DU, emulated. It takes the flags of `bcpfs radio`."
        services[Noted("radio", note)] = {
            MERGE: service,
            "command": plan.radio_command(),
            "volumes": [f"radio:{PROVIDED}:ro"],
        }
    note = "Sends a browser on to op1's dashboard with a read-only token; /op2 goes to op2's."
    services[Noted("dashboard", note)] = _dashboard(plan, service)
    document = {f"x-{one.anchor}": one for one in (container, service, operator)} | {
        "services": services,
        "networks": {"dashboard": None},
        "volumes": dict.fromkeys([*plan.services, *volumes]),
    }
    return f"""\
# Made by `bcpfs init --for compose`. Run `docker compose up`, and open
# http://127.0.0.1:{plan.api_port - 1}. `down` keeps keys and chains; `down --volumes` does not.

{as_yaml(document)}"""


def _templates(plan: Plan, *, is_built: bool) -> tuple[Shared, Shared, Shared]:
    """For every container, for those that keep running, and for the operators' nodes."""
    no_pull = "`setup` builds it. Compose would otherwise ask a registry for it first."
    container = Shared("container", {"image": f"${{BCPFS_IMAGE:-{plan.image}}}"})
    container |= {Noted("pull_policy", no_pull): "never"} if is_built else {}
    container |= CONFINED | {"security_opt": ["no-new-privileges:true"]}
    no_search = "The name of a stopped service then fails at once, and is not looked up outside."
    service = Shared("service", {MERGE: container, "restart": "unless-stopped"})
    service |= {Noted("dns_search", no_search): ".", "dns_opt": ["ndots:1"]}
    service["depends_on"] = {"setup": {"condition": "service_completed_successfully"}}
    operator = Shared("operator", {MERGE: service, "command": ["node", HOME]})
    operator["healthcheck"] = {
        "test": ["CMD", *plan.probe("/readyz")],
        "interval": "10s",
        "timeout": "10s",
        "start_period": "60s",
    }
    return container, service, operator


def _setup(
    container: Shared, flags: Sequence[str], volumes: list[str], context: str | None
) -> Document:
    setup: Document = {MERGE: container}
    if context is not None:
        arguments = Noted("args", "Taken from the environment, if it is set there.")
        setup["build"] = {"context": context.replace("$", "$$"), arguments: ["BASE_IMAGE"]}
    return setup | {
        "network_mode": "none",
        "command": ["init", VOLUMES, "--for=volumes", *flags],
        "volumes": [f"{volume}:{VOLUMES}/{volume}" for volume in volumes],
    }


def _dashboard(plan: Plan, service: Shared) -> Document:
    published = f"${{DASHBOARD_PORT:-{plan.api_port - 1}}}"
    links = [f"{name}={plan.scheme}://127.0.0.1:{_port(plan, name)}" for name in plan.names]
    flags = [f"--listen=0.0.0.0:{_DASHBOARD_PORT}", f"--published-port={published}"]
    probe = ["python", "-m", "bcpfs.deploy.probe", f"http://127.0.0.1:{_DASHBOARD_PORT}/healthz"]
    apart = "Apart from the operators, who must not get each other's tokens from it."
    return {
        MERGE: service,
        "command": ["redirect", PROVIDED, *links, *flags],
        "volumes": [f"dashboard:{PROVIDED}:ro"],
        "ports": [f"127.0.0.1:{published}:{_DASHBOARD_PORT}"],
        Noted("networks", apart): ["dashboard"],
        "healthcheck": {"test": ["CMD", *probe], "interval": "30s", "timeout": "10s"},
    }


def _port(plan: Plan, name: str) -> str:
    return f"${{{name.upper()}_PORT:-{plan.host_port(name)}}}"
