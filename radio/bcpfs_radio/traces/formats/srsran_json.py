"""The JSON metrics of srsRAN's base stations.

Each release nests `ue_list` at another depth, and keeps the PCI with the user, with its cell, or
in `cell_metrics`. The SNRs in it are the uplink's.
"""

import re
from collections.abc import Iterator
from typing import Any

from bcpfs_ledger.errors import InputError
from bcpfs_radio.traces.delimited.records import JsonObject, Records, RecordTable, json_objects
from bcpfs_radio.traces.layout import Layout, usual_layout
from bcpfs_radio.traces.source import Priority, Source

PRIORITY = Priority.JSON

_CONTAINERS = ("cells", "cell_list", "cell_container", "sector_list", "sector_container", "metrics")
_NOT_A_NUMBER = re.compile(rb'": -?(?:nan|inf)\b')  # as the eNB writes one, which is not JSON


def read(source: Source) -> Layout | None:
    # A capture may begin with other messages, or in the middle of an object.
    if b'"ue_list"' not in source.data or not (source.is_json or re.search(rb'\n\{"', source.data)):
        return None
    data = _NOT_A_NUMBER.sub(b'": null', source.data)

    def records(notes: list[str]) -> Records:
        for line, report in json_objects(data, notes):
            yield from ((line, user) for user in _users(report, {}))

    table = RecordTable(records)
    if not table.header.names:
        raise InputError("these are srsRAN's metrics, but no ue_list has a user in it")
    return usual_layout("srsRAN JSON metrics", table)


def _users(node: Any, outer: JsonObject, depth: int = 0) -> Iterator[JsonObject]:
    if not isinstance(node, dict) or depth > len(_CONTAINERS):
        return
    for holder in (node.get("cell_metrics"), node):
        if isinstance(holder, dict):
            # The report's own time stands for all of its cells.
            outer = {key: holder[key] for key in ("timestamp", "pci") if key in holder} | outer
    for entry in _listed(node.get("ue_list")):
        if isinstance(entry, dict) and isinstance(user := entry.get("ue_container", entry), dict):
            if "rnti" in user:
                user.pop("ue", None)  # An index, which the next handset takes over.
            yield outer | user
    for key in _CONTAINERS:
        for inner in _listed(node.get(key)):
            yield from _users(inner, outer, depth + 1)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]
