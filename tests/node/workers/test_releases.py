"""A node and its workers run one release, and both say so if they do not."""

from functools import partial

import pytest

from bcpfs.cluster.earlier import simplify_settings
from bcpfs_node.process.children import Child
from tests.node.serving import serve
from tests.waiting import until

pytestmark = pytest.mark.slow


async def test_an_operator_with_a_worker_upgrades_in_either_order(
    found, earlier_release, monkeypatch
):
    fleet, earlier = found(operators=1, regions=1, protocol=1), str(earlier_release)
    fleet.await_workers("op1", 1)
    node = fleet.node("op1")
    listen = node.config().workers.listen
    simplify_settings(node)
    node.config_file.write_text(f'{node.config_file.read_text()}workers.listen = "{listen}"\n')
    fleet.start("op1", program=earlier)
    fleet.start_worker("op1", 1)
    await fleet.hears("op1-w1", "it runs release 0.2.0, and the node 0.1.0")
    await fleet.workers["op1-w1"].stop()
    await fleet.stop("op1")

    with monkeypatch.context() as patch:
        patch.setattr("tests.node.workers.fleet.Child", partial(Child, program=earlier))
        fleet.start_worker("op1", 1)
    await fleet.run("op1")
    await fleet.hears("op1-w1", "it runs release 0.1.0, and the node 0.2.0")
    await until(lambda: fleet.nodes["op1"].global_chain.replica.leader)
    await fleet.odu("op1").governance.vote_for_protocol()
    assert not fleet.nodes["op1"].adopter.consenting, "its region is not yet in this release"

    await fleet.workers["op1-w1"].stop()
    fleet.start_worker("op1", 1)
    await fleet.status("op1", lambda status: [c.protocol for c in status.chains] == [2, 2])
    assert len(await serve(fleet, 2)) == 2
