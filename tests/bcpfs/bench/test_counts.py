"""A ceiling on what a block costs, so that later work does not make the common block slow."""

import json
import subprocess
import sys

import pytest

MOST_PYTHON_CALLS = 710
"""Some 7% above the count, which varies by a few percent with the order of messages."""


@pytest.mark.slow
def test_a_block_of_four_operators_and_forty_users_stays_under_its_ceiling():
    command = [sys.executable, "-m", "bcpfs", "bench", "--counts", "--json"]
    result = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    total, packages = result["total"], result["packages"]
    assert total["python_calls"] <= MOST_PYTHON_CALLS, result["most_called"]
    # What a block cannot do without shows that the count misses nothing.
    assert packages["nacl"]["python_calls"] >= 8 and total["system_calls"] >= 10
    assert total["decodes"] >= 7 and total["encodes"] >= 10 and total["hashes"] >= 20
    assert total["bytecodes"] > 10 * total["python_calls"]
    assert {"contracts", "consensus", "node.storage"} <= packages.keys()
