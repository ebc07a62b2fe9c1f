"""What a worker tells an orchestrator."""

import asyncio

from bcpfs.deploy.probe import fault_of
from tests.waiting import until


async def test_a_worker_is_alive_without_its_node_and_ready_only_while_it_can_sign(found):
    fleet = found(operators=2, regions=1)
    fleet.await_workers("op1", 1)
    address = f"127.0.0.1:{fleet.ports.take()}"
    fleet.start_worker("op1", 1, probes=address)

    async def answers(path, fault):
        def does():
            found = fault_of(f"http://{address}/{path}")
            return found is None if fault is None else fault in (found or "")

        await until(lambda: asyncio.to_thread(does))

    await answers("healthz", None)
    await answers("readyz", "not linked to its node")
    await fleet.run("op1")
    await answers("readyz", "r1: no leader")
    await fleet.run("op2")
    await answers("readyz", None)
    await fleet.halt("op1")
    await answers("readyz", "not linked to its node")
    await answers("healthz", None)
