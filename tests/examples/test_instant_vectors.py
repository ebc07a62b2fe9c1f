"""Instant mode's test vectors: against the contract, the scheduler, the manual's words, and C."""

import json
import shutil
import struct
import subprocess
from hashlib import blake2b
from pathlib import Path

import msgpack
import numpy as np
import pytest

from bcpfs import Rules
from bcpfs_contracts.common.events import Weights
from bcpfs_contracts.edge_chain.choice import Ranking, choose
from bcpfs_contracts.edge_chain.instant import commitment
from bcpfs_ledger.encoding import decode, encode
from bcpfs_node.client.scheduling.core import SchedulerCore

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
TEXT = (EXAMPLES / "instant-vectors.json").read_text()
CHOICES, SLOT = json.loads(TEXT)["choices"], json.loads(TEXT)["slot"]


def test_the_contract_gives_every_choice_and_leaf():
    for case in CHOICES:
        highest_bps = commitment.highest_rate_bps(case["bandwidth_hz"], case["subbands"])
        rates_bps, backlog_bps = np.minimum(case["rates_bps"], highest_bps), None
        if bits := case["backlog_bits"]:
            backlog_bps = commitment.backlog_bps(np.array(bits), case["ttis"], case["slot_ms"])
        flags = (np.array(case[key], bool) for key in ("held", "closed"))
        found = choose(rates_bps, Ranking.of(np.array(case["weights"]), *flags), backlog_bps)
        assert [one.tolist() for one in found] == [case["columns"], case["served_bps"]], case
        assert commitment.leaf(rates_bps, backlog_bps).hex() == case["leaf"]


def test_the_scheduler_gives_the_slots_service_and_openings():
    core = SchedulerCore(SLOT["operator"], Rules(slot_ms=SLOT["slot_ms"]), 2, 5, SLOT["slot"])
    core.accept(decode(bytes.fromhex(SLOT["weights"]), Weights), SLOT["weights_height"])
    assert core.begin_slot().user_ids.tolist() == SLOT["user_ids"]
    assert core.decide_many(SLOT["rates_bps"], SLOT["backlog_bits"]).tolist() == SLOT["columns"]
    record = core.end_slot().record
    assert encode(record.service()).hex() == SLOT["service"]
    assert [encode(record.opening(tti)).hex() for tti in range(5)] == SLOT["openings"]


def test_the_manual_is_enough_to_get_the_root_and_the_paths():
    def hashed(kind, data):
        return blake2b(data, digest_size=32, person=kind).digest()

    level, paths = [], [b""] * 5
    for rates_bps, backlog_bits in zip(SLOT["rates_bps"], SLOT["backlog_bits"], strict=True):
        values = [*rates_bps[0], *rates_bps[1], *(1000 * bits for bits in backlog_bits)]
        level.append(hashed(b"merkle-leaf", struct.pack("<12I", *values)))
    for depth in range(3):
        for tti in range(5):
            paths[tti] += b"".join(level[(tti >> depth) ^ 1 :][:1])
        pairs = [level[start : start + 2] for start in range(0, len(level), 2)]
        level = [hashed(b"merkle-node", b"".join(two)) if two[1:] else two[0] for two in pairs]
    service = msgpack.unpackb(bytes.fromhex(SLOT["service"]))
    assert level == [service["csi_root"]] == [bytes.fromhex(SLOT["csi_root"])]
    assert service["users"] == struct.pack("<4I", 1, 3, 7, 1)
    assert [msgpack.unpackb(bytes.fromhex(one))["path"] for one in SLOT["openings"]] == paths


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_the_c_program_gives_every_choice_and_notices_a_wrong_one(tmp_path):
    program, vectors = tmp_path / "choose", tmp_path / "vectors.json"
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
    subprocess.run(["cc", *flags, "-o", program, EXAMPLES / "choose.c"], check=True)
    for text, status, said in (
        (TEXT, 0, f"{len(CHOICES)} vectors agree"),
        (TEXT.replace('"columns": [1]', '"columns": [2]', 1), 1, "vector 1 gives another choice"),
        (TEXT[:900], 2, "the vectors lack a sound"),
    ):
        vectors.write_text(text)
        done = subprocess.run([program, vectors], capture_output=True, text=True)
        assert done.returncode == status and said in done.stdout + done.stderr
