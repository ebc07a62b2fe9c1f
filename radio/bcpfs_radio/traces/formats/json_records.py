"""Any other JSON: objects, in an array or one after another, as the rows of a table.

Where measurements lie deeper, in lists or under each user's id, each is a row, which takes its time
and cell from the objects around it. Every release of srsRAN nests `ue_list` at another depth.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

from bcpfs_ledger.errors import InputError
from bcpfs_radio.traces import names
from bcpfs_radio.traces.delimited.header import plain_name
from bcpfs_radio.traces.delimited.records import JsonObject, Records, RecordTable, json_objects
from bcpfs_radio.traces.layout import Layout, by_rnti, usual_layout
from bcpfs_radio.traces.source import Source

_NOT_A_NUMBER = re.compile(rb'": -?(?:nan|inf)\b')  # as srsRAN's eNB writes one, which is not JSON
_ID = re.compile(r"(0x)?[0-9a-f]*\d[0-9a-f]*|(ue|user|rnti|imsi)[-_ ]?\d+", re.I)
_is_id = lru_cache(1000)(_ID.fullmatch)
_PLACES = {*names.UNIT_OF_TIME, *names.CELLS, *names.USERS, *names.RNTIS, *names.OPERATORS}
_DEEPEST = 10


def read(source: Source) -> Layout | None:
    is_srsran = b'"ue_list"' in source.data
    # A capture may begin with other messages, or in the middle of an object.
    if not (source.is_json or (is_srsran and re.search(rb'\n\{"', source.data))):
        return None
    data = _NOT_A_NUMBER.sub(b'": null', source.data)
    table = RecordTable(lambda notes: json_objects(data, notes))
    wanted = (source.given.value or "").split(",")[0]

    def nested(notes: list[str]) -> Records:
        for line, report in json_objects(data, notes):
            yield from ((line, row) for row in _rows(report, {}, wanted, _DEEPEST))

    if is_srsran or not _values(tuple(table.header.written), wanted):
        deeper = RecordTable(nested)
        if is_srsran and not deeper.header.names:
            raise InputError("these are srsRAN's metrics, but no ue_list has a user in it")
        table = deeper if deeper.header.names else table
    if not is_srsran:
        return replace(usual_layout("JSON records", table), is_plain=True)
    # Its `ue` is an index, which the next handset takes over.
    usual = usual_layout("srsRAN JSON metrics", table)
    return replace(usual, user=by_rnti(table.header) or usual.user)


def _rows(node: Any, outer: JsonObject, wanted: str, depth: int) -> Iterator[JsonObject]:
    if type(node) is list and depth:
        for inner in node:
            yield from _rows(inner, outer, wanted, depth - 1)
    elif type(node) is dict and depth:
        values = () if "ue_list" in node else _values(tuple(node), wanted)
        if values and type(node[values[0]]) not in (dict, list):
            yield outer | node
            return
        # srsRAN keeps a cell's PCI beside its users. A report's own time stands for all its cells.
        for holder in (node.pop("cell_metrics", None), node):
            if type(holder) is dict and (keys := _inherited(tuple(holder))):
                outer = {k: holder[k] for k in keys if type(holder[k]) not in (dict, list)} | outer
        for key, inner in node.items():
            if type(inner) in (dict, list):
                named = outer | {"ue_id": key} if _is_id(key) else outer
                yield from _rows(inner, named, wanted, depth - 1)


@lru_cache(1000)
def _values(keys: tuple[str, ...], wanted: str) -> list[str]:
    return [key for key in keys if key == wanted or names.CHANNEL.search(key.lower())]


@lru_cache(1000)
def _inherited(keys: tuple[str, ...]) -> list[str]:
    return [k for k in keys if plain_name(k) in _PLACES or names.ANY_TIME.search(plain_name(k))]
