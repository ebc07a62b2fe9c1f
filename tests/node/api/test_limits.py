"""The API's stated limits: each refuses what is past it, and leaves other clients alone."""

import asyncio
import base64
import json
import socket
from contextlib import suppress

import pytest
from msgspec.structs import replace

from bcpfs import ApiError, Client, Endpoint, HomeCount, Received, UserCsi
from bcpfs.deploy import certificates
from bcpfs_node.api import auth, server
from bcpfs_node.api.answering import all_routes
from bcpfs_node.api.problems import HttpError
from bcpfs_node.folder.config import Limits, split_address
from tests.waiting import until

REPORTS = "/v1/regions/r1/reports"
SOCKET = f"{REPORTS}/socket"
GRANTS = "/v1/regions/r1/grants"
CSI = [UserCsi("ue-1", snr_db=0)]


class Limited:
    """One node with these limits, and raw connections to it."""

    def __init__(self, cluster):
        self.cluster, self.folder, self.writers = cluster, cluster.node("op1"), []
        self.address = split_address(self.folder.config().api.listen)

    def head(self, path="/healthz", role=None, method="GET", **headers):
        if role:
            headers["Authorization"] = f"Bearer {self.folder.token(role)}"
        lines = [f"{key.replace('_', '-')}: {value}\r\n" for key, value in headers.items()]
        return f"{method} {path} HTTP/1.1\r\nHost: node\r\n{''.join(lines)}\r\n".encode()

    async def send(self, data=b""):
        reader, writer = await asyncio.open_connection(*self.address)
        self.writers.append(writer)
        writer.write(data)
        return reader

    async def ask(self, *arguments, body=b"", **headers):
        return await answer(await self.send(self.head(*arguments, **headers) + body))


async def answer(reader):
    """The status, and the problem's code if there is one."""
    status, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().lower().split("\r\n")
    headers = dict(line.split(": ", 1) for line in lines if line)
    body = await reader.readexactly(int(headers.get("content-length", 0)))
    code = json.loads(body)["code"] if "problem" in headers.get("content-type", "") else None
    return int(status.split()[1]), code


async def is_dropped(reader):
    async with asyncio.timeout(20):
        with suppress(ConnectionError):
            await reader.read()
    return True


@pytest.fixture
async def limited(host, monkeypatch):
    monkeypatch.setattr(server, "_MAINTENANCE_S", 0.02)
    made = []

    async def start(tls=False, **limits):
        cluster = await host(operators=1)
        await cluster.halt("op1")
        made.append(node := Limited(cluster))
        node.folder.write_config(replace(node.folder.config(), limits=Limits(**limits)))
        if tls:
            certificates.turn_on_tls(node.folder)
        await cluster.run("op1")
        return node

    yield start
    for node in made:
        for writer in node.writers:
            writer.close()


async def test_a_body_is_refused_before_it_is_read_if_too_large_or_compressed(limited):
    node = await limited(body_bytes=2000)
    post = (REPORTS, "odu", "POST")
    assert await node.ask(*post, Content_Length=2001) == (413, "too-large")
    endless = b"7d1\r\n" + b" " * 2001 + b"\r\n"
    assert await node.ask(*post, Transfer_Encoding="chunked", body=endless) == (413, "too-large")
    refusal = await node.ask(*post, Content_Length=9, Content_Encoding="gzip")
    assert refusal == (415, "unsupported-encoding")
    fitting = b'{"csi": [{"user": "ue-1", "snr": 1}]}'.ljust(2000)
    assert await node.ask(*post, Content_Length=2000, body=fitting) == (200, None)


MEGABYTE = 1 << 20


def unfinished_bytes(node):
    return sum(one.unfinished_bytes for one in node.cluster._servers["op1"]._connections._open)


async def start_body(node, role):
    """Sends all but the last byte of the largest body, and waits until the node holds that."""
    before = unfinished_bytes(node)
    head = node.head(REPORTS, role, "POST", Content_Length=MEGABYTE)
    reader = await node.send(head + b'{"csi": [{"user": "ue-1", "snr": 1}]'.ljust(MEGABYTE - 1))
    await until(lambda: unfinished_bytes(node) == before + MEGABYTE - 1)
    return reader


async def test_unfinished_bodies_are_bounded_for_each_token_and_in_all(limited):
    node = await limited(body_bytes=MEGABYTE, client_timeout_s=100)
    node.folder.tokens.issue("odu.third")
    large = {"Content_Length": MEGABYTE, "body": bytes(MEGABYTE - 1)}
    first, *_ = [await start_body(node, "odu") for _ in range(8)]
    assert await node.ask(REPORTS, "odu", "POST", **large) == (429, "too-many-bodies")
    assert (await node.cluster.odu("op1").report("r1", CSI)).slot == 1

    for _ in range(8):
        await start_body(node, "admin")
    assert await node.ask(REPORTS, "odu.third", "POST", **large) == (429, "too-many-bodies")

    node.writers[0].write(b"}")
    assert await answer(first) == (200, None)
    await start_body(node, "odu")


async def open_socket(node):
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec_WebSocket_Version": 13}
    key = base64.b64encode(bytes(16)).decode()
    reader = await node.send(node.head(SOCKET, "odu", **upgrade, Sec_WebSocket_Key=key))
    return await answer(reader), reader


async def test_unfinished_messages_on_sockets_count_as_bodies(limited):
    node = await limited(body_bytes=MEGABYTE, client_timeout_s=100)
    for _ in range(8):
        await start_body(node, "odu")
    _, reader = await open_socket(node)
    node.writers[-1].write(b"\x82\xff" + (MEGABYTE - 1).to_bytes(8) + bytes(4 + 100_000))
    closing = await reader.read()
    assert closing[0] == 0x88 and int.from_bytes(closing[2:4]) == 1013
    assert b"unfinished bodies" in closing


async def test_whole_messages_on_a_socket_do_not_add_up(limited):
    node = await limited(body_bytes=16_384)
    odu = node.cluster.odu("op1")
    counts = [HomeCount(1, (Received("op2", 1, 1),) * 1000)]
    for slot in range(1, 30):
        assert (await odu.report("r1", CSI, counts=counts)).slot == slot


async def test_a_socket_that_answers_no_ping_frees_its_place_and_a_quiet_one_stays(limited):
    node = await limited(streams=2, client_timeout_s=1)
    odu = node.cluster.odu("op1")
    await odu.connect("r1")
    quiet = await odu._socket("r1")
    status, vanished = await open_socket(node)
    assert status == (101, None) and await is_dropped(vanished)
    assert (await open_socket(node))[0] == (101, None)
    assert quiet.is_open


async def test_no_route_follows_a_body_down_its_nesting(limited):
    node = await limited()
    for route in [route for route in all_routes() if route.body is not None]:
        path = route.path.replace("{region}", "r1").replace("{", "").replace("}", "")
        for field in getattr(route.body, "__struct_encode_fields__", ()):
            for opening in (b"[", b'{"a":'):
                body = b'{"%b":%b' % (field.encode(), opening * 5000)
                status, _ = await node.ask(
                    path, "admin", route.method, Content_Length=len(body), body=body
                )
                assert status in (400, 422), (path, field)


async def test_headers_are_bounded_and_what_is_not_http_is_refused(limited):
    node = await limited()
    assert (await node.ask(Padding="x" * 9000))[0] == 400
    assert (await answer(await node.send(b"\x00 hello\r\n\r\n")))[0] == 400


def test_an_allowance_holds_one_seconds_worth_and_refills_at_its_rate(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(auth, "monotonic", lambda: now[0])
    allowance = auth.RateLimit(8)

    def spendable():
        for count in range(100):
            try:
                allowance.spend()
            except HttpError:
                return count
        return None

    for now[0], expected in [(0, 8), (0.25, 2), (0.25, 0), (60, 8)]:
        assert spendable() == expected


async def test_a_flood_spends_only_its_own_allowance(limited, monkeypatch):
    monkeypatch.setattr(auth, "monotonic", lambda: 0.0)
    node = await limited(reader_requests_per_s=3, requests_per_s=5)
    for role, allowed in [(None, 3), ("read", 3), ("odu", 5)]:
        answers = [await node.ask("/healthz", role) for _ in range(allowed + 1)]
        assert answers == [(200, None)] * allowed + [(429, "rate-limited")]
    assert await node.ask(Authorization="Bearer guess") == (429, "rate-limited")
    assert (await node.cluster.odu("op1").report("r1", CSI)).slot == 1


async def test_each_report_on_a_socket_counts_as_a_request(limited, monkeypatch):
    monkeypatch.setattr(auth, "monotonic", lambda: 0.0)
    node = await limited(requests_per_s=3)
    odu = node.cluster.odu("op1")
    assert [(await odu.report("r1", CSI)).slot for _ in range(2)] == [1, 2]
    with pytest.raises(ApiError, match="3 requests a second"):
        await odu.report("r1", CSI)


async def test_streams_are_counted_by_token_and_a_closed_one_frees_its_place(limited):
    node = await limited(streams=2)
    answers = [await node.ask(GRANTS, "read") for _ in range(3)]
    assert answers == [(200, None), (200, None), (429, "too-many-streams")]
    assert await node.ask(GRANTS, "odu") == (200, None)
    node.writers[0].close()
    await node.writers[0].wait_closed()
    assert await node.ask(GRANTS, "read") == (200, None)


async def test_strangers_give_way_to_token_holders_who_are_refused_only_by_their_own(limited):
    node = await limited(connections=3)
    strangers = [await node.send() for _ in range(3)]
    for stranger in strangers:
        assert await node.ask("/healthz", "odu") == (200, None)
        assert await is_dropped(stranger)
    assert await node.ask("/healthz", "odu") == (503, "too-many-connections")
    node.writers[3].close()
    await node.writers[3].wait_closed()
    assert await node.ask("/healthz", "odu") == (200, None)


async def test_slow_senders_are_dropped_but_a_quiet_stream_is_not(limited):
    node = await limited(client_timeout_s=0.5, idle_timeout_s=0.5)
    stream = await node.send(node.head(GRANTS, "read"))
    assert await answer(stream) == (200, None)
    slow = [await node.send(data) for data in (b"", node.head()[:-2], node.head() + b"GET /")]
    assert await node.ask(REPORTS, "odu", "POST", Content_Length=9, body=b"{") == (408, "timeout")
    for reader in slow:
        assert await is_dropped(reader)
    await node.cluster.odu("op1").report("r1", CSI)
    assert b'"slot":1' in await stream.readuntil(b"id: ")


async def test_a_tls_handshake_that_never_ends_is_counted_and_dropped(limited):
    node = await limited(tls=True, connections=2, client_timeout_s=1)
    stalled = [await node.send(b"\x16\x03\x01") for _ in range(2)]
    endpoint = Endpoint("op1", node.folder.url(), node.folder.token(), node.folder.ca_file())
    async with Client(node.cluster.genesis, endpoint) as client:
        assert (await client.report("r1", CSI)).slot == 1
    for reader in stalled:
        assert await is_dropped(reader)


async def test_a_client_that_takes_no_answers_is_dropped(limited):
    node = await limited(client_timeout_s=0.3, connections=1)
    # Left to itself, the kernel would hold megabytes of them.
    node.cluster._servers["op1"]._listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1024)
    with socket.socket() as deaf:
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        deaf.connect(node.address)
        deaf.sendall(node.head("/v1/regions/r1/users", "odu") * 50)
        assert await asyncio.to_thread(deaf.recv, 1, socket.MSG_PEEK)
        assert await node.ask() == (503, "too-many-connections")

        async def is_served():
            return await node.ask() == (200, None)

        await until(is_served)
