"""Nodes bring quotas into force when a region fills."""

from bcpfs_node.chains import quotas
from tests.waiting import until


async def test_quotas_are_enforced_once_a_region_is_crowded_and_not_before(host, monkeypatch):
    monkeypatch.setattr(quotas, "CROWDED_USERS", 6)
    cluster = await host(operators=2)
    chain = cluster.nodes["op1"].chains["r1"]
    await cluster.odu("op2").register("r1", ["fifth"])
    await cluster.odu("op2").deregister("r1", "fifth")
    assert not chain.state.progress.has_quotas
    await cluster.odu("op2").register("r1", ["fifth", "sixth"])
    await until(lambda: chain.state.progress.has_quotas, 20)
