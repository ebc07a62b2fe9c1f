"""`--help` is quick because of what it leaves unimported. benchmarks/startup.py times it."""

import subprocess
import sys
from pathlib import Path

HEAVY = {"aiohttp", "asyncio", "cryptography", "matplotlib", "nacl", "numpy", "rich", "scipy"}


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "bcpfs", "--help"]
    root = Path(__file__).resolve().parents[2]
    done = subprocess.run(command, capture_output=True, text=True, cwd=root, check=True)
    imported = {
        line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()
    }
    assert "typer" in imported and "init" in done.stdout
    assert not imported & HEAVY


def test_an_odus_imports_load_nothing_of_the_server():
    script = "import sys; from bcpfs import Client, Endpoint, pack_csi; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    parts = {name.split(".")[1] for name in loaded if name.startswith("bcpfs_node.")}
    assert parts == {"client", "schema", "credentials", "files"}
    assert not {"bcpfs_consensus", "bcpfs_radio", "sqlite3"} & set(loaded)
