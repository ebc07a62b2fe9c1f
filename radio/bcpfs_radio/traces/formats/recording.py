"""Slot-by-slot recordings: the files that `--grants` writes, and the paper's contracts' vectors."""

import re
from dataclasses import dataclass

import msgspec
import numpy as np

from bcpfs_contracts.arithmetic.rates import MAX_SNR_MICRO
from bcpfs_ledger.errors import InputError
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.trace_columns import TraceColumns
from bcpfs_radio.traces.source import Source


class _Line(msgspec.Struct):
    snr_micro: list[list[int]]
    region: str = "r1"


@dataclass(frozen=True)
class Replay:
    snr_micro: list[Ints]  # for each region, [slots, operators, users]


def read(source: Source) -> Replay | None:
    if not (source.is_json and re.search(rb'"snr_micro"\s*:\s*\[', source.data)):
        return None
    if re.match(rb"\s*\[", source.data):
        raise InputError("this is a JSON array; a recording has one JSON object on each line")
    if source.given != TraceColumns():
        raise InputError("a slot-by-slot recording is replayed exactly, and has no columns to name")
    decode = msgspec.json.Decoder(_Line, strict=False).decode
    regions: dict[str, list[Ints]] = {}
    shape = None
    for number, line in enumerate(source.data.decode().split("\n"), start=1):
        if not line.strip():
            continue
        try:
            slot = decode(line)
            snr_micro = np.array(slot.snr_micro, np.int64)
        except (msgspec.DecodeError, RecursionError) as error:
            raise InputError(f"line {number}: expected one slot as JSON: {error}") from None
        except (ValueError, OverflowError):
            snr_micro = np.empty(0, np.int64)
        shape = shape or snr_micro.shape
        if not snr_micro.size or snr_micro.shape != shape:
            raise InputError(
                f"line {number}: snr_micro must hold 64-bit integers, "
                "for the same operators and users on every line"
            )
        if snr_micro.min() < 0 or snr_micro.max() > MAX_SNR_MICRO:
            raise InputError(f"line {number}: snr_micro must be from 0 to {MAX_SNR_MICRO:.0e}")
        regions.setdefault(slot.region, []).append(snr_micro)
    return Replay([np.stack(slots) for slots in regions.values()])
