"""The tutorial's commands, run as they are printed, but on free ports."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.ports import free_ports
from tests.waiting import block_until

ROOT = Path(__file__).resolve().parents[2]
TUTORIAL = (ROOT / "docs/tutorial.md").read_text()


class Reader:
    """Types the tutorial's commands, one after another, in a folder like a clone."""

    def __init__(self, folder):
        (folder / "examples").symlink_to(ROOT / "examples")
        port = free_ports(8)
        script = "".join(re.findall(r"^```sh\n(.*?)^```", TUTORIAL, re.M | re.S))
        script = script.replace("init lab", f"init lab --api-port {port} --peer-port {port + 4}")
        self.commands = script.replace(":8101", f":{port}").splitlines()
        self.folder, self.terminals = folder, []
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self._options = {"cwd": folder, "env": {**os.environ, "PATH": path}, "text": True}

    def run(self, command):
        done = subprocess.run(["bash", "-c", command], capture_output=True, **self._options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def next(self, beginning):
        command = self.commands.pop(0)
        assert command.startswith(beginning) and "Leave this running" not in command
        return self.run(command)

    def next_in_new_terminal(self, beginning, until_it_says):
        command = self.commands.pop(0)
        assert command.startswith(beginning) and "Leave this running" in command
        screen = self.folder / f"terminal{len(self.terminals)}"
        with screen.open("w") as file:
            self.terminals.append(
                subprocess.Popen(
                    ["bash", "-c", f"exec {command}"], stdout=file, stderr=file, **self._options
                )
            )
        block_until(lambda: until_it_says in screen.read_text())

    def close(self):
        for terminal in reversed(self.terminals):
            terminal.terminate()
            terminal.wait()


@pytest.fixture
def reader(tmp_path):
    yield (reader := Reader(tmp_path))
    reader.close()


def users_served(output):
    return [int(number) for number in re.findall(r"^slot \d+: serve ue-(\d+) at", output, re.M)]


@pytest.mark.slow
@pytest.mark.timeout(300)
def test_the_tutorial_leads_from_the_demo_to_a_crash_and_a_clean_audit(reader):
    assert "pooled kbit/s" in reader.next("bcpfs demo")

    reader.next("bcpfs init")
    reader.next_in_new_terminal("bcpfs up", "Ready")
    assert "r1" in reader.next("bcpfs status")

    reader.next_in_new_terminal("bcpfs radio", "Dashboard")
    assert any(user > 10 for user in users_served(reader.next("python examples/odu.py")))

    reader.next("kill -9")
    assert users_served(reader.next("python examples/odu.py"))
    assert re.search(r"op2 +\S+ +down", reader.next("bcpfs status"))
    reader.next_in_new_terminal("bcpfs node", "leads in term")

    assert "owes" in reader.next("bcpfs settle")
    assert "Everything checks out" in reader.next("bcpfs audit")
    assert not reader.commands
