import inspect

import pytest
import typer
from typer.testing import CliRunner

from bcpfs.cli import build
from bcpfs.console.help import HEADINGS

APP = build()
COMMANDS = typer.main.get_command(APP).commands


def help_of(*words):
    done = CliRunner().invoke(APP, [*words, "--help"])
    assert done.exit_code == 0
    return done.stdout


def test_every_command_stands_under_one_heading():
    listed = [name for names in HEADINGS.values() for name in names.split()]
    assert sorted(listed) == sorted(name for name, one in COMMANDS.items() if not one.hidden)


@pytest.mark.parametrize("group", [None, "propose", "snapshot", "token", "workers"])
def test_no_summary_is_cut_short(group):
    shown = "".join(help_of(*filter(None, [group])).split())
    for name, command in (COMMANDS[group].commands if group else COMMANDS).items():
        summary = inspect.cleandoc(command.help).partition("\n\n")[0]
        assert command.hidden or name + "".join(summary.split()) in shown


@pytest.mark.parametrize("command", ["demo", "simulate", "radio", "bench"])
def test_a_scenarios_flags_stand_under_headings(command):
    sections = {part.partition(":")[0]: part for part in help_of(command).split("\n\n")}
    assert "--speed-kmh V" in sections["The channel"] and "--trace FILE" in sections["Traces"]
    assert "--json" in sections["Options"]
    assert max(part.count("\n  --") for part in sections.values()) <= 12
