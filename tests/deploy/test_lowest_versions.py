"""The oldest release of each dependency that pyproject.toml allows."""

import json
import sys
import tomllib

import pytest

from tests.deploy.engine import run

pytestmark = [pytest.mark.deploy, pytest.mark.timeout(600)]


def test_the_commands_work_on_the_lowest_versions(clone, tmp_path):
    project = tomllib.loads((clone / "pyproject.toml").read_text())["project"]
    lowest = [requirement.replace(">=", "==") for requirement in project["dependencies"]]
    python = tmp_path / "venv/bin/python"
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    pip = (sys.executable, "-m", "pip", "--python", python)
    run(*pip, "install", "--no-compile", "--only-binary=:all:", *lowest)

    def bcpfs(*arguments):
        return run(python, "-m", "bcpfs", *arguments, cwd=clone, environment={"PYTHONPATH": ""})

    folder = tmp_path / "cluster"
    demo = json.loads(bcpfs("demo", "--lockstep", "--slots=40", f"--dir={folder}", "--json"))
    assert demo["certified_slots"] == 40
    assert "checks out" in bcpfs("audit", folder)
    assert "--fairness" in bcpfs("init", "--help")
    assert "Start it" in bcpfs("init", tmp_path / "secure", "--tls")
    assert json.loads(bcpfs("simulate", "--slots=200", "--json"))
    others = "import bcpfs.lab.figures, bcpfs.theory, bcpfs_node.monitoring.metrics"
    run(python, "-c", others, cwd=clone, environment={"PYTHONPATH": ""})
