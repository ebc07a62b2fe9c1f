import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from bcpfs import Blueprint
from bcpfs.cluster import earlier
from bcpfs.cluster.hosted import Hosted
from tests.node.serving import PATIENT

settings.register_profile("steady", deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("steady")


def _unskipped(report):
    """In CI everything is installed, so a skip hides a test that nobody runs."""
    if report.skipped and os.getenv("CI") and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"CI allows no skip. {report.longrepr[2]}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _unskipped((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _unskipped((yield))


@pytest.fixture(scope="session")
def shared():
    """The reference vectors and traces, which live beside the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the reference material in ../shared is absent")
    return folder


@pytest.fixture
async def host(tmp_path):
    """`await host(operators=4)` founds and starts a cluster with two users for each operator."""
    made = []

    async def start(**settings):
        blueprint = Blueprint(**{"users": 2, "rules": PATIENT, **settings})
        made.append(cluster := Hosted.create(tmp_path / f"cluster{len(made)}", blueprint))
        await cluster.run(*cluster.names)
        await cluster.wait_ready()
        return cluster

    yield start
    for cluster in made:
        await cluster.close()


@pytest.fixture(scope="session")
def earlier_release(tmp_path_factory):
    """The `bcpfs` command of release 0.1.0, from the git history. Its packages lie beside it."""
    return earlier.from_history(tmp_path_factory.mktemp("earlier"))
