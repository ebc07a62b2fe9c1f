"""What a table's rows show where its names say too little. Each rule leaves a note."""

import re
from dataclasses import replace

import numpy as np

from bcpfs_ledger.errors import InputError
from bcpfs_radio.traces import identities, names
from bcpfs_radio.traces.delimited.times import parse_times_ms
from bcpfs_radio.traces.layout import Layout, by_rnti
from bcpfs_radio.traces.series import Series

_MOST_TRIED = 4


def with_times(layout: Layout) -> Layout:
    """The first column that has a time's name or look, and runs forward as no duration does."""
    header = layout.table.header
    likely = [
        column
        for column, name in enumerate(header.names)
        if names.ANY_TIME.search(name) or re.search(r"\d:\d\d:\d\d", header.first_field(column))
    ]
    for column in [one for one in likely if one not in layout.columns][:_MOST_TRIED]:
        unit = names.time_unit(header.names[column])
        try:
            times = layout.table.read([column], [])[column]
            steps = np.diff(parse_times_ms(times, unit, header.delimiter, [])[0])
        except InputError as error:
            layout = replace(layout, notes=(*layout.notes, f"not taken for the time: {error}"))
            continue
        if (steps > 0).sum() > max(1, 4 * (steps < 0).sum()):
            note = f"{times.name} is taken for the time; if it is not, give --time-column"
            return replace(layout, time=column, time_unit=unit, notes=(*layout.notes, note))
    return layout


def with_real_users(layout: Layout) -> Layout:
    """Where a column such as the IMSI names nobody in any row, the RNTI does."""
    rntis = by_rnti(layout.table.header)
    if len(layout.user) != 1 or not rntis or layout.user == rntis:
        return layout
    column = layout.table.read((*layout.user, *rntis), [])[layout.user[0]]
    labels = identities.labels_of(column, blank_allowed=True)
    if not labels.among("", *identities.placeholders(column.name, labels)).all():
        return layout
    note = f"{column.name} names no user in any row, so the RNTI does"
    return replace(layout, user=rntis, notes=(*layout.notes, note))


def is_one_handset(layout: Layout, series: list[Series]) -> bool:
    """A handset gets a new RNTI as it goes, so its identities follow one another in time."""
    spans = sorted((s.times_ms[0], s.times_ms[-1]) for s in series if s.times_ms is not None)
    if len(spans) < 2 or not layout.is_plain or layout.user != by_rnti(layout.table.header):
        return False
    starts, ends = np.transpose(spans)
    return bool((starts[1:] > ends[:-1]).all() and (ends > starts).any())
