import csv
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

from bcpfs.lab.figures import FIGURES
from tests.waiting import block_until


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_theory_reports_psi_the_fixed_points_and_the_cost_of_delay(bcpfs):
    report = json.loads(bcpfs("theory --operators 5 --users 10 --speed-kmh 3 --json")[1])
    assert report["pooling_gain"] == pytest.approx(21.4625, abs=5e-5)
    assert report["utility"] - report["isolated_utility"] == pytest.approx(report["pooling_gain"])
    solved = report["solutions"]
    assert 0.8 < solved["shannon"]["throughput_kbps"][0] / solved["accurate_kbps"][0] < 0.98
    assert report["delay"]["pooling_gain"] == pytest.approx(report["pooling_gain"])
    text = bcpfs("theory --speed-kmh 3 --delay-ms 10")[1]
    assert "15.1585" in text
    assert "stops paying at a delay of 28.5 ms" in text


def test_simulate_prints_and_writes_the_same_figures(bcpfs):
    command = "simulate --operators 2 --users 2 --slots 100 --baselines --replications 2 --jobs 1"
    report = json.loads(bcpfs(f"{command} --json --csv all.csv --users-csv users.csv")[1])
    assert [row["scheduler"] for row in rows("all.csv")] == list(report["schedulers"])
    assert float(rows("all.csv")[0]["pooling_gain"]) == report["pooling_gain"]
    kbps = [float(row["throughput_kbps"]) for row in rows("users.csv")]
    assert kbps[:8] == report["throughput_kbps"] + report["isolated_throughput_kbps"]
    assert f"{report['pooling_gain']:.3f} ± {report['pooling_gain_ci95']:.3f}" in bcpfs(command)[1]


def test_each_operators_gain_is_printed_and_written(bcpfs):
    command = "simulate --users 1,3 --slots 30 --mode instant --fairness operators --tti-ms 10"
    report = json.loads(bcpfs(f"{command} --json --csv all.csv")[1])
    assert report["homes"] == ["op1", "op2", "op2", "op2"]
    gain = report["throughput_kbps"][0] / report["isolated_throughput_kbps"][0] - 1
    assert report["operator_gains"]["op1"] == pytest.approx(gain)
    assert float(rows("all.csv")[0]["gain_op1"]) == pytest.approx(gain)
    assert f"{gain:+.1%}" in bcpfs(command)[1]


def test_a_sweep_may_mix_runs_that_have_different_schedulers(bcpfs):
    status, output, _ = bcpfs("simulate --users 1 --slots 3 --sweep mode=paper,instant --jobs 1")
    header, paper, instant = (line.split() for line in output.splitlines()[2:])
    assert (status, header[3], paper[3], instant[-1]) == (0, "central", "-", "100%")


def test_a_delay_that_block_fading_hides_is_pointed_out(bcpfs):
    assert "give a speed" in bcpfs("simulate --users 1 --slots 5 --delay-ms 10")[2]
    assert bcpfs("simulate --users 1 --slots 5")[2] == ""


def test_a_sweep_runs_every_combination_over_a_scenario_file(bcpfs):
    Path("small.toml").write_text("users = 1\nslots = 20\n")
    command = "simulate --scenario small.toml --sweep operators=1..2 --sweep traffic=full,Bursty"
    points = json.loads(bcpfs(f"{command} --json --csv sweep.csv")[1])["sweep"]
    assert points[3]["settings"] == {"operators": 2, "traffic.model": "bursty"}
    assert [len(point["result"]["users"]) for point in points] == [1, 1, 2, 2]
    assert len(rows("sweep.csv")) == 8
    assert bcpfs(command)[1].count("bursty") == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("theory --users 0", "users must be"),
        ("theory --rate-model cqi", "simulate instead"),
        ("theory --delay-ms 5", "speed"),
        ("theory --speed-kmh 3 --delay-ms nan", "delay"),
        ("simulate --replications 0", "replications"),
        ("simulate --delay-ms nan", "delay_ms"),
        ("simulate --jobs 0", "jobs"),
        ("simulate --sweep users", "KEY=VALUES"),
        ("simulate --sweep user=1,2", "did you mean 'users'"),
        ("simulate --sweep users=5..1", "rising range"),
        ("simulate --sweep users=1,many", "users"),
        ("simulate --slots 3 --sweep slots.x=1", "slots.x"),
        ("simulate --sweep users=1..200 --sweep seed=1..200", "40,000 runs"),
        ("simulate --sweep seed=1,2 --grants g", "--grants"),
        ("simulate --csv nowhere/out.csv", "no folder"),
        ("simulate --trace t.csv --csv t.csv", "already a trace"),
        ("simulate --policy p.py --csv p.py", "the policy"),
        ("simulate --policy nowhere.py", "nowhere.py"),
        ("simulate --mode instant --grants g", "no grants"),
        ("simulate --mode instant --alpha-inverse 20", "too short for the weights' age"),
        ("simulate --sweep tti-ms=1,7", "7 ms TTIs"),
        ("simulate --fairness-alpha nan", "fairness_alpha"),
        ("simulate --sweep fairness-alpha=1,many", "fairness_alpha must be a number"),
        ("simulate --profile solidity --fairness-alpha 2", "fairness_alpha"),
        ("theory --mode instant", "--mode"),
        ("theory --users 5,10", "unequal size"),
        ("figures --only pie", "no figure 'pie'"),
    ],
)
def test_bad_input_gets_one_line_that_names_the_cause(bcpfs, arguments, cause):
    status, output, errors = bcpfs(arguments)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert cause in errors


def children_of(pid):
    return Path(f"/proc/{pid}/task/{pid}/children").read_text().split()


@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers in /proc")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_no_worker_outlives_the_command(ending):
    arguments = ["simulate", "--slots", "1000000000", "--replications", "2", "--jobs", "2"]
    script = (
        "import signal; from bcpfs.cli import main; "
        "signal.signal(signal.SIGINT, signal.default_int_handler); main()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script, *arguments], stderr=subprocess.PIPE
    ) as run:
        try:
            block_until(lambda: run.poll() is not None or len(children_of(run.pid)) >= 2)
            assert run.poll() is None
            os.kill(run.pid, ending)
            # The workers share the pipe, so it ends only when all of them have.
            assert run.communicate(timeout=30)[1] == b""
        finally:
            run.kill()


def test_a_figure_is_drawn_with_its_data(bcpfs):
    assert bcpfs("figures --only pooling-gain-contour")[0] == 0
    assert imread("figures/pooling-gain-contour.png").std() > 0.05
    data = rows("figures/pooling-gain-contour.csv")
    gains = {(row["operators"], row["users_per_operator"]): row["theory_gain"] for row in data}
    assert float(gains["2", "10"]) == pytest.approx(4.1131, abs=5e-5)


@pytest.mark.slow
def test_every_figure_is_drawn_with_its_data(bcpfs):
    drawn = json.loads(bcpfs("figures --out made --quick --no-live --jobs 1 --json")[1])["figures"]
    assert [figure["name"] for figure in drawn] == list(FIGURES)
    for figure in drawn:
        assert imread(figure["picture"]).std() > 0.05
        model = "shannon" if figure["name"] in ("delay", "fairness") else "linear"
        if figure["name"] != "city-load":
            assert {row["rate_model"] for row in rows(figure["data"])} == {model}
    steered = [row for row in rows("made/city-load.csv") if row["scheme"] == "pooled"]
    assert 0 < float(steered[0]["mean_gain"]) < float(steered[1]["mean_gain"])
    at_speed = {
        row["mode"]: float(row["mean_gain"])
        for row in rows("made/delay.csv")
        if (row["source"], row["speed_kmh"], row["delay_ms"]) == ("simulation", "120", "1")
    }
    assert at_speed["paper"] < 0 < at_speed["instant"]
    smallest = [row for row in rows("made/fairness.csv") if row["users"] == "5"]
    assert [float(row["mean_gain"]) > 0 for row in smallest] == [False, True]
    sources = {row["source"] for row in rows("made/frozen-delay.csv")}
    assert sources == {"formula", "break-even", "simulation"}
    largest = rows("made/pooling-gain.csv")[-1]
    assert float(largest["simulated_gain"]) == pytest.approx(float(largest["theory_gain"]), rel=0.1)


def test_intervals_say_their_kind_and_fresh_users_show_what_seeds_do(bcpfs):
    command = "simulate --slots 300 --snr-range-db -10 25 --replications 6 --jobs 1"
    same, fresh = (json.loads(bcpfs(f"{command} --json{x}")[1]) for x in ("", " --fresh-users"))
    assert (same["intervals_over"], fresh["intervals_over"]) == ("fading", "users")
    widths = [one["schedulers"]["pooled"]["total_kbps_ci95"] for one in (same, fresh)]
    assert widths[1] > 5 * widths[0]
    assert "these same users" in bcpfs(command)[1]
    assert "over fresh users" in bcpfs(f"{command} --fresh-users")[1]


@pytest.mark.parametrize("mode", ["paper", "instant --tti-ms 25"])
def test_an_overload_is_counted_and_told(bcpfs, mode):
    command = f"simulate --mode {mode} --users 1 --slots 40 --traffic constant --baselines --json"
    _, output, errors = bcpfs(f"{command} --traffic-kbps 16000")
    result = json.loads(output)
    for scheduler in result["schedulers"].values():
        left_bits = 4 * 32e6 - scheduler["total_kbps"] * 2000 - scheduler["dropped_bits"]
        assert left_bits == pytest.approx(4 * 8e6, rel=0.001)
    assert result["dropped_bits"] == result["schedulers"]["pooled"]["dropped_bits"]
    assert "dropped 74." in errors
    _, output, errors = bcpfs(f"{command} --traffic-kbps 1")
    assert (json.loads(output)["dropped_bits"], errors) == (0, "")


def test_theory_closes_on_the_gain_at_the_users_own_signal(bcpfs):
    closing = bcpfs("theory --snr-range-db 0 25")[1].splitlines()[-1]
    assert closing.startswith("With Shannon's rates, these users get 12.")


@pytest.mark.parametrize(
    ("sweep", "values"),
    [
        ("snr-range-db=-20:-10,[0,25]", [[-20, -10], [0, 25]]),
        ("users=1:2,2", [[1, 2], 2]),
        ("mean_snr=[[1,2],[2,1]],[[1]]", [[[1, 2], [2, 1]], [[1]]]),
        ('churn=null,{"stay_s":2}', [None, {"stay_s": 2, "away_s": 20}]),
        ("trace=a.csv,sub/../=b.csv", [["a.csv"], ["sub/../=b.csv"]]),
        ("policy==b.py,null", ["=b.py", None]),
    ],
)
def test_any_setting_sweeps(bcpfs, sweep, values):
    Path("sub").mkdir()
    Path("=b.py").write_text("def weights(a, q, homes):\n    return 1 / a\n")
    for name in ("a.csv", "=b.csv"):
        Path(name).write_text("user,snr_db\na,3\nb,5\na,4\nb,6\n")
    command = f"simulate --slots 3 --jobs 1 --sweep {sweep}"
    points = json.loads(bcpfs(f"{command} --json --csv out.csv")[1])["sweep"]
    assert [value for point in points for value in point["settings"].values()] == values
    assert not any(next(iter(row.values()))[0] in "=+-@" for row in rows("out.csv"))
    assert bcpfs(command)[0] == 0


def test_a_swept_file_is_not_written_over(bcpfs):
    status, _, errors = bcpfs("simulate --sweep trace=a.csv,b.csv --csv b.csv")
    assert (status, "already a trace" in errors) == (2, True)


def test_cqi_rates_say_that_they_have_no_overhead(bcpfs):
    cell = "--operators 1 --users 1 --bandwidth-hz 5000000 --snr-range-db 40 40 --fading none"
    _, output, errors = bcpfs(f"simulate --rate-model cqi --slots 1 --json {cell}")
    assert f"is {json.loads(output)['throughput_kbps'][0] / 1000:.1f} Mbit/s here" in errors
