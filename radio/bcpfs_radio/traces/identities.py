"""Which rows are whose."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bcpfs_ledger.errors import InputError
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.traces import names
from bcpfs_radio.traces.delimited.header import plain_name
from bcpfs_radio.traces.delimited.table import Column

MAX_SERIES = 100_000

_NOBODY = ("-", "n/a", "#n/a", "nan", "null", "unknown")
_UNASSIGNED = re.compile(r"(0x)?0+|(0x)?ffff|65535|-1")


@dataclass(frozen=True)
class Labels:
    distinct: list[str]  # in order of appearance
    codes: Ints  # of each row

    def of(self, row: int | np.integer) -> str:
        return self.distinct[int(self.codes[row])]

    def among(self, *wanted: str) -> NDArray[np.bool_]:
        return np.array([label.lower() in wanted for label in self.distinct])[self.codes]


def labels_of(column: Column, *, blank_allowed: bool = False) -> Labels:
    """`UE1` is `ue1`, `1.0` is `1`, and `é` is `é` in either of Unicode's spellings."""
    fields = column.fields.tolist()
    code_of_field = dict.fromkeys(fields, 0)
    check_count(len(code_of_field))
    code_of_label: dict[str, int] = {}
    labels: list[str] = []
    for field in code_of_field:
        text = unicodedata.normalize("NFC", field.decode(errors="replace"))
        label = re.sub(r"^(\d+)[.,]0+$", r"\1", re.sub("[\u200b\ufeff]", "", text).strip())
        if not label and not blank_allowed:
            raise column.error(fields.index(field), "but every row needs one")
        key = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).removesuffix(".")
        code_of_field[field] = code_of_label.setdefault(key, len(labels))
        if len(labels) < len(code_of_label):
            labels.append(label)
    return Labels(
        labels, np.fromiter(map(code_of_field.__getitem__, fields), np.int64, len(fields))
    )


def placeholders(name: str, labels: Labels) -> list[str]:
    """The labels that stand for no user, such as the RNTI of a handset that has yet to attach."""
    is_assigned = plain_name(name) in names.RNTIS or "imsi" in plain_name(name)
    found = (label.lower() for label in labels.distinct)
    return [one for one in found if one in _NOBODY or (is_assigned and _UNASSIGNED.fullmatch(one))]


def groups(rows: Ints, keys: list[Labels]) -> list[Ints]:
    """The rows of each series, in the order in which the file first names them."""
    key = np.zeros(len(rows), np.int64)
    for labels in keys:
        if key.max() > MAX_SERIES**2:
            key = np.unique(key, return_inverse=True)[1]
        key = key * len(labels.distinct) + labels.codes[rows]
    order = key.argsort(kind="stable")
    starts = np.flatnonzero(np.diff(key[order])) + 1
    check_count(len(starts) + 1)
    return sorted(np.split(rows[order], starts), key=lambda group: int(group.min()))


def check_count(series: int) -> None:
    if series > MAX_SERIES:
        raise InputError(f"{series:,} series are more than the limit of {MAX_SERIES:,}")
