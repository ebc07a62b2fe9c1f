"""Grants on early certificates, from four nodes whose signed results are held back."""

import asyncio

import msgpack
import pytest
from msgspec.structs import asdict
from nacl.signing import VerifyKey

from bcpfs import ApiError, UserCsi
from bcpfs_consensus.messages import Endorse
from bcpfs_ledger.certificates import Certificate, EarlyCertificate

CSI = [UserCsi("ue-1", snr_db=-10), UserCsi("ue-8", snr_db=-5)]


async def warmed_up(host):
    """op1's O-DU alone takes early proofs, and its node has told the others."""
    cluster = await host()
    clients = [cluster.odu(name) for name in cluster.names]
    clients[0].early_proofs = True
    for slot in (1, 2, 3):
        await asyncio.gather(*(client.report("r1", CSI, slot=slot) for client in clients))
    return cluster, clients


def hold_back_results(cluster):
    """Returns the function that lets them through again."""
    chains = [node.chains["r1"] for node in cluster.nodes.values()]
    for chain in chains:
        chain.receive = lambda sender, message, receive=chain.receive: (
            isinstance(message, Endorse) or receive(sender, message)
        )

    def mend():
        for chain in chains:
            del chain.receive

    return mend


async def test_only_a_client_that_asks_gets_its_grant_before_the_certificate(host):
    cluster, (asker, *others) = await warmed_up(host)
    mend = hold_back_results(cluster)
    waiting = asyncio.gather(*(client.report("r1", CSI, slot=4) for client in others))
    early = await asker.report("r1", CSI, slot=4)
    assert type(early.proof.certificate) is EarlyCertificate
    assert cluster.nodes["op1"].chains["r1"].height < early.height and not waiting.done()
    assert await asker.report("r1", CSI, slot=4) == early

    asker.early_proofs = False
    again = asyncio.create_task(asker.report("r1", CSI, slot=4))
    mend()
    for grant in (*await waiting, await again):
        assert type(grant.proof.certificate) is Certificate
        assert grant.proof.certificate.result == early.proof.certificate.result


async def test_its_bytes_are_those_of_the_manual(host):
    cluster, (asker, *others) = await warmed_up(host)
    mend = hold_back_results(cluster)
    waiting = asyncio.gather(*(client.report("r1", CSI, slot=4) for client in others))
    early = (await asker.report("r1", CSI, slot=4)).proof.certificate
    mend()
    await waiting
    payload = msgpack.packb([early.term, asdict(early.result)])
    message = b"bcpfs/1 early-result\0" + cluster.genesis.chain_id("r1") + payload
    keys = {operator.name: operator.key for operator in cluster.genesis.operators}
    signed = [VerifyKey(keys[one.signer]).verify(message, one.value) for one in early.signatures]
    assert signed == [message] * 3


async def test_a_repeat_that_does_not_ask_gets_the_stored_certificate(host):
    cluster, (asker, *others) = await warmed_up(host)
    mend = hold_back_results(cluster)
    waiting = asyncio.gather(*(client.report("r1", CSI, slot=4) for client in others))
    early = await asker.report("r1", CSI, slot=4)
    mend()
    await asyncio.gather(waiting, cluster.nodes["op1"].chains["r1"].wait_for(early.height))
    asker.early_proofs = False
    grant = await asker.report("r1", CSI, slot=4)
    assert (type(grant.proof.certificate), grant.proof.event) == (Certificate, early.proof.event)
    with pytest.raises(ApiError, match="slot 4"):
        await asker.report("r1", CSI[:1], slot=4)
