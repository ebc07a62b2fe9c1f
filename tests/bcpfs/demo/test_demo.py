"""`bcpfs demo`, as a user runs it."""

import json
import os
import signal
import subprocess
import sys

import pytest

from tests.waiting import block_until

slow = pytest.mark.slow
pytestmark = pytest.mark.timeout(300)


def start(*arguments, cwd=None):
    command = [sys.executable, "-P", "-m", "bcpfs", "demo", "--json", *map(str, arguments)]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True, cwd=cwd)


def finish(process):
    try:
        output, errors = process.communicate()
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return json.loads(output)


def demo(*arguments, cwd=None):
    return finish(start(*arguments, cwd=cwd))


def refusal(*arguments):
    process = start(*arguments)
    output, errors = process.communicate()
    assert (process.returncode, output, errors.count("\n")) == (2, "", 1), errors
    return errors


def is_alive(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


def assert_agreed(result, operators):
    assert [node["name"] for node in result["nodes"]] == [f"op{k + 1}" for k in range(operators)]
    [(height, state_hash)] = {(node["height"], node["state_hash"]) for node in result["nodes"]}
    assert height > 1
    assert len(state_hash) == 64


def assert_pooling_pays(result):
    assert sum(result["throughput_kbps"]) > sum(result["isolated_throughput_kbps"])
    assert result["pooling_gain"] > 0


@pytest.mark.parametrize(
    ("slots", "pace"),
    [
        (80, ["--lockstep"]),
        pytest.param(80, ["--slot-ms", 600, "--coherence-ms", 600], marks=slow),
        # Keeping up with 50 ms slots takes a machine with nothing else to do.
        pytest.param(200, [], marks=pytest.mark.soak),
    ],
)
def test_four_operators_certify_their_slots_agree_and_gain_from_pooling(slots, pace, tmp_path):
    for name in ("node", "radio"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('a file of the user ran')")
    result = demo("--slots", slots, *pace, cwd=tmp_path)
    assert result["slots"] == slots
    assert result["certified_slots"] >= 0.99 * slots
    assert 0 < result["latency_ms"]["p50"] <= result["latency_ms"]["p99"]
    assert len(result["throughput_kbps"]) == 40
    books, served = result["settlement"], sum(one["on_time"] for one in result["operators"])
    assert books["anchored_slots"] == result["certified_slots"]
    # The price is 10 for each MHz and millisecond, and only timely grants are billed.
    slot_ms = pace[1] if "--slot-ms" in pace else 50
    assert books["charged"] == books["earned"] == served * 10 * slot_ms
    assert_agreed(result, 4)
    assert_pooling_pays(result)


@slow
@pytest.mark.parametrize("operators", [1, 2, 3, 5, 7])
def test_other_numbers_of_operators_work_too(operators):
    result = demo("--operators", operators, "--users", 4, "--slots", 200, "--lockstep")
    assert (result["certified_slots"], result["on_time_fraction"]) == (200, 1)
    assert_agreed(result, operators)
    if operators == 1:
        assert result["throughput_kbps"] == result["isolated_throughput_kbps"]
    else:
        assert_pooling_pays(result)


@pytest.mark.parametrize(
    ("name", "slots"),
    [
        ("k2-u4", 120),
        *(pytest.param(name, None, marks=slow) for name in ("k2-u4", "k3-u12", "k5-u50")),
    ],
)
def test_the_solidity_profile_reproduces_the_authors_contracts_live(shared, tmp_path, name, slots):
    vector, grants = shared / "vectors" / f"{name}.jsonl", tmp_path / "grants.jsonl"
    flags = ["--slots", slots] if slots else []
    demo("--profile", "solidity", "--lockstep", "--trace", vector, "--grants", grants, *flags)
    wanted = vector.read_text().splitlines()[:slots]
    assert any("throughput_e8" in line for line in wanted)
    for ours, theirs in zip(grants.read_text().splitlines(), wanted, strict=True):
        expected = json.loads(theirs)
        assert {key: json.loads(ours)[key] for key in expected} == expected


@pytest.mark.soak
@pytest.mark.timeout(3600)
def test_the_authors_scenario_lands_on_its_fixed_point_after_60000_live_slots(tmp_path):
    (tmp_path / "authors.toml").write_text(
        "mean_snr = [[0.0092, 0.0098, 0.0106, 0.0094], [0.0081, 0.0117, 0.0082, 0.0112]]\n"
        'profile = "solidity"\nslots = 60000\nlockstep = true\n'
    )
    result = demo("--scenario", tmp_path / "authors.toml", "--grants", tmp_path / "grants")
    last = json.loads((tmp_path / "grants").read_text().splitlines()[-1])
    fixed_point_kbps = pytest.approx([13.036, 16.227, 14.220, 15.546], rel=0.03)
    assert result["certified_slots"] == last["slot"] == 60_000
    assert [average / 1e8 for average in last["throughput_e8"]] == fixed_point_kbps
    assert result["throughput_kbps"] == fixed_point_kbps
    assert_agreed(result, 2)


@slow
def test_measured_traces_are_one_user_each_and_a_kept_cluster_resumes(shared, tmp_path):
    files = sorted((shared / "traces/gnettrack").glob("B_*"))
    flags = [part for file in files for part in ("--trace", file)]
    flags += ["--operators", 2, "--lockstep", "--dir", tmp_path / "kept"]
    first = demo(*flags, "--slots", 100)
    assert (first["users"], first["homes"]) == (["ue-1", "ue-2", "ue-3"], ["op1", "op1", "op2"])
    assert_pooling_pays(first)
    second = demo(*flags, "--slots", 10)
    assert (second["users"], second["certified_slots"]) == (first["users"], 10)
    assert second["nodes"][0]["height"] >= first["nodes"][0]["height"] + 10
    assert "slot_ms 50, not 20" in refusal(*flags, "--slot-ms", 20)


@slow
def test_two_demos_run_at_once_and_one_has_regions():
    flags = ["--operators", 2, "--users", 2, "--slots", 30, "--lockstep"]
    one, three = map(finish, [start(*flags), start(*flags, "--regions", 3)])
    assert (one["certified_slots"], three["certified_slots"]) == (30, 90)
    assert three["throughput_kbps"][:4] == one["throughput_kbps"] != three["throughput_kbps"][4:8]
    assert [chain["name"] for chain in three["nodes"][1]["regions"]] == ["r1", "r2", "r3"]


def start_endless(folder, operators):
    """Returns once slots are being played, with the nodes' process ids."""
    grants = folder / "grants"
    flags = ["--operators", operators, "--users", 100, "--grants", grants]
    flags += ["--rate-model", "cqi"]  # which has no theory to solve first
    process = start(*flags, "--dir", folder / "cluster")
    try:
        block_until(lambda: grants.exists() and grants.stat().st_size)
    except BaseException:
        process.kill()
        raise
    return process, [int(file.read_text()) for file in sorted(folder.glob("cluster/*/node.pid"))]


@pytest.mark.parametrize("number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=slow)])
def test_a_signal_ends_the_run_with_a_result_and_no_process_left(tmp_path, number):
    process, [node] = start_endless(tmp_path, 1)
    process.send_signal(number)
    assert finish(process)["slots"] == (tmp_path / "grants").read_text().count("\n")
    assert not is_alive(node)


@slow
def test_the_nodes_do_not_outlive_a_killed_demo(tmp_path):
    process, [node] = start_endless(tmp_path, 1)
    assert is_alive(node)
    process.kill()
    process.communicate()
    block_until(lambda: not is_alive(node))


@slow
def test_a_signal_while_the_nodes_start_leaves_none(tmp_path):
    process = start("--dir", tmp_path / "cluster")
    block_until((tmp_path / "cluster/op4/node.log").exists)
    process.send_signal(signal.SIGINT)
    assert process.communicate() == ("", "")
    assert process.returncode == 130
    assert str(tmp_path) not in subprocess.check_output(["ps", "-eww", "-o", "args"], text=True)


@slow
@pytest.mark.parametrize("operators", [2, 3])
def test_a_killed_node_is_reported_as_down_and_a_quorum_still_settles(tmp_path, operators):
    process, nodes = start_endless(tmp_path, operators)
    os.kill(nodes[-1], signal.SIGKILL)
    size = (tmp_path / "grants").stat().st_size
    block_until(lambda: (tmp_path / "grants").stat().st_size > size + 100_000)
    process.terminate()
    result = finish(process)
    assert [node["name"] for node in result["nodes"] if not node["height"]] == [f"op{operators}"]
    assert f"cannot reach op{operators}" in result["operators"][-1]["last_error"]
    if operators == 2:
        assert result["settlement"] is None
        overhead, *others = result["notes"]
        assert overhead.startswith("CQI rates leave out")
        assert others == ["the run was not settled: it takes 2 nodes, and 1 answered"]
    else:
        assert result["settlement"]["charged"] == result["settlement"]["earned"]


def test_bad_input_is_refused_before_anything_is_made(tmp_path):
    folder = tmp_path / "cluster"
    assert "no folder" in refusal("--grants", tmp_path / "absent/grants", "--dir", folder)
    assert not folder.exists()


@slow
def test_instant_mode_gains_at_speed_for_every_size_settles_and_audits(tmp_path):
    flags = ["--mode", "instant", "--speed-kmh", 120, "--fairness", "operators"]
    flags += ["--users", "2,4,8,16", "--slots", 60, "--lockstep", "--link-ms", 5]
    result = demo(*flags, "--dir", tmp_path / "c")
    assert_agreed(result, 4)
    assert result["pooled_fraction"] == 1
    assert result["latency_ms"]["p50"] > 10
    assert min(result["operator_gains"].values()) > 0.25
    assert result["settlement"]["charged"] == result["settlement"]["earned"] > 0
    audit = [sys.executable, "-m", "bcpfs", "audit", tmp_path / "c"]
    assert subprocess.run(audit, capture_output=True).returncode == 0


def test_instant_mode_refuses_to_record_grants(tmp_path):
    assert "instant mode has none" in refusal("--mode", "instant", "--grants", tmp_path / "g")
    assert not (tmp_path / "g").exists()
