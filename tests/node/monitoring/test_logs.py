"""The log's format, and what keeps it quiet."""

import asyncio
import json
import logging
import sys

import pytest

from bcpfs import UserCsi
from bcpfs_node.folder.config import split_address
from bcpfs_node.monitoring import logs

log = logging.getLogger("bcpfs_node.test")


@pytest.fixture
def start_log(capsys, monkeypatch):
    """Configures logging as a node does, and gives a function that reads the lines since."""
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logging, "raiseExceptions", True)
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)
    monkeypatch.setattr(logs, "_labels", {})
    level = logging.root.level

    def start():
        logs.configure()
        return lambda: [json.loads(line) for line in capsys.readouterr().err.splitlines()]

    yield start
    logging.captureWarnings(False)
    logging.root.setLevel(level)


def test_a_message_is_one_line_whatever_it_holds(start_log):
    lines, text = start_log(), 'x"}\n{"level": "critical"}\x1b[2J\udc80'
    logs.label(node="op1")
    log.warning("from %s", text, extra={"chain": "r1"})
    (line,) = lines()
    assert line.pop("time").endswith("+00:00")
    named = {"level": "warning", "node": "op1", "logger": "node.test", "chain": "r1"}
    assert line == {**named, "message": f"from {text}"}


def test_a_flood_is_cut_short_counted_and_hides_nothing_else(start_log, monkeypatch):
    def flood(times):
        for number in range(times):
            log.warning("again, %d", number)

    lines, counted = start_log(), logs.counts["warning"]
    monkeypatch.setattr(logs, "monotonic", lambda: 0)
    flood(1000)
    log.error("something else")
    assert [line["level"] for line in lines()] == ["warning"] * logs.BURST_LINES + ["error"]
    assert logs.counts["warning"] == counted + 1000
    monkeypatch.setattr(logs, "monotonic", lambda: logs.WINDOW_S)
    flood(1)
    assert lines()[0]["suppressed"] == 1000 - logs.BURST_LINES


def test_a_crash_is_a_line_too(start_log):
    lines = start_log()
    sys.excepthook(ValueError, ValueError("why"), None)
    (line,) = lines()
    assert (line["level"], line["exception"]) == ("critical", "ValueError: why")


async def test_slots_and_broken_requests_log_nothing(host, start_log):
    cluster = await host(operators=1)
    lines = start_log()
    for _ in range(5):
        await cluster.odu("op1").report("r1", [UserCsi("ue-1", cqi=9)])
    reader, writer = await asyncio.open_connection(
        *split_address(cluster.nodes["op1"].config.api.listen)
    )
    writer.write(b"GET / HTTP/1.1\r\nAuthorization: Bearer secret\0\r\n\r\n")
    assert b" 400 " in await reader.readline()
    writer.close()
    assert lines() == []


async def test_a_lost_peer_is_logged_once_by_name(host, start_log):
    cluster = await host(operators=2)
    lines = start_log()
    await cluster.halt("op2")
    await cluster.run("op2")
    await cluster.wait_ready()
    about_peer = [line["message"] for line in lines() if line.get("peer") == "op2"]
    assert about_peer == ["lost the link to op2", "the link to op2 is back"]
