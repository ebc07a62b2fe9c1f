import pytest

from bcpfs_ledger.errors import InputError
from bcpfs_radio.scenario.file import load_scenario, override
from bcpfs_radio.scenario.settings import Churn, Scenario, Traffic
from bcpfs_radio.world import build_world

TEXT = """\
operators = 2
slot_ms = 10
rate_model = "linear"
snr_range_db = [-5, 2.5]

[traffic]
model = "bursty"

[churn]
stay_s = 3
"""
EXPECTED = Scenario(
    operators=2,
    slot_ms=10,
    rate_model="linear",
    snr_range_db=(-5, 2.5),
    traffic=Traffic(model="bursty"),
    churn=Churn(stay_s=3),
)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.upper().encode(),
        TEXT.replace("_", "-").replace("= 10", '= "10"').encode(),
    ],
)
def test_a_scenario_file_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "s.toml").write_bytes(content)
    assert load_scenario(tmp_path / "s.toml") == EXPECTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("operaters = 2", "unknown key 'operaters'; did you mean 'operators'"),
        ("[traffic]\nrate_kpbs = 2", r"'rate_kpbs' in \[traffic\]"),
        ("# nothing", "holds no setting"),
        ("users = 0", "users must be from 1"),
        ("users = 2.5", "users: expected `int . array`"),
        ("slots = 2.5", "slots: expected `int`"),
        ("delta = nan", "delta must be from 0"),
        ("delta = 0,1", "line 1.*'delta = 0,1'"),
        ('profile = "fast"', "profile.*'fast'"),
        ('profile = "solidity"\nrate_model = "cqi"', "linear rates"),
        ("snr_range_db = [5, -5]", "high end of snr_range_db"),
        ("mean_snr = [[-10]]", "linear, not dB"),
        ("mean_snr = [[1, 2], [3]]", "one row per operator"),
        ("Seed = 1\nseed = 2", "given twice"),
        ("users = [5, 0]", "users must be from 1"),
        ("users = []", "number of operators that users lists"),
        ('users = "5,,10"', r"users\[1\]: expected `int`"),
        ("users = [5, 10]\noperators = 3", "users lists 2 operators, not 3"),
        ('mode = "fast"', "mode.*'fast'"),
        ("tti_ms = 3", "no whole number of 3 ms TTIs"),
        ("tti_ms = 200", "no whole number of 200 ms TTIs"),
        ('mode = "instant"\nslot_ms = 5000', "4,096 TTIs, not 5,000"),
        ("subbands = 101", "subbands must be from 1 to 100"),
        ("csi_age_ms = -1", "csi_age_ms must be from 0"),
        ('profile = "solidity"\nmode = "instant"', "the paper's scheme alone"),
    ],
)
def test_a_wrong_setting_is_refused_by_name(tmp_path, text, cause):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        build_world(load_scenario(tmp_path / "s.toml"))


def test_traces_are_found_beside_the_scenario_file(tmp_path):
    (tmp_path / "s.toml").write_text('traces = ["walk.txt"]')
    (tmp_path / "walk.txt").write_text("7\n9\n")
    assert build_world(load_scenario(tmp_path / "s.toml")).users == ["ue-1"]


def test_an_override_keeps_the_other_settings_but_replaces_the_source_of_means():
    changed = override(EXPECTED, {"traffic.rate_kbps": 5, "traces": ["a.csv"]})
    assert changed.traffic == Traffic(model="bursty", rate_kbps=5)
    assert (changed.slot_ms, changed.snr_range_db, changed.traces) == (10, None, ("a.csv",))


@pytest.mark.parametrize("users", ["1, 3,2", [1, 3, 2]])
def test_each_operator_can_have_its_own_number_of_users(users):
    scenario = override(Scenario(), {"users": users})
    assert build_world(scenario).regions[0].home.tolist() == [0, 1, 1, 1, 2, 2]
    assert len(build_world(override(scenario, {"users": "2,2"})).operators) == 2


def test_too_many_users_are_refused_before_any_is_drawn():
    with pytest.raises(InputError, match="limit of 10,000"):
        build_world(Scenario(operators=32, users=10_000))


@pytest.mark.parametrize(
    ("text", "choices"),
    [('fading = "rice"', "none, rayleigh"), ('[traffic]\nmodel = "web"', "bursty, constant, full")],
)
def test_an_unknown_choice_lists_the_choices(tmp_path, text, choices):
    (path := tmp_path / "scenario.toml").write_text(text)
    with pytest.raises(InputError, match=f"unknown choice .*; the choices are {choices}"):
        load_scenario(path)


def test_steering_refuses_fairness_between_users():
    with pytest.raises(InputError, match="always fair between operators"):
        override(Scenario(), {"mode": "steering", "fairness": "users"})
    assert override(Scenario(), {"mode": "steering"}).fairness == "operators"
