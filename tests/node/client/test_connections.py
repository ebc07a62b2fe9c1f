"""How many connections a client may hold, and where they may lead."""

import asyncio

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from bcpfs import ApiError, Client, Endpoint, UserCsi
from bcpfs.cluster import founding
from bcpfs_node.folder.config import Limits


async def test_a_client_reports_in_as_many_regions_as_its_node_allows(host, monkeypatch):
    most = Limits().streams
    monkeypatch.setattr(founding, "_MAX_REGIONS", most + 1)
    client = (await host(operators=1, users=1, regions=most + 1)).odu("op1")
    for number in range(1, most + 1):
        await client.connect(f"r{number}")
    assert (await client.report(f"r{most}", [UserCsi(f"ue-{most}", cqi=9)])).user == f"ue-{most}"
    assert len((await client.status()).chains) == most + 2
    with pytest.raises(ApiError, match=rf"limit of {most} open streams.*\[limits\]"):
        await client.connect(f"r{most + 1}")


@pytest.mark.parametrize("status", [301, 302, 307, 308])
async def test_neither_a_request_a_stream_nor_a_socket_follows_a_redirect(host, status):
    genesis, followed = (await host(operators=1)).genesis, []

    async def answer(request):
        if request.path == "/elsewhere":
            followed.append(request)
        return web.Response(status=status, headers={"Location": "/elsewhere"})

    app = web.Application()
    app.router.add_get("/{path:.*}", answer)
    async with (
        TestServer(app) as server,
        Client(genesis, Endpoint("op1", str(server.make_url("")), "secret")) as client,
    ):
        calls = (client.status(), anext(client.grants("r1", from_height=1)), client.connect("r1"))
        errors = await asyncio.gather(*calls, return_exceptions=True)
    assert not followed
    assert [(error.status, "redirect" in str(error)) for error in errors] == [(status, True)] * 3
