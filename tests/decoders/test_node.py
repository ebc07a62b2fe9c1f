"""A live node takes hostile packets and request bodies, and still certifies afterwards."""

import asyncio
from contextlib import closing
from http.client import HTTPConnection

import msgpack
from hypothesis import given

from bcpfs import Rules, UserCsi
from bcpfs_contracts.common.transactions import CloseEpoch
from bcpfs_ledger.blocks import Transaction
from bcpfs_ledger.encoding import encode
from bcpfs_node.api import codec
from bcpfs_node.api.answering import all_routes
from bcpfs_node.api.problems import HttpError
from bcpfs_node.folder.config import split_address
from bcpfs_node.production.packets import Packet, Submit
from tests.decoders.fuzz import as_json, damaged, fewer, mutated, mutated_json, randoms, value_of
from tests.node.history import report

CSI = {"csi": [{"user": "ue-1", "snr_db": -3.5, "backlog_bytes": 9}, {"user": "ue-2", "cqi": 7}]}
BODIES = [route.body for route in all_routes() if route.body is not None]


@fewer
@given(randoms)
def test_any_body_of_any_route_is_decoded_or_gets_a_client_error(random):
    for kind in BODIES:
        value = value_of(kind, random)
        forms = [mutated_json(as_json(value), random), mutated(msgpack.packb(value), random)]
        for is_msgpack, data in enumerate(forms):
            try:
                codec.decode_body(data, kind, is_msgpack=bool(is_msgpack))
            except HttpError as error:
                assert error.status in (400, 422)


async def test_no_report_makes_a_node_fail(host):
    cluster = await host(operators=1)
    folder, honest = cluster.node("op1"), report(1, 2)
    packed = {"packed": {"users": honest.users, "values": honest.values, "is_cqi": b"\0\0"}}
    packed["delivered"] = [{"slot": 1, "bits": 5}]

    @given(randoms)
    def post(random):
        sample = random.choice([CSI, packed])
        body, kind = random.choice(
            [
                (mutated_json(as_json(sample), random), "application/json"),
                (mutated(msgpack.packb(sample), random), codec.MSGPACK),
            ]
        )
        headers = {"Authorization": f"Bearer {folder.token()}", "Content-Type": kind}
        with closing(HTTPConnection(*split_address(folder.config().api.listen))) as connection:
            connection.request("POST", "/v1/regions/r1/reports", body, headers)
            assert connection.getresponse().status < 500

    await asyncio.to_thread(post)
    assert (await cluster.odu("op1").report("r1", [UserCsi("ue-1", snr_db=0)])).user == "ue-1"


async def test_no_packet_makes_a_node_fail(host):
    cluster = await host(operators=2, rules=Rules())
    nodes, chain_id = cluster.nodes, cluster.genesis.chain_id("r1")
    victim = nodes[nodes["op1"].chains["r1"].replica.leader]
    (liar,) = set(nodes) - {victim.name}
    key = cluster.node(liar).keys()[0]
    # Its penalties would hold the link shut for the rest of the test.
    victim.mesh.penalise = lambda *_: None

    @given(randoms)
    def send(random):
        signed = Transaction.signed(chain_id, liar, key, mutated(encode(report(1, 4)), random))
        packet = encode(Packet(random.choice(["r1", "global"]), Submit(signed)))
        made_up = msgpack.packb([random.choice(["r1", "global"]), value_of(Packet, random)[1]])
        for frame in (packet, mutated(packet, random), made_up, damaged(made_up, random)):
            victim.mesh.on_frame(liar, frame)

    send()
    certified = await victim.chains["r1"].call(CloseEpoch())
    assert certified.certificate.result.height > 0
