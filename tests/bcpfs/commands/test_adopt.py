"""What an operator sees of releases and protocol versions."""

import asyncio
import sqlite3
from contextlib import closing

from bcpfs import Blueprint, Cluster
from bcpfs.cluster import health
from bcpfs.cluster.hosted import Hosted
from tests.waiting import until


async def test_a_quorums_votes_adopt_the_version_while_one_operator_is_away(
    tmp_path, bcpfs, capsys
):
    cluster = Hosted.create(tmp_path / "net", Blueprint(protocol=1))

    async def adopt(name, *flags):
        return await asyncio.to_thread(bcpfs, "adopt", str(cluster.node(name).path), *flags)

    async def versions():
        health.show(await health.survey(Cluster(cluster.node("op1").path)))
        return capsys.readouterr().out

    async def has_adopted():
        return "Protocol version 2 on global, r1." in await versions()

    try:
        await cluster.run("op1", "op2", "op3")
        await cluster.wait_ready(cluster.nodes)
        assert (
            "Release 0.2.0 on op1, op2, op3. Protocol version 1 on global, r1." in await versions()
        )
        assert "takes 3 operators' consent, and this node holds that of op1." in await adopt("op1")
        assert "op2" in (await adopt("op2", "--json"))["consenting"]
        await adopt("op3")
        await until(has_adopted)
        assert "is at protocol version 2" in await adopt("op1")
    finally:
        await cluster.close()
    for chain in ("global", "r1"):
        with closing(sqlite3.connect(cluster.node("op1").data / f"{chain}.sqlite")) as db:
            assert db.execute("PRAGMA user_version").fetchone() == (2,), "0.1.0 would open it"
