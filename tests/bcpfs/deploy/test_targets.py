"""What `bcpfs init` writes for Compose, Swarm and Kubernetes. tests/deploy runs it on an engine."""

import asyncio
import re
import shutil
from pathlib import Path

import aiohttp
import pytest
import yaml
from aiohttp.test_utils import TestServer as Server

from bcpfs import InputError, UserCsi
from bcpfs.deploy import certificates, probe, redirect, targets, volumes
from bcpfs.deploy.provisioning import provision
from bcpfs_ledger.validators import MAX_OPERATORS
from bcpfs_node.credentials import read_genesis
from bcpfs_node.folder.layout import NodeFolder

ROOT = Path(__file__).resolve().parents[3]
SET_UP = ("init", "volumes", "--for=volumes", "--operators=2", "--users=1")


def test_the_top_level_compose_file_is_the_one_that_init_writes(bcpfs):
    bcpfs("init", "net", "--for", "compose")
    written = Path("net/docker-compose.yml").read_text()
    assert re.sub("context: .*", "context: .", written) == (ROOT / "docker-compose.yml").read_text()
    assert f"op%g {MAX_OPERATORS})" in (ROOT / "Dockerfile").read_text()


def test_compose_pulls_the_image_only_where_it_cannot_build_it(bcpfs, monkeypatch, tmp_path):
    def policies(folder):
        bcpfs("init", folder, "--for=compose")
        services = yaml.safe_load(Path(folder, "docker-compose.yml").read_text())["services"]
        return {service.get("pull_policy") for service in services.values()}

    assert policies("in-a-clone") == {"never"}
    monkeypatch.setattr(targets, "_CHECKOUT", tmp_path)
    assert policies("installed") == {None}


def test_the_setup_service_founds_the_network_that_was_asked_for(bcpfs, monkeypatch, tmp_path):
    monkeypatch.setattr(targets, "_CHECKOUT", tmp_path)
    asked = ("--operators=7", "--regions=3", "--serve", "r2=op1,op7", "--serve", "r3=op2", "--tls")
    asked += ("--mode=instant", "--fairness=operators", "--users=1,2,3,4,5,6,7")
    said = bcpfs("init", "net", "--for=compose", *asked, "--slot-ms=20", "--price=0", "--no-radio")
    services = yaml.safe_load(Path("net/docker-compose.yml").read_text())["services"]
    assert list(services) == ["setup", *(f"op{n}" for n in range(1, 8)), "dashboard"]
    assert "docker build" in said and "build" not in services["setup"]
    command = (re.sub(r"\$\{\w+:-(.*)\}", r"\1", word) for word in services["setup"]["command"])
    bcpfs(*(word.removeprefix("/") for word in command))
    node = NodeFolder(Path("volumes/op7"))
    assert [len(region.holdings) for region in node.genesis().regions] == [7, 2, 1]
    assert (node.genesis().rules.slot_ms, node.genesis().rules.price) == (20, 0)
    assert node.genesis().rules.is_instant and node.genesis().rules.is_by_operators
    assert [len(region.users) for region in node.genesis().regions] == [28, 8, 2]
    assert node.config().api.tls and node.config().storage.keep_blocks == 72_000
    assert node.config().storage.keep_global_blocks == 0


@pytest.mark.parametrize("place", ["local", "compose", "swarm", "kubernetes"])
def test_founding_without_fairness_between_operators_says_what_is_risked(bcpfs, place):
    assert "--fairness operators" in bcpfs("init", "exposed", "--for", place)
    said = bcpfs("init", "guarded", "--for", place, "--fairness=operators", "--mode=instant")
    assert "Warning" not in said
    if place != "compose":
        rules = read_genesis(Path("guarded/op1/genesis.json")).rules
        assert rules.is_instant and rules.is_by_operators


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--mode=fast"], "paper, instant or steering"),
        (["--fairness=all"], "users or operators"),
        (["--mode=instant", "--profile=solidity"], "only the paper's mode"),
        (["--mode=steering", "--fairness=users"], "needs fairness between operators"),
        (["--slot-ms=soon"], "--slot-ms"),
        (["--users=5,x"], "--users takes"),
        (["--users=5,10", "--operators=3"], "2 counts for 3 operators"),
    ],
)
def test_rules_that_cannot_hold_are_refused_before_anything_is_written(bcpfs, flags, cause):
    assert cause in bcpfs.refusal("init", "net", *flags)
    assert not Path("net").exists()


@pytest.mark.parametrize("place", ["local", "swarm", "kubernetes"])
def test_an_interrupted_init_leaves_nothing_in_the_way(bcpfs, monkeypatch, place):
    def interrupt(*arguments):
        shutil.copytree("net", "killed")
        raise KeyboardInterrupt

    Path("net/lost+found").mkdir(parents=True)
    with monkeypatch.context() as patch:
        patch.setattr(certificates, "self_sign", interrupt)
        assert bcpfs._run(["init", "net", "--for", place, "--tls"])[0] == 130
    assert [path.name for path in Path("net").iterdir()] == ["lost+found"]
    for folder in ("net", "killed"):
        bcpfs("init", folder, "--for", place)
        assert NodeFolder(Path(folder, "op4")).keys() and not list(Path(folder).glob(".*"))
        assert "not an empty folder" in bcpfs.refusal("init", folder, "--for", place)


def test_setting_up_again_keeps_the_keys_and_hands_out_current_tokens(bcpfs):
    assert "Founded" in bcpfs(*SET_UP)
    genesis = read_genesis(Path("volumes/radio/genesis.json"))
    token = bcpfs("token", "rotate", "volumes/op2", "odu")
    assert "Keeping network" in bcpfs(*SET_UP)
    assert Path("volumes/radio/op2.token").read_text() == token.strip()
    assert "other settings" in bcpfs(*SET_UP, "--slot-ms=10")
    assert "founded by op1, op2" in bcpfs.refusal(*SET_UP, "--operators=3")
    shutil.rmtree("volumes/op1")
    assert "op1 holds no node" in bcpfs(*SET_UP)
    assert NodeFolder(Path("volumes/op2")).genesis() == genesis


def test_a_founding_that_was_cut_short_is_done_again(bcpfs, monkeypatch):
    def only_the_first(folder, plan, genesis, keys):
        whole(folder, plan, genesis, {"op1": keys["op1"]})
        raise InputError("cut short")

    whole = volumes.make_nodes
    with monkeypatch.context() as patch:
        patch.setattr(volumes, "make_nodes", only_the_first)
        bcpfs.refusal(*SET_UP)
    assert "Founded" in bcpfs(*SET_UP)
    first, second = (NodeFolder(Path("volumes", name)) for name in ("op1", "op2"))
    assert first.genesis() == second.genesis() and len(first.keys()) == 1


def test_a_stack_gives_each_service_its_own_secrets_and_publishes_only_tls(bcpfs):
    bcpfs("init", "net", "--for=swarm", "--operators=5")
    stack = yaml.safe_load(Path("net/docker-stack.yml").read_text())
    assert len(stack["services"]) == 6
    for name, service in stack["services"].items():
        files = [Path("net", stack["secrets"][one["source"]]["file"]) for one in service["secrets"]]
        assert files and all(file.is_file() and file.parts[1] == name for file in files)
        assert "ports" not in service


def mounted(pod, objects, into):
    """Lay a pod's projected volume out, as the kubelet would."""
    for source in pod["volumes"][0]["projected"]["sources"]:
        if secret := source.get("secret"):
            held = objects["Secret", secret["name"]]["stringData"]
            files = {item["path"]: held[item["key"]] for item in secret["items"]}
        else:
            files = objects["ConfigMap", source["configMap"]["name"]]["data"]
        for name, content in files.items():
            (into / name).parent.mkdir(parents=True, exist_ok=True)
            (into / name).write_text(content)
    return into


def test_each_pod_is_given_all_that_its_command_reads(bcpfs, tmp_path):
    bcpfs("init", "net", "--for=kubernetes", "--operators=2", "--tls")
    texts = [path.read_text() for path in Path("net/kubernetes").iterdir()]
    documents = [document for text in texts for document in yaml.safe_load_all(text)]
    objects = {(one["kind"], one["metadata"]["name"]): one for one in documents}
    template = objects["StatefulSet", "op2"]["spec"]["template"]
    assert objects["Service", "op2"]["spec"]["selector"] == template["metadata"]["labels"]
    provided = mounted(template["spec"], objects, tmp_path / "op2")
    node, source = NodeFolder(tmp_path / "volume"), NodeFolder(tmp_path / "net/op2")
    provision(node, NodeFolder(provided))
    assert (node.config(), node.genesis()) == (source.config(), source.genesis())
    assert node.keys()[0].seed == source.keys()[0].seed and node.token() == source.token()
    assert node.tls_key_file.read_bytes() == source.tls_key_file.read_bytes()

    radio = objects["Deployment", "radio"]["spec"]["template"]["spec"]
    provided = mounted(radio, objects, tmp_path / "radio")
    read = [word.partition("/run/bcpfs/")[2] for word in radio["containers"][0]["args"]]
    assert set(filter(None, read)) == {path.name for path in provided.iterdir()}


def test_provisioning_follows_settings_but_keeps_the_volumes_own_secrets(bcpfs, tmp_path):
    bcpfs("init", "net", "--for=swarm", "--operators=2")
    node, source = NodeFolder(tmp_path / "volume"), NodeFolder(tmp_path / "net/op1")
    provision(node, source)
    assert not node.is_unused and not source.is_unused
    rotated = node.tokens.rotate("admin", 0)
    source.config_file.write_text(source.config_file.read_text().replace("= 512", "= 9"))
    provision(node, source)
    assert (node.config().limits.connections, node.token()) == (9, rotated)
    with pytest.raises(InputError, match="holds another node"):
        provision(node, NodeFolder(tmp_path / "net/op2"))


def test_bad_options_are_refused_before_anything_is_written(bcpfs):
    for flags, cause in [
        (("--for=nomad",), "nomad"),
        (("--for=compose", "--faults=2"), "takes 7 operators"),
        (("--for=swarm", "--image=a b"), "not an image's name"),
        (("--for=kubernetes", "--users=500"), "--users 0"),
        (("--for=compose", "--api-port=65535"), "no room"),
        (("--tls-host=not a host",), "neither a host name"),
        (("--image=bcpfs",), "need --for"),
        (("--serve=r1",), "NAME=VALUE"),
    ]:
        assert cause in bcpfs.refusal("init", "net", *flags)
        assert not Path("net").exists()


async def test_the_health_check_passes_only_on_200(host):
    cluster = await host(operators=1)
    await cluster.odu("op1").report("r1", [UserCsi("ue-1", snr=1)])
    url = cluster.node("op1").url()
    assert await asyncio.to_thread(probe.fault_of, f"{url}/readyz") is None
    assert "no token" in await asyncio.to_thread(probe.fault_of, f"{url}/v1/regions/r1/users")
    await cluster.halt("op1")
    assert "refused" in await asyncio.to_thread(probe.fault_of, f"{url}/readyz")


async def test_the_redirect_gives_a_token_only_under_a_local_name(tmp_path):
    urls = {"op1": "http://127.0.0.1:1", "op2": "http://127.0.0.1:2"}
    for name in urls:
        (tmp_path / f"{name}.token").write_text(name * 8)
    async with Server(redirect.application(tmp_path, urls)) as server:

        async def ask(path, **headers):
            url = server.make_url(path)
            async with aiohttp.request("GET", url, headers=headers, allow_redirects=False) as got:
                return got.headers.get("Location", got.status)

        assert await ask("/") == f"http://127.0.0.1:1/#token={'op1' * 8}"
        assert await ask("/op2") == f"http://127.0.0.1:2/#token={'op2' * 8}"
        assert await ask("/op3") == 404
        assert await ask("/", Host="rebound.test") == 403


def test_a_workers_container_gets_a_volume_and_the_workers_key_and_no_other_secret(bcpfs):
    for place in ("compose", "swarm", "kubernetes"):
        bcpfs("init", place, f"--for={place}", "--operators=2", "--regions=3", "--workers=2")
    composed = yaml.safe_load(Path("compose/docker-compose.yml").read_text())["services"]
    stack = yaml.safe_load(Path("swarm/docker-stack.yml").read_text())
    secret, service, stateful = yaml.safe_load_all(
        Path("kubernetes/kubernetes/op2-w2.yaml").read_text()
    )
    task, pod = stack["services"]["op2-w2"], stateful["spec"]["template"]["spec"]
    assert composed["op2-w2"]["command"] == task["command"] == pod["containers"][0]["args"]
    assert task["command"][:4] == ["worker", "/node", "2", "--address=op2-w2:7101"]
    assert composed["op2-w2"]["volumes"] == ["op2-w2:/node", "op2-workers:/run/bcpfs:ro"]
    assert "--workers=2" in composed["setup"]["command"]
    assert [one["source"] for one in task["secrets"]] == ["op2-workers.key"]
    assert "op2-workers.key" in stack["secrets"] and "op2-w2" in stack["volumes"]
    key = Path("kubernetes/op2/workers.key").read_text()
    assert (secret["stringData"], service["metadata"]["name"]) == ({"workers.key": key}, "op2-w2")
    assert key != Path("kubernetes/op1/workers.key").read_text()
    assert NodeFolder(Path("swarm/op2")).config().workers.address == "op2:7201"


def test_the_setup_service_turns_workers_on_and_off_for_a_network_that_has_run(bcpfs):
    bcpfs(*SET_UP)
    node, provided = NodeFolder(Path("volumes/op1")), NodeFolder(Path("volumes/op1-workers"))
    assert node.config().workers.listen is None
    bcpfs(*SET_UP, "--workers=3")
    assert provided.is_workers and provided.config() == node.config()
    assert provided.workers_key().seed == node.workers_key().seed
    assert node.config().workers.count == 3
    bcpfs(*SET_UP)
    assert (node.config().workers.count, node.config().workers.listen) == (0, "0.0.0.0:7201")


@pytest.mark.parametrize("place", ["local", "compose", "swarm", "kubernetes"])
def test_steering_brings_its_own_slot_spectrum_and_fairness_to_every_target(bcpfs, place):
    said = bcpfs("init", "net", "--for", place, *["--mode=steering"] * (place != "compose"))
    folder = Path("net/op1")
    if place == "compose":  # Here by the one variable.
        setup = yaml.safe_load(Path("net/docker-compose.yml").read_text())["services"]["setup"]
        words = (word.replace("${BCPFS_MODE:-paper}", "steering") for word in setup["command"])
        said = bcpfs(*(re.sub(r"\$\{\w+:-\}", "", word).removeprefix("/") for word in words))
        folder = Path("volumes/op1")
    genesis = read_genesis(folder / "genesis.json")
    assert genesis.rules.is_steering and genesis.rules.is_by_operators and "Warning" not in said
    assert (genesis.rules.slot_ms, genesis.regions[0].holdings[0].bandwidth_hz) == (250, 20_000_000)
