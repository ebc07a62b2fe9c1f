"""`--help` under headings, with every summary whole.

Typer groups commands and flags only through Rich, whose import would double the time of `--help`.
A flag names its heading as Typer's `rich_help_panel` all the same.
"""

import inspect
from collections import defaultdict
from typing import Any

from typer.core import TyperCommand, TyperGroup

HEADINGS = {
    "Try it": "demo simulate chaos bench",
    "Found a network": "init keygen genesis join",
    "Run it": "up node worker radio status",
    "Look after a node": "users token certificate workers backup restore snapshot",
    "Govern": "operators shares propose vote proposals adopt evidence",
    "Set prices and credit": "price terms set-terms top-up credit-limit move",
    "Settle bills": "settle balances statement invoice paid",
    "Check": "audit events prove verify",
    "Research": "theory trace ns3 figures",
}
"""Every command that is not hidden stands here once."""


class Flags(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = defaultdict(list, Arguments=[], Options=[])
        for parameter in self.get_params(ctx):
            if row := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                sections[getattr(parameter, "rich_help_panel", None) or usual].append(row)
        _write(formatter, sections)


class Commands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        listed = {"Commands": list(self.commands)}
        if ctx.parent is None:
            listed = {heading: names.split() for heading, names in HEADINGS.items()}
        width = max(map(len, self.commands))
        sections = {
            heading: [(name.ljust(width), self._summary(name)) for name in names]
            for heading, names in listed.items()
        }
        _write(formatter, sections)

    def _summary(self, name: str) -> str:
        first_paragraph = inspect.cleandoc(self.commands[name].help or "").partition("\n\n")[0]
        return " ".join(first_paragraph.split())


def _write(formatter: Any, sections: dict[str, list[tuple[str, str]]]) -> None:
    for heading, rows in sections.items():
        if rows:
            with formatter.section(heading):
                formatter.write_dl(rows)
