import pytest

from tests.consensus.standin import fast_signatures


@pytest.fixture
def quick_keys():
    with fast_signatures():
        yield
