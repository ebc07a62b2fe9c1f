"""A RIC's own role: supervision changes nothing that the operators have decided."""

import pytest

from bcpfs import Policy, SetPolicy
from bcpfs_node.a1.records import FILE_NAME, ConsumerRecords
from tests.node.a1.supervisor import Supervisor
from tests.node.serving import enact
from tests.waiting import until

FAST = {"scope": {"regionId": "r1"}, "alphaInverse": 50}
FAIRER = SetPolicy("fairer", Policy(fairness_alpha=2000))


def agreed(cluster):
    return set(cluster.nodes["op1"].global_chain.state.config.policies)


async def test_supervision_neither_deletes_the_others_policy_nor_repeats_a_rejected_one(
    host, consumer
):
    cluster, (url, received) = await host(operators=2), consumer
    ric, rival = Supervisor(cluster, "op1", url), cluster.odu("op2").governance
    await enact(cluster, FAIRER, ("op2", "op1"))
    assert await ric.put("mine", FAST) == 201
    await rival.vote((await ric.status("mine"))["proposal"], approve=False)
    assert (await received.get())["detail"] == "deleted, or voted down"

    await cluster.halt("op1")
    await cluster.run("op1")
    assert not await ric.supervise()
    assert await ric.ask("GET") == (200, ["mine"])
    assert await ric.ask("GET", "/mine") == (200, FAST)
    assert (await ric.status("mine"))["enforceStatus"] == "NOT_ENFORCED"
    assert (await ric.ask("DELETE", "/fairer"))[0] == 404
    assert (await rival.proposals(), agreed(cluster)) == ([], {"fairer"})
    assert (await ric.ask("DELETE", "/mine"))[0] == 204
    assert await ric.ask("GET") == (200, [])
    assert received.empty()


async def test_putting_everything_afresh_leaves_an_agreed_policy_and_another_version_alone(host):
    cluster = await host(operators=2)
    first, second = Supervisor(cluster, "op1"), Supervisor(cluster, "op2")
    await enact(cluster, FAIRER, ("op2", "op1"))
    for ric in (second, first):
        await ric.put("fast", FAST)
    await first.put("fairer", {"fairnessAlpha": 3})
    await first.synchronise()
    governance = cluster.odu("op1").governance
    assert agreed(cluster) == {"fast", "fairer"}
    assert [one.motion.policy for one in await governance.proposals()] == [
        Policy(fairness_alpha=3000)
    ]
    assert SetPolicy("fairer", None) not in [
        one.motion for one in await governance.proposals(closed=True)
    ]


async def test_a_policy_whose_user_has_left_is_put_again_even_across_a_restart(host):
    cluster, weighted = await host(operators=1), {"userWeights": [{"ueId": "ue-1", "weight": 2}]}
    ric, accounts = Supervisor(cluster, "op1"), lambda: cluster.nodes["op1"].global_chain.state
    assert [await ric.put("fast", FAST), await ric.put("heavy", weighted)] == [201, 201]
    await cluster.odu("op1").deregister("r1", "ue-1")
    await cluster.odu("op1").accounting.settle("r1")
    await until(lambda: not list(accounts().accounts.named("ue-1")))
    assert await ric.put("heavy", weighted) == 200
    assert await ric.put("heavy", {"userWeights": [{"ueId": "ue-1", "weight": 3}]}) == 400
    await ric.synchronise()
    assert agreed(cluster) == ric.wanted.keys() == {"fast", "heavy"}

    assert (await ric.ask("DELETE", "/heavy"))[0] == 204
    await cluster.halt("op1")
    await cluster.run("op1")
    await cluster.wait_ready()
    assert await ric.supervise()
    assert agreed(cluster) == ric.wanted.keys() == {"fast", "heavy"}


async def test_a_policy_that_lost_to_a_rival_one_is_put_again_and_stays_unenforced(host):
    cluster = await host(operators=2)
    ric, rival = Supervisor(cluster, "op1"), cluster.odu("op2").governance
    await ric.put("fast", FAST)
    await rival.vote((await ric.status("fast"))["proposal"], approve=False)
    await enact(cluster, SetPolicy("slow", Policy("r1", 500)), ("op2", "op1"))
    assert await ric.put("fast", FAST) == 200
    assert await ric.put("faster", FAST) == 409
    await ric.synchronise()
    assert await ric.ask("GET") == (200, ["fast"])
    assert (await ric.status("fast"))["enforceStatus"] == "NOT_ENFORCED"
    assert agreed(cluster) == {"slow"}


async def test_a_destination_hears_of_what_happened_while_its_node_was_down(host, consumer):
    cluster, (url, received) = await host(), consumer
    await Supervisor(cluster, "op4", url).put("fast", FAST)
    await cluster.halt("op4")
    await enact(cluster, SetPolicy("fast", Policy("r1", 50)), ("op1", "op2"))
    await until(lambda: cluster.nodes["op1"].global_chain.state.config.policies["fast"].in_force)
    await cluster.run("op4")
    assert (await received.get())["enforceStatus"] == "ENFORCED"


@pytest.mark.parametrize("text", [b"", b"\xff", b"[]", b'{"format": 2}', b'{"format": 1}'])
def test_a_damaged_file_is_set_aside_and_stops_nothing(text, tmp_path, caplog):
    (tmp_path / FILE_NAME).write_bytes(text)
    assert ConsumerRecords(tmp_path / FILE_NAME).ric_policies == {}
    assert (tmp_path / "a1.damaged").read_bytes() == text
    assert "set aside" in caplog.text
