"""What an O-DU has to send once its node is back."""

import asyncio
from types import SimpleNamespace

from bcpfs import Rules
from bcpfs_contracts.common.transactions import HomeCount
from bcpfs_node.client.scheduling.core import EndedSlot, SchedulerCore
from bcpfs_node.client.scheduling.reporter import Outgoing, Reporter
from tests.waiting import until


async def test_slots_with_nothing_to_bill_leave_no_backlog_and_keep_their_counts():
    is_back, sent = asyncio.Event(), []

    async def report_service(region, report):
        sent.append(report)
        await is_back.wait()
        return None, report.slot

    async def on_answer(outgoing, answer):
        pass

    core = SchedulerCore("op1", Rules(mode="instant"))
    node = SimpleNamespace(report_service=report_service)
    reporter = Reporter(node, "r1", core, window=32, retry_for_s=5, on_answer=on_answer)
    dropped = []
    for slot in range(1, 91):
        dropped.append(reporter.add(Outgoing(EndedSlot(slot, count=HomeCount(slot, ())))))
        await until(lambda slot=slot: len(sent) == min(slot, 32), every_s=0)
    is_back.set()
    await reporter.answered(90)
    await reporter.stop()
    assert [report.slot for report in sent] == [*range(1, 33), 90]
    assert [one.ended.number for one in dropped if one] == list(range(33, 90))
    assert {count.slot for report in sent for count in report.counts} == set(range(1, 91))
