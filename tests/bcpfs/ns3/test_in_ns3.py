"""Short runs in the system's ns-3, under real clusters."""

import csv
import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from bcpfs import run_audit
from bcpfs.lab.policy import PolicyFile
from bcpfs.ns3 import steering
from bcpfs.ns3.compiler import compiled_program
from bcpfs.ns3.rules import StockPf, local_rule, run_rule
from bcpfs.ns3.run import run_ns3
from bcpfs.ns3.settings import Ns3Scenario
from bcpfs_node.process import eventloop
from tests.waiting import block_until

ROOT = Path(__file__).resolve().parents[3]
COMMAND = [sys.executable, "-m", "bcpfs", "ns3"]

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not Path("/usr/include/ns3").is_dir(), reason="libns3-dev is absent"),
]


@pytest.fixture(scope="module", autouse=True)
def program(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield eventloop.run(compiled_program())


def test_pooling_beats_both_baselines_and_the_bills_follow_rlc(tmp_path):
    example = re.search(
        r"```python\n([^`]*def weights.*?)```", (ROOT / "docs/experiments.md").read_text(), re.S
    )
    (tmp_path / "mine.py").write_text(example[1])
    flags = "--operators 3 --users 2 --seconds 1.5 --fairness operators --json"
    flags += f" --dir {tmp_path}/net --policy {tmp_path}/mine.py"
    flags += f" --csv {tmp_path}/out.csv --plot {tmp_path}/out.png"
    done = subprocess.run([*COMMAND, *flags.split()], capture_output=True, cwd=ROOT)
    assert (done.returncode, done.stderr) == (0, b"")  # nor was it compiled again

    result = json.loads(done.stdout)
    means = {name: one["geometric_mean_kbps"] for name, one in result["schedulers"].items()}
    assert means["pooled"] > 1.1 * max(means["ns3_pf"], means["alone"])
    assert means["alone"] == pytest.approx(means["ns3_pf"], rel=0.1)
    assert result["pooled_fraction"] == 1
    billed, delivered = np.array(result["billed_kbps"]), np.array(result["throughput_kbps"])
    assert (billed <= delivered).all() and (billed > 0.97 * delivered).all()
    assert result["settlement"]["charged"] == result["settlement"]["earned"] > 0
    assert run_audit([tmp_path / "net"]).ok

    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert len(rows) == 4 * 6
    pooled = [float(row["throughput_kbps"]) for row in rows if row["scheduler"] == "pooled"]
    assert pooled == result["throughput_kbps"]
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_the_papers_mode_applies_the_delay_in_simulated_time(tmp_path):
    scenario = Ns3Scenario(
        operators=2,
        users=1,
        seconds=0.5,
        speed_kmh=0,
        radius_m=50,
        mode="paper",
        fairness="operators",
        delay_ms=125,
    )
    result = run_ns3(scenario, folder=tmp_path / "net")
    totals = {name: one.total_kbps for name, one in result.schedulers.items()}
    # Every link is at the highest CQI, so only the quarter that passed without a grant differs.
    assert totals["alone"] == totals["ns3_pf"]
    assert totals["pooled"] == pytest.approx(0.75 * totals["ns3_pf"])
    assert result.billed_kbps == result.throughput_kbps
    assert run_audit([tmp_path / "net"]).ok


def test_a_seed_gives_the_same_service_and_bills():
    scenario = Ns3Scenario(operators=2, users=2, seconds=0.4, speed_kmh=30)
    first, second = run_ns3(scenario), run_ns3(scenario)
    assert first.throughput_kbps == second.throughput_kbps != first.isolated_throughput_kbps
    assert first.settlement.operators == second.settlement.operators


async def test_light_traffic_arrives_alike_in_every_column(program, tmp_path):
    (tmp_path / "pf.py").write_text("def weights(average, queue, homes): return 1 / average")
    scenario = Ns3Scenario(operators=2, users=2, seconds=1, radius_m=300, traffic_kbps=300)
    rules = StockPf(scenario), local_rule(scenario, PolicyFile(tmp_path / "pf.py"))
    stock, pooled = [await run_rule(program, rule, lambda _: None) for rule in rules]
    assert stock.total_kbps == pytest.approx(4 * 300, rel=0.25)
    assert pooled.throughput_kbps == pytest.approx(stock.throughput_kbps, abs=20)
    assert all(3 < delay_ms < 10 for delay_ms in stock.delay_ms + pooled.delay_ms)


async def test_a_policy_decides_who_is_served(program, tmp_path):
    (tmp_path / "one.py").write_text("def weights(average, queue, homes): return homes == 1")
    scenario = Ns3Scenario(operators=2, users=1, seconds=0.1, speed_kmh=0, radius_m=50)
    rules = StockPf(scenario), local_rule(scenario, PolicyFile(tmp_path / "one.py"))
    stock, mine = [await run_rule(program, rule, lambda _: None) for rule in rules]
    assert mine.throughput_kbps == [0, stock.total_kbps]
    assert mine.mcs == [None, 28]


def test_steering_beats_going_alone_and_every_bit_is_billed(tmp_path):
    flags = f"--mode steering --operators 3 --seconds 1.5 --json --dir {tmp_path}/net"
    done = subprocess.run([*COMMAND, *flags.split()], capture_output=True, cwd=ROOT)
    assert (done.returncode, done.stderr) == (0, b"")
    result = json.loads(done.stdout)
    assert result["mean_gain"] > 0.1
    assert result["city"]["guest_fraction"] > 0.3 and result["isolated_city"]["guest_fraction"] == 0
    assert list(result["schedulers"]) == ["ns3_pf", "alone", "pooled"]
    assert result["billed_kbps"] == result["throughput_kbps"]
    assert result["settlement"]["charged"] == result["settlement"]["earned"] > 0
    assert run_audit([tmp_path / "net"]).ok


async def test_in_a_city_neighbours_interfere_and_no_file_beats_the_band(program):
    async def played(load_mbps):
        scenario = Ns3Scenario(mode="steering", operators=1, seconds=1, load_mbps=load_mbps)
        scheme = steering.alone(steering.city_of(scenario))
        column = await steering.play(program, scenario, scheme, lambda _: None)
        return np.mean([mcs for mcs in column.mcs if mcs]), scheme.experience.files.percentile(100)

    (quiet_mcs, fastest_mbps), (busy_mcs, _) = await played(1), await played(8)
    assert busy_mcs < quiet_mcs - 3
    assert 12 < fastest_mbps < 17.6  # the largest block of 24 resource blocks, in every TTI


async def test_rarer_cqi_costs_a_moving_user_throughput(program):
    async def total_kbps(period_ms):
        scenario = Ns3Scenario(operators=1, seconds=1, speed_kmh=10, cqi_period_ms=period_ms)
        return (await run_rule(program, StockPf(scenario), lambda _: None)).total_kbps

    assert await total_kbps(20) < 0.9 * await total_kbps(2)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    ("victim", "number", "status", "words"),
    [
        ("command", signal.SIGINT, 130, ""),
        ("command", signal.SIGKILL, -signal.SIGKILL, ""),
        ("ns-3", signal.SIGKILL, 1, "bcpfs: ns-3 stopped: Killed\n"),
        ("node", signal.SIGKILL, 1, r"bcpfs: the node of op\d stopped in mid-run\n"),
    ],
)
def test_whichever_side_ends_no_process_is_left(program, tmp_path, victim, number, status, words):
    flags = ["--operators", "2", "--seconds", "600", "--dir", str(tmp_path / "net")]
    with psutil.Popen([*COMMAND, *flags], stderr=subprocess.PIPE, text=True, cwd=ROOT) as command:
        try:
            (cells,) = block_until(lambda: [c for c in command.children() if "cells" in c.name()])
            block_until(lambda: cells.cpu_times().user > 0.2)
            nodes = [child for child in command.children() if child != cells]
            {"command": command, "ns-3": cells, "node": nodes[0]}[victim].send_signal(number)
            assert re.fullmatch(words, command.communicate(timeout=60)[1])
        finally:
            if command.poll() is None:
                command.kill()
    assert command.returncode == status and len(nodes) == 2
    block_until(lambda: all(map(is_gone, [cells, *nodes])))
