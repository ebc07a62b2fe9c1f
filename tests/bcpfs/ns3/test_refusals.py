"""What `bcpfs ns3` says before it simulates anything. None of this needs ns-3."""

import shutil

import numpy as np
import pytest

from bcpfs.cli import build
from bcpfs.lab.policy import PolicyFile
from bcpfs.ns3.channel import loss_db
from bcpfs.ns3.compiler import compiled_program
from bcpfs.ns3.run import compare
from bcpfs.ns3.settings import Ns3Scenario
from bcpfs_ledger.errors import InputError

needs_compiler = pytest.mark.skipif(not shutil.which("g++"), reason="g++ is absent")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--operators 0", "operators must be from 1 to 10"),
        ("--users 0", "users must be 1 or more"),
        ("--users 1000000000000", "150 in all"),
        ("--users few", "--users takes a number"),
        ("--users 2,3 --operators 3", "2 counts for 3 operators"),
        ("--seconds nan", "seconds must be from 0.05"),
        ("--speed-kmh -1", "speed_kmh must be from 0"),
        ("--fading rician", "one of flat, epa, eva, etu"),
        ("--mode fast", "one of paper, instant"),
        ("--delay-ms 500", "delay_ms must be from 0 to 400"),
        ("--alpha-inverse 10", "alpha_inverse must be from 40"),
        ("--cqi-period-ms 0", "cqi_period_ms must be from 1 to 160"),
        ("--sites shared", "sites has no meaning in instant mode"),
        ("--mode steering --radius-m 300", "radius_m has no meaning in steering"),
        ("--mode steering --sites paris.csv", "one of own, shared"),
        ("--mode steering --load-mbps 1,2 --operators 3", "2 loads for 3 operators"),
        ("--mode steering --load-mbps 13", "load_mbps"),
        ("--csv nowhere/out.csv", "nowhere is not a folder"),
        ("--plot out.txt", "ends in .png"),
        ("--policy mine.py", "mine.py: No such file"),
        ("--policy mine.py --csv mine.py", "would be overwritten"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_compiled(tmp_path, flags, message):
    with pytest.raises(InputError, match=message):
        build()(["ns3", *flags.split()], standalone_mode=False)
    assert not list(tmp_path.iterdir())


async def test_a_folder_in_use_is_refused_before_any_column_runs(tmp_path):
    (tmp_path / "mine.py").write_text("def weights(average, queue, homes): return 1 / average")
    with pytest.raises(InputError, match="not an empty folder"):
        await compare(tmp_path / "absent", Ns3Scenario(), tmp_path, PolicyFile("mine.py"))


async def test_without_a_compiler_it_says_what_to_install(monkeypatch):
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match=r"needs a C\+\+ compiler.*apt install g\+\+ libns3-dev"):
        await compiled_program()


@needs_compiler
@pytest.mark.parametrize(
    ("minor", "message"),
    [(None, "ns-3 is not installed"), (35, "ns-3.35 is too old"), (99, "not build with.*3.99")],
)
async def test_without_a_suitable_ns3_it_says_what_to_install(
    tmp_path, monkeypatch, minor, message
):
    headers = tmp_path / "include" / "ns3"
    headers.mkdir(parents=True)
    if minor:
        (headers / "lte-helper.h").touch()
        defines = f"#define NS3_VERSION_MINOR {minor}\n#define NS3_VERSION_PATCH 0\n"
        (headers / "version-defines.h").write_text(defines)
    monkeypatch.setenv("CXXFLAGS", f"-nostdinc -I{headers.parent}")
    with pytest.raises(InputError, match=f"{message}.*libns3-dev"):
        await compiled_program()
    assert {path.suffix for path in tmp_path.glob("cache/bcpfs/ns3/*")} <= {".log"}


@needs_compiler
async def test_a_build_is_known_by_its_libraries_names(tmp_path, monkeypatch):
    (tmp_path / "ns3").mkdir()
    (tmp_path / "ns3" / "lte-helper.h").touch()
    (tmp_path / "ns3" / "version-defines.h").write_text("#define NS3_VERSION_MINOR 37\n")
    (tmp_path / "libns3.42.1-lte-default.so").touch()
    monkeypatch.setenv("CXXFLAGS", f"-nostdinc -I{tmp_path}")
    monkeypatch.setenv("LDFLAGS", f"-L {tmp_path}")
    with pytest.raises(InputError, match=r"not build with this ns-3\.42 "):
        await compiled_program()
    (log,) = tmp_path.glob("cache/bcpfs/ns3/*.log")
    assert "-lns3.42.1-core-default" in log.read_text()


def test_users_stand_around_their_own_site():
    shared = loss_db(Ns3Scenario(users=30))
    assert (shared == shared[0]).all() and 120 < shared.max() <= 128.1
    scenario = Ns3Scenario(users=30, site_distance_m=3000)
    apart = loss_db(scenario)
    assert (apart.argmin(axis=0) == scenario.homes).all()
    assert np.allclose(apart.min(axis=0), shared[0])
