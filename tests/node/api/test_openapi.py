"""/openapi.json against the route table, the committed copy, and a live node."""

import asyncio
import json
import socket
import sys
from pathlib import Path
from typing import Annotated

import aiohttp
import pytest
from msgspec import Meta

from bcpfs import Delivery, Rules, UserCsi
from bcpfs.cluster.settling import settle
from bcpfs_node.api import openapi
from bcpfs_node.api.answering import all_routes
from bcpfs_node.api.routing import ApiCall, Routes
from bcpfs_node.folder.config import split_address
from bcpfs_node.schema.core import Done, Input

ROOT = Path(__file__).resolve().parents[3]


class Dimmer(Input, frozen=True):
    level: Annotated[int, Meta(le=9)] | None = None
    """How bright."""


def test_a_new_route_is_described_from_its_annotations_alone():
    routes = Routes()

    @routes.add("PUT", "/v1/lamps/{lamp}", role="admin", status=201)
    async def dim(call: ApiCall, body: Dimmer, query: Dimmer) -> Done:
        """Dim a lamp.

        Slowly.
        """

    document = openapi.document(routes)
    operation = document["paths"]["/v1/lamps/{lamp}"]["put"]
    assert (operation["summary"], operation["description"]) == ("Dim a lamp.", "Slowly.")
    assert operation["security"] == [{"token": []}]
    lamp, level = operation["parameters"]
    assert (lamp["name"], lamp["in"], level["in"]) == ("lamp", "path", "query")
    assert level["schema"] == {"type": "integer", "maximum": 9, "description": "How bright."}
    for part, name in (
        (operation["requestBody"], "Dimmer"),
        (operation["responses"]["201"], "Done"),
    ):
        assert part["content"]["application/json"]["schema"]["$ref"].endswith(f"/{name}")
        assert name in document["components"]["schemas"]


async def test_a_node_describes_every_route_that_it_serves(host):
    url = (await host(operators=1)).endpoint("op1").url
    async with aiohttp.request("GET", f"{url}/openapi.json") as response:
        paths = (await response.json())["paths"]
    operations = {(m.upper(), path): one for path in paths for m, one in paths[path].items()}
    assert operations.keys() == {(route.method, route.path) for route in all_routes()}
    assert all(one["summary"] for one in operations.values())
    assert len({one["operationId"] for one in operations.values()}) == len(operations)


def test_the_committed_document_is_current():
    committed = json.loads((ROOT / "docs/openapi.json").read_text(encoding="utf-8"))
    is_current = committed == json.loads(json.dumps(openapi.document(all_routes())))
    assert is_current, "docs/openapi.json is out of date: run `python docs/write_openapi.py`"


@pytest.mark.deploy
def test_the_document_is_valid_openapi():
    from openapi_spec_validator import validate

    validate(openapi.document(all_routes()))


async def confine(monkeypatch, cluster):
    """A generated body may hold an address. Our nodes must dial nothing but each other."""
    configs = [node.config for node in cluster.nodes.values()]
    allowed = {split_address(a) for c in configs for a in (c.api.listen, c.peers.listen)}
    loop = asyncio.get_running_loop()
    connect = loop.sock_connect

    async def look_up_nothing(host, *args, **kwargs):
        raise OSError(f"{host} is outside the test")

    async def connect_inside(sock, address):
        if address[:2] not in allowed:
            raise OSError(f"{address} is outside the test")
        await connect(sock, address)

    monkeypatch.setattr(loop, "getaddrinfo", look_up_nothing)
    monkeypatch.setattr(loop, "sock_connect", connect_inside)
    with socket.create_server(("127.0.0.1", 0)) as bystander:
        port = bystander.getsockname()[1]
        for host in ("127.0.0.1", "localhost"):
            with pytest.raises(OSError, match="outside the test"):
                await asyncio.open_connection(host, port)
            async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(5)) as session:
                with pytest.raises(aiohttp.ClientConnectorError) as refusal:
                    await session.get(f"http://{host}:{port}")
            assert "outside the test" in str(refusal.value.os_error)


SETTINGS = """
[warnings]
display = []

[parameters]
"path.region" = "r1"
"path.chain" = "r1"
"path.policyTypeId" = "BCPFS_Scheduling_1.0.0"
"""


@pytest.mark.deploy
@pytest.mark.timeout(900)
async def test_schemathesis_finds_no_answer_outside_the_document(host, tmp_path, monkeypatch):
    cluster = await host(operators=2, rules=Rules(deadline_ms=1))
    await confine(monkeypatch, cluster)
    grant = await cluster.odu("op1").report("r1", [UserCsi("ue-1", cqi=9)])
    await cluster.odu("op1").confirm("r1", [Delivery(grant.slot, grant.bits)])
    await settle(cluster)
    (tmp_path / "schemathesis.toml").write_text(SETTINGS)
    endless = [r.path for r in all_routes() if r.is_stream]
    process = await asyncio.create_subprocess_exec(
        *(Path(sys.executable).with_name("schemathesis"), "run", "--no-color"),
        f"{cluster.endpoint('op1').url}/openapi.json",
        f"--header=Authorization: Bearer {cluster.node('op1').token()}",
        *("--checks=all", "--phases=examples,coverage,fuzzing", "--suppress-health-check=all"),
        # Much that fits a schema is rightly refused: an unknown user, a stale slot.
        "--exclude-checks=positive_data_acceptance",
        *("--max-examples=30", "--generation-deterministic", "--max-redirects=0"),
        *(f"--exclude-path={path}" for path in endless),
        cwd=tmp_path,
        stdout=asyncio.subprocess.PIPE,
    )
    output = (await process.communicate())[0].decode()
    assert process.returncode == 0, output
    # It leaves out the document's own route.
    assert f"Tested: {len(all_routes()) - len(endless) - 1}\n" in output
    await cluster.wait_ready()
