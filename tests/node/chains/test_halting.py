"""A contract that raises costs its own chain, and no more."""

import asyncio

import pytest

from bcpfs import ApiError, RemoveOperator, UserCsi, run_audit
from bcpfs.cluster import health
from bcpfs_contracts.edge_chain import paper_mode
from tests.node.serving import enact, serve
from tests.waiting import until


def break_slot(monkeypatch, region, bad_slot):
    schedule = paper_mode.schedule

    def faulty(draft, slot, reports):
        if (draft.config.region, slot) == (region, bad_slot):
            raise OverflowError("a planted fault")
        schedule(draft, slot, reports)

    monkeypatch.setattr(paper_mode, "schedule", faulty)


async def test_the_other_chains_go_on_status_names_the_block_and_a_mended_release_resumes(
    host, monkeypatch
):
    cluster = await host(regions=2)
    await serve(cluster, 1)
    await cluster.wait_level()
    height = cluster.nodes["op1"].chains["r1"].height + 1
    named = f"r1 is halted at block {height} "
    break_slot(monkeypatch, "r1", 2)
    csi = [UserCsi("ue-1", snr_db=0)]
    reports = (cluster.odu(name).report("r1", csi, slot=2) for name in cluster.names)
    for error in await asyncio.gather(*reports, return_exceptions=True):
        assert isinstance(error, ApiError) and named in str(error)

    await cluster.halt("op1")
    await cluster.run("op1")
    for name in cluster.names:
        chain = (await cluster.odu(name).status()).chain("r1")
        assert "OverflowError('a planted fault')" in chain.halt and not chain.signing
    assert named in (await health.survey(cluster)).trouble
    with pytest.raises(ApiError, match=named):
        await cluster.odu("op2").register("r1", ["alice"])
    await until(lambda: cluster.nodes["op1"].chains["r2"].replica.leader)
    assert len(await serve(cluster, 2, "r2")) == 8
    await enact(cluster, RemoveOperator("op4"))

    monkeypatch.undo()
    for name in cluster.names[:3]:
        await cluster.halt(name)
        await cluster.run(name)
    edges = [cluster.nodes[name].chains["r1"] for name in cluster.names[:3]]
    await until(lambda: all("op4" not in edge.state.validators.keys for edge in edges))
    assert edges[0].state.progress.slots == 2 and edges[0].replica.halt is None
    await cluster.close()
    assert run_audit([cluster.node("op1").path]).ok
