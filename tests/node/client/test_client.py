"""The typed client against four nodes."""

import asyncio

import pytest
from msgspec.structs import replace

from bcpfs import ApiError, Client, Rules, UnreachableError, UserCsi, VerificationError
from bcpfs_contracts.common.events import Scheduled
from bcpfs_ledger.encoding import decode, encode

CSI = [UserCsi("ue-1", snr_db=-10), UserCsi("ue-8", snr_db=-5)]


async def one_slot(cluster, slot, names=None):
    reports = (cluster.odu(name).report("r1", CSI, slot=slot) for name in names or cluster.nodes)
    return await asyncio.gather(*reports)


def leader_of(cluster):
    return next(iter(cluster.nodes.values())).chains["r1"].replica.leader


async def test_every_operator_gets_its_own_grant_from_one_block(host):
    cluster = await host()
    grants = await one_slot(cluster, 1)
    assert [grant.operator for grant in grants] == cluster.names
    assert {(grant.user, grant.height) for grant in grants} == {("ue-8", grants[0].height)}


async def test_a_grant_that_no_quorum_certified_is_refused(host):
    cluster = await host()
    client, proof = cluster.odu("op1"), (await one_slot(cluster, 1))[0].proof
    certificate, signatures = proof.certificate, proof.certificate.signatures
    spoilt = replace(signatures[0], value=signatures[1].value)
    for forged in (
        replace(proof, event=encode(replace(decode(proof.event, Scheduled), user="ue-1"))),
        replace(proof, certificate=replace(certificate, signatures=signatures[:2])),
        replace(proof, certificate=replace(certificate, signatures=(signatures[0],) * 3)),
        replace(proof, certificate=replace(certificate, signatures=(spoilt, *signatures[1:]))),
    ):
        with pytest.raises(VerificationError):
            await client.verified_grant("r1", forged)
    other_network = replace(cluster.genesis, salt=b"other")
    async with Client(other_network, cluster.endpoint("op1")) as stranger:
        with pytest.raises(VerificationError):
            await stranger.verified_grant("r1", proof)


async def test_reads_and_streams_fail_over_but_writes_never_go_to_a_rival(host):
    cluster = await host()
    client = cluster.odu("op1")
    stream = client.grants("r1", from_height=1, operator="op2")
    await one_slot(cluster, 1)
    assert (await anext(stream)).slot == 1
    await cluster.halt("op1")
    await cluster.wait_ready(cluster.nodes)
    await one_slot(cluster, 2)
    assert (await anext(stream)).slot == 2
    await stream.aclose()
    assert len(await client.users("r1")) == 8
    with pytest.raises(UnreachableError, match="op1"):
        await client.register("r1", ["new"])


async def test_a_silent_odu_costs_a_deadline_and_its_late_report_is_stale(host):
    cluster = await host(rules=Rules(slot_ms=1000, deadline_ms=300))
    assert len(await one_slot(cluster, 1, ["op1", "op2", "op3"])) == 3
    with pytest.raises(ApiError, match="slot 1") as refusal:
        await one_slot(cluster, 1, ["op4"])
    assert refusal.value.code == "stale"


async def test_a_leader_that_stops_cleanly_hands_over_first(host):
    cluster = await host()
    leader = leader_of(cluster)
    await cluster.nodes[leader].hand_over()
    others = [name for name in cluster.names if name != leader]
    await cluster.wait_until(
        "led by another", lambda found: all(s.chain("r1").leader in others for s in found), others
    )
    assert len(await one_slot(cluster, 1)) == 4


async def test_a_witness_validates_and_holds_no_slot_up(host):
    cluster = await host(witnesses=1, users=3)
    await cluster.halt("op1")
    await cluster.wait_ready(cluster.nodes)
    (grant, _) = await one_slot(cluster, 1, ["op2", "op3"])
    assert "op4" in [signature.signer for signature in grant.proof.certificate.signatures]
    with pytest.raises(ApiError, match="holds no spectrum"):
        await one_slot(cluster, 2, ["op4"])
