"""The stand-alone verifier, against what live nodes answer in JSON."""

import ast
import asyncio
import importlib.util
import json
import subprocess
import sys
from base64 import b64decode, b64encode
from copy import deepcopy
from pathlib import Path
from urllib.request import Request, urlopen

import msgpack
import pytest

from bcpfs import AddRegion, Genesis, Holding, RemoveOperator, Rules, UserCsi
from tests.waiting import until

SCRIPT = Path(__file__).resolve().parents[2] / "examples" / "verify_grant.py"
_spec = importlib.util.spec_from_file_location("verify_grant", SCRIPT)
example = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(example)


class Network:
    """A hosted cluster, as seen over op1's API. Blocking calls leave the nodes' event loop."""

    def __init__(self, cluster):
        self.cluster, self.url = cluster, cluster.endpoint("op1").url
        self.genesis_file = cluster.folder / "genesis.json"

    async def get(self, route):
        token = self.cluster.endpoint("op1").token
        request = Request(f"{self.url}/{route}", headers={"Authorization": f"Bearer {token}"})

        def read():
            with urlopen(request, timeout=10) as answer:
                if answer.headers.get_content_type() != "text/event-stream":
                    return json.load(answer)
                return json.loads(next(line for line in answer if line.startswith(b"data:"))[5:])

        return await asyncio.to_thread(read)

    async def grant(self, region="r1", operators=None, direction="downlink"):
        clients = [self.cluster.odu(name) for name in operators or self.cluster.nodes]
        slot = (await clients[0].region(region)).next_slot
        users = await clients[0].users(region)
        csi = [UserCsi(user.name, snr_db=10, direction=direction) for user in users]
        own, *_ = await asyncio.gather(*(one.report(region, csi, slot=slot) for one in clients))
        return await self.get(f"v1/regions/{region}/grants?from_height={own.height}")

    async def enact(self, motion, voters, chain, era):
        for name in voters:
            await self.cluster.odu(name).governance.propose(motion)

        async def all_have_it():
            lineages = [await self.cluster.odu(name).lineage(chain, era) for name in voters]
            return all(one.latest.era >= era for one in lineages)

        await until(all_have_it)
        await self.cluster.wait_ready(voters)

    async def save(self, folder, *routes):
        for route in routes:
            (folder / route).parent.mkdir(parents=True, exist_ok=True)
            (folder / route).write_text(json.dumps(await self.get(route)))
        return str(folder)

    async def verify(self, grant, node=None, genesis=None):
        genesis = genesis or self.genesis_file.read_bytes()
        return await asyncio.to_thread(example.verify_grant, genesis, grant, node or self.url)

    async def refuses(self, grant, cause, **sources):
        with pytest.raises(ValueError, match=cause):
            await self.verify(grant, **sources)


@pytest.fixture
def found(host):
    async def start(**settings):
        return Network(await host(**settings))

    return start


def visible(grant):
    return {name: value for name, value in grant.items() if name != "proof"}


def flipped(text):
    first, *rest = b64decode(text)
    return b64encode(bytes([first ^ 1, *rest])).decode()


def with_proof(grant, **changes):
    return {**grant, "proof": {**grant["proof"], **changes}}


def with_signatures(grant, signatures):
    certificate = {**grant["proof"]["certificate"], "signatures": signatures}
    return with_proof(grant, certificate=certificate)


def signed_anew(grant, chain_id, keys, **changes):
    """The grant under a changed result, which `keys` have really signed."""
    told = {**grant["proof"]["certificate"]["result"], **changes}
    result = msgpack.packb({k: b64decode(v) if isinstance(v, str) else v for k, v in told.items()})
    signatures = [
        {"signer": name, "value": b64encode(key.sign(chain_id, b"result", result)).decode()}
        for name, key in keys.items()
    ]
    certificate = {"result": told, "signatures": signatures}
    return {**with_proof(grant, certificate=certificate), "height": told["height"]}


@pytest.mark.parametrize("settings", [{}, {"faults": 0}, {"operators": 1, "users": 0}])
async def test_a_real_grant_is_accepted(found, settings):
    network = await found(**settings)
    for direction in ("downlink", "uplink"):
        grant = await network.grant(direction=direction)
        assert await network.verify(grant) == visible(grant)


async def test_a_changed_grant_is_refused(found):
    network = await found()
    grant = await network.grant()
    event = msgpack.unpackb(b64decode(grant["proof"]["event"]))
    richer = b64encode(msgpack.packb({**event, "bits": 10**9})).decode()
    await network.refuses(with_proof({**grant, "bits": 10**9}, event=richer), "not in the cert")

    step, *rest = grant["proof"]["path"]
    for path in (
        [{**step, "sibling": flipped(step["sibling"])}, *rest],
        [{**step, "on_left": not step.get("on_left")}, *rest],
        rest,
    ):
        await network.refuses(with_proof(grant, path=path), "not in the certified block")

    one, two, three, *_ = grant["proof"]["certificate"]["signatures"]
    for signatures, cause in (
        ([one, two, {**three, "value": flipped(three["value"])}], "bad signature"),
        ([one, two, {**three, "value": one["value"]}], "bad signature"),
        ([one, two, {**three, "signer": "op9"}], "no validator"),
        ([one, two], "too few"),
        ([one, two, two], "repeated"),
    ):
        await network.refuses(with_signatures(grant, signatures), cause)

    for name in visible(grant).keys() - {"region"}:
        other = grant[name] + (1 if isinstance(grant[name], int) else "x")
        await network.refuses({**grant, name: other}, f"grant's {name} is not")
    await network.refuses({**grant, "region": "global"}, "bad signature")
    await network.refuses({**grant, "region": "../r1"}, "not a chain's name")

    page = await network.get("v1/chains/r1/events?kind=ReportSubmitted&proofs=true")
    await network.refuses({**grant, "proof": page["events"][0]["proof"]}, "not a grant")


async def test_another_network_with_the_same_keys_is_refused(found):
    network = await found(rules=Rules(deadline_ms=10_000, price=0))
    grant, genesis = await network.grant(), json.loads(network.genesis_file.read_bytes())
    assert await network.verify(grant, genesis=json.dumps(genesis)) == visible(grant)
    for change in ({"salt": flipped(genesis["salt"])}, {"rules": {**genesis["rules"], "new": 1}}):
        await network.refuses(grant, "bad signature", genesis=json.dumps(genesis | change))


async def test_a_change_of_validators_is_followed_and_retires_the_old_era(found, tmp_path):
    network, staying = await found(), ["op1", "op2", "op3"]
    keys = {name: network.cluster.node(name).keys()[0] for name in staying}
    before = await network.grant()
    await network.enact(RemoveOperator("op4"), staying, "r1", 1)
    after = await network.grant(operators=staying)
    assert after["proof"]["certificate"]["result"]["era"] == 1
    for grant in (before, after):
        assert await network.verify(grant) == visible(grant)

    route = "v1/chains/r1/transitions"
    (change,) = (await network.get(route))["transitions"]
    end = change["certificate"]["result"]["height"]
    chain_id = Genesis.from_json(network.genesis_file.read_bytes()).chain_id("r1")
    for era, inside, outside in ((0, end, end + 1), (1, end + 1, end)):
        assert await network.verify(signed_anew(before, chain_id, keys, era=era, height=inside))
        forged = signed_anew(before, chain_id, keys, era=era, height=outside)
        await network.refuses(forged, "another era")

    smaller, unsigned = deepcopy(change), deepcopy(change)
    smaller["validators"]["members"].pop()
    del unsigned["certificate"]["signatures"][2:]
    saved = await network.save(tmp_path / "saved", route)
    for changes, cause in (
        ([], "another era"),
        ([change, change], "another era"),
        ([smaller], "not certified"),
        ([unsigned], "too few"),
    ):
        (tmp_path / "saved" / route).write_text(json.dumps({"transitions": changes}))
        await network.refuses(after, cause, node=saved)


async def test_a_region_added_by_vote_is_followed_from_genesis(found, tmp_path):
    network = await found(operators=1)
    await network.enact(AddRegion("east", (Holding("op1", 10**6),)), ["op1"], "east", 0)
    await network.cluster.odu("op1").register("east", ["eastern"])
    grant = await network.grant("east")
    assert await network.verify(grant) == visible(grant)

    routes = "v1/regions/east/origin", "v1/chains/east/transitions", "v1/chains/global/transitions"
    saved = await network.save(tmp_path / "saved", *routes)
    assert await network.verify(grant, saved) == visible(grant)
    (tmp_path / "saved/v1/regions/east").rename(tmp_path / "saved/v1/regions/west")
    await network.refuses({**grant, "region": "west"}, "not the region's vote", node=saved)


async def test_the_command_takes_a_url_or_saved_files(found, tmp_path):
    network = await found(operators=1)
    grant, file = await network.grant(), tmp_path / "grant.json"
    saved = await network.save(tmp_path / "saved", "v1/chains/r1/transitions")

    async def run(content, node):
        file.write_text(json.dumps(content))
        command = [sys.executable, SCRIPT, network.genesis_file, file, node]
        return await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)

    for node in (network.url, saved):
        done = await run(grant, node)
        assert (done.returncode, json.loads(done.stdout)) == (0, visible(grant))
    for content, node in (({**grant, "bits": 1}, saved), ([], saved), (grant, tmp_path / "none")):
        done = await run(content, node)
        assert (done.returncode, done.stdout) == (1, "")
        assert done.stderr.startswith("not verified: ")


def test_it_imports_only_the_standard_library_msgpack_and_pynacl():
    modules = set()
    for node in ast.walk(ast.parse(SCRIPT.read_text())):
        if isinstance(node, ast.Import):
            modules |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            modules.add(node.module)
    packages = {module.partition(".")[0] for module in modules}
    assert packages - sys.stdlib_module_names == {"msgpack", "nacl"}
