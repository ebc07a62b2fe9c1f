"""Who may use the API: roles, rotating tokens, and TLS."""

import os
import ssl
from datetime import UTC, datetime

import aiohttp
import pytest

from bcpfs import ApiError, Client, Endpoint, InputError, UnreachableError, UserCsi
from bcpfs.deploy import certificates
from bcpfs_node.api import server
from bcpfs_node.api.answering import all_routes
from bcpfs_node.folder.tokens import ROLES, TokenFiles
from tests.waiting import until

CSI = [UserCsi("ue-1", snr_db=0)]
USERS = "/v1/regions/r1/users"


@pytest.fixture
async def cluster(host, monkeypatch):
    monkeypatch.setattr(server, "_MAINTENANCE_S", 0.02)
    return await host(operators=1)


@pytest.fixture
def folder(cluster):
    return cluster.node("op1")


async def status_of(folder, token, path=USERS, method="GET"):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    async with aiohttp.request(method, folder.url() + path, headers=headers) as response:
        return response.status


async def until_status(folder, token, status):
    async def has_it():
        return await status_of(folder, token) == status

    await until(has_it)


async def test_every_route_refuses_all_roles_below_its_own(folder):
    ranks = ["public", "read", "odu", "admin"]
    guarded = [route for route in all_routes() if route.role != "public"]
    assert {"read", "odu"} <= {route.role for route in guarded}
    for route in guarded:
        path = route.path.replace("{", "").replace("}", "")
        for role in ranks[: ranks.index(route.role)]:
            token, expected = (None, 401) if role == "public" else (folder.token(role), 403)
            assert await status_of(folder, token, path, route.method) == expected, route
        status = await status_of(folder, folder.token("ric"), path, route.method)
        assert (status != 403) == route.or_ric, route
    for role in ranks[1:]:
        assert await status_of(folder, folder.token(role)) == 200


def test_a_token_s_file_can_be_sent_as_it_is(folder):
    for role in ROLES:
        assert folder.token_path(role).read_text() == folder.token(role)


def test_no_write_is_open_to_readers():
    assert {route.role for route in all_routes() if route.method != "GET"} <= {
        "odu",
        "admin",
    }


async def test_a_rotated_token_stays_good_for_its_grace_and_no_longer(folder):
    old = folder.token("read")
    new = folder.tokens.rotate("read", grace_s=3600)
    assert (await status_of(folder, new), await status_of(folder, old)) == (200, 200)
    (kept,) = [name for name in folder.tokens.valid() if name.expires]
    assert 3590 < (kept.expires - datetime.now(UTC)).total_seconds() < 3602
    (folder.tokens.folder / kept.name).rename(folder.tokens.folder / "read.until-20200101T000000Z")
    await until_status(folder, old, 401)
    assert await status_of(folder, new) == 200


async def test_rotating_with_no_grace_withdraws_every_earlier_token(folder):
    first, second = folder.token("odu"), folder.tokens.rotate("odu", grace_s=3600)
    third = folder.tokens.rotate("odu", grace_s=0)
    assert [await status_of(folder, one) for one in (third, second, first)] == [200, 401, 401]


async def test_revoking_a_token_ends_its_stream_and_no_other(folder):
    guest = folder.tokens.issue("read.guest")
    async with aiohttp.ClientSession(folder.url()) as http:
        revoked, other = [
            await http.get("/v1/regions/r1/grants", headers={"Authorization": f"Bearer {token}"})
            for token in (guest, folder.token("read"))
        ]
        folder.tokens.revoke("read.guest")
        with pytest.raises(aiohttp.ClientError):
            await revoked.read()
        assert not other.content.is_eof() and other.content.exception() is None
        other.close()
    assert await status_of(folder, guest) == 401


async def test_an_odu_that_is_given_the_tokens_file_reports_through_a_rotation(cluster, folder):
    following = Endpoint("op1", folder.url(), folder.token_path("odu"))
    old = folder.token("odu")
    async with Client(cluster.genesis, following) as odu:
        await odu.report("r1", CSI, slot=1)
        folder.tokens.rotate("odu", grace_s=0)
        await until_status(folder, old, 401)
        assert (await odu.report("r1", CSI, slot=2)).slot == 2
    async with Client(cluster.genesis, Endpoint("op1", folder.url(), old)) as stale:
        with pytest.raises(ApiError, match="bad token"):
            await stale.report("r1", CSI, slot=3)


async def test_an_unusable_token_file_is_ignored_and_named(folder, caplog):
    folder.token_path("read").write_text("short\n")
    (folder.tokens.folder / "admin.bak").write_text("a" * 40)
    assert [await status_of(folder, token) for token in ("short", "a" * 40)] == [401, 401]
    assert await status_of(folder, folder.token("odu")) == 200
    assert caplog.text.count("tokens/read must hold one token") == 1


def test_mistakes_in_managing_tokens_are_named(tmp_path):
    tokens = TokenFiles(tmp_path / "tokens")
    token = tokens.issue("odu")
    for act, cause in [
        (lambda: tokens.issue("odu"), "already a token"),
        (lambda: tokens.issue("writer"), "no name for a token"),
        (lambda: tokens.issue("odu./../x"), "no name for a token"),
        (lambda: tokens.rotate("odu.cell", 0), "no token 'odu.cell'.* has odu"),
        (lambda: tokens.revoke("odu"), "keeps its main token"),
        (lambda: tokens.revoke("../node.toml"), "no token"),
    ]:
        with pytest.raises(InputError, match=cause):
            act()
    assert tokens.read("odu") == token
    assert (tokens.folder / "odu").stat().st_mode & 0o777 == 0o600


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act for another user")
def test_a_token_rotated_by_root_belongs_to_the_nodes_user(tmp_path):
    tokens = TokenFiles(tmp_path / "tokens")
    tokens.issue("odu")
    os.chown(tokens.folder, 10001, 10001)
    tokens.rotate("odu", 60)
    assert [path.stat().st_uid for path in tokens.folder.iterdir()] == [10001, 10001]


async def test_tls_serves_only_those_who_trust_it_and_renews_live(
    cluster, folder, tmp_path, caplog
):
    await cluster.halt("op1")
    certificates.turn_on_tls(folder)
    await cluster.run("op1")
    assert folder.url().startswith("https://")
    first = tmp_path / "first.pem"
    first.write_bytes(folder.ca_file().read_bytes())

    async def answers(ca_file, url=None):
        endpoint = Endpoint("op1", url or folder.url(), ca_file=ca_file)
        async with Client(cluster.genesis, endpoint) as client:
            try:
                return (await client.status()).name == "op1"
            except UnreachableError:
                return False

    assert not await answers(None)
    assert not await answers(None, folder.url().replace("https", "http"))
    async with Client(cluster.genesis, Endpoint("op1", folder.url(), folder.token(), first)) as odu:
        await odu.report("r1", CSI, slot=1)
        folder.certificate_file.write_text("half a file")
        await until(lambda: "keeping the old TLS certificate" in caplog.text)
        assert await answers(first)
        certificates.self_sign(folder)
        await until(lambda: answers(folder.ca_file()))
        assert not await answers(first)
        assert (await odu.report("r1", CSI, slot=2)).slot == 2
    # As curl and Python 3.13 check it.
    strict = ssl.create_default_context(cafile=folder.ca_file())
    strict.verify_flags |= ssl.VERIFY_X509_STRICT
    async with (
        aiohttp.ClientSession() as http,
        http.get(folder.url() + "/healthz", ssl=strict) as got,
    ):
        assert got.status == 200


async def test_a_node_whose_certificate_is_missing_does_not_fall_back_to_http(cluster, folder):
    certificates.turn_on_tls(folder)
    folder.tls_key_file.unlink()
    node = cluster.nodes["op1"]
    node.config = folder.config()
    with pytest.raises(InputError, match=r"key\.pem is missing"):
        server.ApiServer(node)
