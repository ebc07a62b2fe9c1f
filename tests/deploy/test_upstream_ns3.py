"""Our C++ on a recent ns-3, as its makers build it for their wheel."""

import json
import sys

import pytest

from tests.deploy.engine import run

pytestmark = [pytest.mark.deploy, pytest.mark.timeout(600)]


def test_the_city_runs_on_ns3_44(tmp_path):
    only = ("--no-deps", "--no-compile", "--only-binary", "ns3", "--target", tmp_path)
    run(sys.executable, "-m", "pip", "install", *only, "ns3==3.44.post0")
    environment = {
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
        "CXXFLAGS": f"-I{tmp_path}/ns3/include",
        # The wheel names GTK's functions without linking them, and we call none.
        "LDFLAGS": f"-L{tmp_path}/ns3/lib64 -Wl,--allow-shlib-undefined",
    }
    flags = ("--mode", "steering", "--operators", "2", "--seconds", "1", "--json")
    result = json.loads(run(sys.executable, "-m", "bcpfs", "ns3", *flags, environment=environment))
    assert result["city"]["guest_fraction"] > 0 and result["upt_mbps"]["p50"] > 1
    (program,) = tmp_path.glob("cache/bcpfs/ns3/cells-*")
    assert b"libns3.44-lte.so" in program.read_bytes()
