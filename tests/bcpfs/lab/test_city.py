import csv
import json
from pathlib import Path

import pytest
from matplotlib.image import imread

from bcpfs import CitySettings, Scenario, carried_mbps, load_scenario, rows, simulate
from bcpfs.lab.city_run import SteeringPool
from bcpfs_radio.engine.loop import Engine
from bcpfs_radio.world import build_world

SMALL = "simulate --mode steering --operators 2 --seconds 2 --jobs 1"


def test_steering_on_the_real_contracts_gains_for_every_operator(bcpfs):
    status, output, _ = bcpfs("simulate --mode steering --seconds 6 --json --plot city.png")
    result = json.loads(output)
    assert (status, result["fairness"], result["tti_ms"]) == (0, "operators", 5)
    (note,) = result["notes"]  # So the contracts refused no report.
    assert note.startswith("The warm-up is only 2 s")
    assert result["slots"] == 24 and result["pooled_fraction"] == pytest.approx(22 / 24)
    pooled, alone = result["upt_mbps"], result["isolated_upt_mbps"]
    assert result["mean_gain"] == pytest.approx(
        pooled["geometric_mean"] / alone["geometric_mean"] - 1
    )
    assert result["p5_gain"] == pytest.approx(pooled["p5"] / alone["p5"] - 1)
    assert result["p5_gain"] > result["mean_gain"] > 0.4
    assert min(result["operator_gains"].values()) > 0.3
    assert result["busy_fraction"] < result["isolated_busy_fraction"]
    assert list(result["schedulers"]) == ["pooled", "isolated", "roaming-in-holes", "best-signal"]
    assert imread("city.png").std() > 0.05


@pytest.mark.slow
def test_tolls_protect_a_quiet_operator_unless_it_lends():
    def quiet_gains(lend_percent):
        city = CitySettings(lend_percent=(0, lend_percent), warmup_s=4)
        scenario = Scenario(
            mode="steering", sites="shared", load_mbps=(32, 8), seconds=12, city=city
        )
        schedulers = simulate(scenario, jobs=1).schedulers
        return [schedulers[name].operator_gains["op2"] for name in ("pooled", "best-signal")]

    (guarded, no_chain), (lending, _) = quiet_gains(0), quiet_gains(50)
    assert no_chain < -0.15 and guarded > no_chain / 2
    assert lending < guarded - 0.05


def test_users_go_home_when_the_chain_falls_silent_and_are_still_served():
    pool = SteeringPool(build_world(Scenario(mode="steering", operators=2)))
    engine = Engine(pool.city.airs(), {"pooled": pool})
    engine.run(8)
    assert (pool.usage.host != pool.usage.home).mean() > 0.2
    pool.chain.apply, pool.chain.events = lambda reports: None, []
    engine.run(22)
    assert (pool.usage.host == pool.usage.home).all() and pool.usage.bits.sum() > 10**8


def test_replications_are_new_cities_and_rows_hold_their_figures(bcpfs):
    output = bcpfs(f"{SMALL} --replications 2 --baselines --csv city.csv")[1]
    assert "over fresh users" in output and "all-carriers" in output and "±" in output
    result = simulate(Scenario(mode="steering", operators=2, seconds=2), replications=2, jobs=1)
    first, written = (
        rows(result)[0],
        next(csv.DictReader(Path("city.csv").read_text().splitlines())),
    )
    assert {key: "" if value is None else str(value) for key, value in first.items()} == written
    assert first["upt_mbps_p5"] == result.upt_mbps.p5 and first["upt_mbps_p5_ci95"] > 0
    assert len(rows(result, by_user=True)) == 4 * len(result.users)


@pytest.mark.slow
def test_a_sweep_of_loads_finds_the_traffic_carried(bcpfs):
    found = json.loads(bcpfs(f"{SMALL} --sweep load-mbps=10,35 --json")[1])
    loads = found["carried"]["load_mbps"]
    assert found["carried"]["p5_mbps"] == found["sweep"][0]["result"]["isolated_upt_mbps"]["p5"]
    assert loads["isolated"] == 10 < loads["pooled"] < 35
    Path("city.toml").write_text("load_mbps = 5\n[City]\ntarget-p5-mbps = 500\n")
    output = bcpfs(f"{SMALL} --scenario city.toml --seconds 1 --sweep load-mbps=5,6")[1]
    assert "5th percentile of 500.0" in output and output.count("outside the sweep") == 4
    with pytest.raises(ValueError, match="none of these results is of a city"):
        carried_mbps([simulate(Scenario(slots=10))])


def test_measured_drives_gain(shared):
    trace = shared / "traces" / "operators" / "dortmund-urban.csv"
    result = simulate(Scenario(mode="steering", traces=[trace], seconds=9))
    assert len(result.users) == 30 and result.isolated_busy_fraction > 0.99
    assert result.mean_gain > 0.2


def test_a_measured_sinr_is_the_mean_that_the_handset_gets(tmp_path):
    (tmp_path / "drive.csv").write_text("time_s,user,operator,snr_db\n0,u,a,10\n0,u,b,-20\n")
    result = simulate(Scenario(mode="steering", traces=[tmp_path / "drive.csv"], seconds=2))
    # 37.4 Mbit/s with no fading, which costs a little, as does old CSI.
    assert 28 < result.isolated_upt_mbps.geometric_mean < 37.4


def test_steering_has_defaults_of_its_own(tmp_path):
    steering, paper = Scenario(mode="steering"), Scenario()
    assert (steering.slot_ms, steering.bandwidth_hz, paper.slot_ms) == (250, 20_000_000, 50)
    assert Scenario(mode="steering", slot_ms=50).slot_ms == 50
    assert build_world(Scenario(seconds=2)).slots == 40
    (tmp_path / "city.toml").write_text('mode = "steering"\nsites = "masts.csv"\n')
    assert load_scenario(tmp_path / "city.toml").sites == str(tmp_path / "masts.csv")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--sites shared", "sites is a setting of the city, which needs the mode steering"),
        ("--plot city.png", "needs the mode steering"),
        ("--slots 4 --seconds 1", "give only one"),
        ("--mode steering --plot city.txt", "must end in .png"),
        ("--mode steering --traffic bursty", "traffic has no effect in steering's city"),
        ("--mode steering --rate-model cqi", "it takes no rate_model"),
        ("--mode steering --rings 3", "rings must be from 1 to 2"),
        ("--mode steering --sites none.csv", "none.csv: No such file"),
        ("--mode steering --load-mbps 220", "more than op1's limit of 50"),
        ("--mode steering --bandwidth-hz 400000000 --rings 2", "6,270 files a slot are more than"),
        ("--mode steering --load-mbps 0", "the city has no traffic"),
        ("--mode steering --load-mbps nan", "load_mbps must be from 0"),
        ("--mode steering --load-mbps 5,6 --operators 3", "load_mbps lists 2 operators"),
        ("--mode steering --users 5000", "20,000 users are more than the limit of 10,000"),
        ("--mode steering --rings 2 --operators 18", "1,026 cells are more than the limit"),
        ("--mode steering --sweep city.step-ms=50", "city step_ms must be from 0.5 to 5"),
        ("--mode steering --grants grants.jsonl", "it takes no grants"),
    ],
)
def test_bad_settings_get_one_line(bcpfs, arguments, cause):
    status, output, errors = bcpfs(f"simulate {arguments}")
    assert (status, output, errors.count("\n")) == (2, "", 1) and cause in errors
