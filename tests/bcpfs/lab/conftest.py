import sys

import pytest

from bcpfs import cli


@pytest.fixture
def bcpfs(monkeypatch, capsys, tmp_path):
    """Runs the command in this process, in an empty folder: its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(arguments):
        monkeypatch.setattr(sys, "argv", ["bcpfs", *arguments.split()])
        with pytest.raises(SystemExit) as stopped:
            cli.main()
        return stopped.value.code, *capsys.readouterr()

    return run
