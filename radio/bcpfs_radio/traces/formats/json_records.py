"""Any other JSON: flat objects, in an array or one after another, as the rows of a table."""

from dataclasses import replace

from bcpfs_radio.traces.delimited.records import RecordTable, json_objects
from bcpfs_radio.traces.layout import Layout, usual_layout
from bcpfs_radio.traces.source import Priority, Source

PRIORITY = Priority.LOG


def read(source: Source) -> Layout | None:
    if not source.is_json:
        return None
    table = RecordTable(lambda notes: json_objects(source.data, notes))
    return replace(usual_layout("JSON records", table), is_plain=True)
