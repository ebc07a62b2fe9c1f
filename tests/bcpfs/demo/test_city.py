"""The commands that run a city on node processes."""

import asyncio
import json
import subprocess
import sys

import pytest

from bcpfs import Rules, SetRules

pytestmark = pytest.mark.slow


def bcpfs(*arguments):
    command = [sys.executable, "-m", "bcpfs", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_the_demo_steers_settles_and_audits_clean(tmp_path):
    (scenario := tmp_path / "city.toml").write_text("[city]\nlend_percent = 5\n")
    city = ("--mode", "steering", "--operators", 3, "--seconds", 3, "--load-mbps", "20,15,8")
    demo = ("demo", *city, "--scenario", scenario, "--dir", tmp_path / "kept", "--lockstep")
    result = json.loads(bcpfs(*demo, "--json"))
    simulated = json.loads(bcpfs("simulate", *city, "--scenario", scenario, "--json"))
    assert result["isolated_upt_mbps"] == simulated["isolated_upt_mbps"]
    assert result["mean_gain"] > 0.1
    assert result["settlement"]["charged"] == result["settlement"]["earned"] > 0
    assert "Everything checks out" in bcpfs("audit", tmp_path / "kept")
    assert "5th percentile alone" in bcpfs(*demo)


def test_bench_measures_steering():
    flags = ("--operators", 2, "--slots", 8, "--warm-up", 2, "--lockstep", "--no-etcd")
    assert "to figures verified" in bcpfs("bench", "--mode", "steering", *flags)


async def test_a_radio_with_no_settings_follows_a_vote_into_steering(host):
    cluster = await host(operators=2, rules=Rules(slot_ms=250), bandwidth_hz=20_000_000)
    radio = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "bcpfs", "radio", cluster.folder, "--json"),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )

    async def started():
        while b"Dashboard" not in (line := await radio.stderr.readline()):
            assert line, "the radio ended"

    try:
        await started()
        async with cluster.client("op1") as first, cluster.client("op2") as second:
            motion = SetRules("r1", mode="steering", fairness="operators")
            await second.governance.vote((await first.governance.propose(motion)).id)
        await started()
    finally:
        radio.terminate()
        output, _ = await radio.communicate()
    assert json.loads(output)["city"]["cells"] == 42
