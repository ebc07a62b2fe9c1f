"""Installed outside the checkout, and run from a folder with a user's own node.py and radio.py."""

import json
import re
import signal
import subprocess
import sys
import urllib.request

import pytest

from tests.deploy.engine import run

pytestmark = [pytest.mark.deploy, pytest.mark.timeout(600)]

CLEAN = {"PYTHONPATH": ""}


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    run(sys.executable, "-m", "venv", folder)
    return folder / "bin"


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, environment, clone, wheels, tmp_path_factory):
    pip, offline = environment / "pip", ("--no-index", "--find-links", wheels)
    source = f"git+{clone.as_uri()}"
    if request.param == "wheel":
        scratch = tmp_path_factory.mktemp("wheel")
        run("git", "clone", clone, scratch / "source")
        run(pip, "wheel", *offline, "--no-deps", "--wheel-dir", scratch, scratch / "source")
        (source,) = scratch.glob("bcpfs-*.whl")
    run(pip, "install", "--no-compile", *offline, source, environment=CLEAN)
    yield environment
    run(pip, "uninstall", "--yes", "bcpfs", environment=CLEAN)


@pytest.fixture
def home(tmp_path):
    for name in ("node", "radio", "ledger", "contracts", "consensus"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module was imported')\n")
    return tmp_path


def test_every_file_of_the_packages_is_installed(installed, clone):
    (packages,) = installed.parent.glob("lib/*/site-packages")
    names = run(
        "git", "ls-files", "bcpfs", "consensus", "contracts", "ledger", "node", "radio", cwd=clone
    )
    files = [re.sub(r"^\w+/(?=bcpfs_)", "", name) for name in names.split()]
    assert [name for name in files if not (packages / name).is_file()] == []
    assert {name.partition("_")[0].partition("/")[0] for name in files} == {"bcpfs"}


def test_the_api_is_imported_beside_a_users_own_modules(installed, home):
    program = "from bcpfs import *; print(simulate.__name__)"
    assert run(installed / "python", "-c", program, cwd=home, environment=CLEAN).split() == [
        "simulate"
    ]


@pytest.mark.parametrize(
    "command", [["bcpfs"], ["python", "-m", "bcpfs"]], ids=["script", "module"]
)
def test_the_demo_runs(installed, home, command):
    arguments = (*command[1:], "demo", "--lockstep", "--slots=20", "--json")
    result = json.loads(run(installed / command[0], *arguments, cwd=home, environment=CLEAN))
    assert result["certified_slots"] == 20
    assert len({node["state_hash"] for node in result["nodes"]}) == 1


def test_the_dashboard_is_at_the_address_that_the_demo_prints(installed, home):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    command = [installed / "bcpfs", "demo", "--operators=1", "--slots=100000"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, cwd=home, env={}, **pipes) as demo:
        try:
            found = filter(None, (re.search(r"(http://\S+/)#token=", line) for line in demo.stdout))
            address = next(found)[1]
            assets = re.findall(
                r'(?:src|href)="/?(static/[^"]+)"', direct.open(address).read().decode()
            )
            assert assets and all(direct.open(address + asset).read() for asset in assets)
        finally:
            demo.send_signal(signal.SIGINT)
            demo.communicate(timeout=60)
