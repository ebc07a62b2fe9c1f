"""A skip is a failure in CI, and only there."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SKIPS = {
    "marked": "@pytest.mark.skipif(True, reason='no etcd')\ndef test_it(): pass",
    "called": "def test_it(): pytest.skip('no etcd')",
    "whole": "pytest.skip('no etcd', allow_module_level=True)",
}


@pytest.mark.parametrize(("ci", "summary"), [("true", "1 failed, 2 errors"), ("", "3 skipped")])
def test_every_way_to_skip(tmp_path, ci, summary):
    for name, text in SKIPS.items():
        (tmp_path / f"test_{name}.py").write_text(f"import pytest\n{text}\n")
    flags = ["-q", "-rs", "-p", "tests.conftest", "--continue-on-collection-errors"]
    variables = {"CI": ci, "PYTHONPATH": str(Path(__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, "-m", "pytest", *flags],
        cwd=tmp_path,
        env=os.environ | variables | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert summary in done.stdout and "no etcd" in done.stdout
    assert done.returncode == bool(ci)
