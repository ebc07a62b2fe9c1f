import json
import subprocess
import sys
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bcpfs.chaos.abuses import ABUSES
from bcpfs.chaos.attacks import ATTACKS
from bcpfs.chaos.faults.injection import INJECTORS
from bcpfs.chaos.timeline import FAULTS, AbuseName, AttackName, Cheat, Kill, Misbehave
from bcpfs.chaos.timeline_file import built_in, load_timeline, with_setup
from bcpfs_ledger.errors import InputError

KILL = '[[fault]]\ndo = "kill"\nwho = "leader"\n'


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "mine.toml"
    path.write_bytes(text.encode(encoding))
    return load_timeline(path)


def test_every_fault_and_attack_is_implemented_and_has_a_scenario():
    faults = [fault for name in built_in() for fault in load_timeline(name).fault]
    assert {type(fault) for fault in faults} == set(INJECTORS) == set(FAULTS.values())
    roles = {attack: set() for attack in get_args(AttackName)}
    for fault in faults:
        if isinstance(fault, Misbehave):
            roles[fault.attack].add(fault.who[0].removeprefix("global-"))
    assert set(roles) == set(ATTACKS)
    # These are open to one role only.
    assert all(
        map(
            roles.pop,
            ("lie-csi", "old-grants", "split-commit", "favour-one", "starve", "frame-leader"),
        )
    )
    abuses = {fault.attack for fault in faults if isinstance(fault, Cheat)}
    assert abuses == set(ABUSES) == set(get_args(AbuseName))
    assert all(played == {"leader", "follower"} for played in roles.values())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_timeline_is_read_as_people_type_it(tmp_path, encoding):
    text = '[[Fault]]\r\nDo = "Kill"\r\nwho = ["OP2", " follower"]\r\nat-s = "1.5"\r\nfor_s = 2\r\n'
    timeline = load(tmp_path, text, encoding)
    assert timeline.name == "mine"
    assert timeline.fault == (Kill(who=("op2", "follower"), at_s=1.5, for_s=2),)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", r"at least one \[\[fault\]\]"),
        (KILL.replace("[[fault]]", "[fault]"), "double brackets"),
        ("[[fault]\n", "not valid TOML"),
        ("format = 2\n" + KILL, "format version 2"),
        (KILL + "fors = 1", "unknown key 'fors' in fault 1 .*did you mean 'for_s'"),
        (KILL + "delay_ms = 1", r"unknown key 'delay_ms' in fault 1 \(kill\)"),
        (KILL + KILL + "at_s = -1", "fault 2: at_s: expected `float` >= 0"),
        (KILL + "at_s = nan", "fault 1: at_s"),
        (KILL.replace("kill", "melt"), "do must be one of kill, .*not 'melt'"),
        (KILL.replace("kill", "misbehave"), "attack must be one of equivocate"),
        (KILL.replace("leader", "op5"), "'op5' is none of .* op1 to op4"),
        (KILL.replace('"leader"', '["op1", "op1"]'), "op1 twice"),
        (KILL.replace('"leader"', '["all", "op1"]'), "stands by itself"),
        (KILL.replace("kill", "partition").replace("leader", "all"), "both sides"),
        (KILL.replace("kill", "slow-link"), "needs delay_ms"),
        (KILL.replace("kill", "rewind"), "needs for_s"),
        (KILL + "[cluster]\noperators = 99", "cluster: operators: expected `int` <= 16"),
        ("cluster = 4\n" + KILL, r"\[cluster\] must be a table"),
        (KILL + "for_s = 3000\n[cluster]\nslot_ms = 10", "1,200,000 grants, over the limit"),
        (KILL * 201, "length <= 200"),
        ("about = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_timeline_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"mine.toml: .*{cause}"):
        load(tmp_path, text)


VALUES = st.recursive(
    st.sampled_from(["leader", "op1", "kill", "censor", ""]) | st.integers() | st.booleans(),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=4,
)


@given(st.sampled_from(list(FAULTS)), st.sampled_from(["who", "do", "attack", "victim"]), VALUES)
def test_no_value_crashes_the_reader(tmp_path_factory, kind, key, value):
    fault = {"do": kind, "who": "leader", key: value}
    text = "[[fault]]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in fault.items())
    try:
        assert load(tmp_path_factory.getbasetemp(), text).fault[0].kind == fault["do"]
    except InputError as error:
        assert "fault 1" in str(error)


def test_another_cluster_is_checked_against_the_faults():
    assert with_setup(load_timeline("censor"), slot_ms=20, users=None).cluster.slot_ms == 20
    with pytest.raises(InputError, match="'op4' is none of"):
        with_setup(load_timeline("collude"), operators=3)


def test_a_misspelt_scenario_gets_a_hint():
    with pytest.raises(InputError, match="did you mean 'kill-leader'"):
        load_timeline("kill-leeder")


def test_an_ordinary_node_loads_no_attack():
    code = (
        "import sys, bcpfs.cli, bcpfs_node.process; bcpfs.cli.build();"
        "print([name for name in sys.modules if name.startswith('bcpfs.chaos')])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
