"""The oldest release of each dependency that pyproject.toml allows."""

import json
import os
import sys
import tomllib

import pytest

from tests.deploy.engine import run

pytestmark = [pytest.mark.deploy, pytest.mark.timeout(600)]

TEST_TOOLS = ("hypothesis", "pytest", "pytest-asyncio", "pytest-timeout")
REPLAYS = ("stored_folders", "halted_folders", "spelled_folders", "libraries", "record_shapes")


def test_the_commands_work_on_the_lowest_versions(clone, tmp_path):
    project_file = tomllib.loads((clone / "pyproject.toml").read_text())
    project = project_file["project"]
    lowest = [requirement.replace(">=", "==") for requirement in project["dependencies"]]
    python = tmp_path / "venv/bin/python"
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    pip = (sys.executable, "-m", "pip", "--python", python)
    run(*pip, "install", "--no-compile", "--only-binary=:all:", *lowest, *TEST_TOOLS)

    roots = project_file["tool"]["setuptools"]["packages"]["find"]["where"]
    here = {"PYTHONPATH": os.pathsep.join(str(clone / root) for root in roots)}

    def bcpfs(*arguments):
        return run(python, "-m", "bcpfs", *arguments, cwd=clone, environment=here)

    # Every stored chain, and the results of extreme inputs beside those on the pinned versions.
    replays = [f"tests/formats/test_{name}.py" for name in REPLAYS]
    run(python, "-m", "pytest", "-m", "not soak", *replays, cwd=clone, environment=here)
    fuzz = ("-m", "tests.contracts.extremes.fuzz", "3", "7", "8")
    results = [run(one, *fuzz, cwd=clone, environment=here) for one in (python, sys.executable)]
    assert results[0] == results[1] != ""

    folder = tmp_path / "cluster"
    demo = json.loads(bcpfs("demo", "--lockstep", "--slots=40", f"--dir={folder}", "--json"))
    assert demo["certified_slots"] == 40
    assert "checks out" in bcpfs("audit", folder)
    assert "--fairness" in bcpfs("init", "--help")
    assert "Start it" in bcpfs("init", tmp_path / "secure", "--tls")
    assert json.loads(bcpfs("simulate", "--slots=200", "--json"))
    others = "import bcpfs.lab.figures, bcpfs.theory, bcpfs_node.monitoring.metrics"
    run(python, "-c", others, cwd=clone, environment=here)
