import pytest

from bcpfs import Blueprint
from tests.node.serving import PATIENT
from tests.node.workers.fleet import Fleet


@pytest.fixture
async def found(tmp_path):
    """`found(operators=2)` makes a cluster of two regions, and starts nothing."""
    made = []

    def create(**settings):
        blueprint = Blueprint(**{"users": 2, "regions": 2, "rules": PATIENT, **settings})
        made.append(Fleet.create(tmp_path / "cluster", blueprint))
        return made[-1]

    yield create
    for fleet in made:
        await fleet.close()
        for log in (*tmp_path.glob("*.log"), *tmp_path.glob("cluster/*/node.log")):
            print(log, log.read_text()[-3000:], sep="\n")
