"""Any other table, by the usual names of its columns or by those that the user gives."""

from dataclasses import replace

from bcpfs_radio.traces.layout import Layout, usual_layout
from bcpfs_radio.traces.source import Priority, Source

PRIORITY = Priority.PLAIN


def read(source: Source) -> Layout | None:
    if source.table is None:
        return None
    return replace(usual_layout("CSV", source.table), is_plain=True)
