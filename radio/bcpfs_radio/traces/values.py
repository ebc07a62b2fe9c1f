"""Numbers as dB or CQIs, with a check that they can be what they were taken for."""

import numpy as np

from bcpfs_contracts.arithmetic.rates import MAX_CQI
from bcpfs_ledger.errors import InputError
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.trace_columns import Unit
from bcpfs_radio.traces.series import Quantity

UNIT_NAMES: dict[Unit, str] = {
    "db": "dB",
    "linear": "linear",
    "micro": "linear × 10^6",
    "cqi": "CQI",
}

_MOST_SENTINELS = 3  # distinct ones


def quantity_of(unit: Unit) -> Quantity:
    return "cqi" if unit == "cqi" else "snr_db"


def in_db_or_cqi(
    name: str, numbers: Floats, unit: Unit, range_db: tuple[float, float], notes: list[str]
) -> Floats:
    """A sentinel becomes NaN. Raises InputError if the numbers seem to be in another unit."""
    values = numbers
    if unit in ("linear", "micro"):
        negative = numbers[numbers < 0]
        if ((negative != -1) & (negative > -99)).any():
            raise InputError(
                f"{name} holds {negative.max():g}, but a linear SNR is never negative; "
                "if it is in dB, give --value-unit db"
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            values = 10 * np.log10(np.maximum(numbers, 0) / (1e6 if unit == "micro" else 1))
    low, high = (0, MAX_CQI) if unit == "cqi" else range_db
    outside = (values < low) | (values > high)
    if not outside.any():
        return values
    strays, limits = numbers[outside], f"{low:g} to {high:g}{'' if unit == 'cqi' else ' dB'}"
    if len(strays) > np.isfinite(numbers).sum() / 5 and len(np.unique(strays)) > _MOST_SENTINELS:
        other = "linear" if unit == "db" else "db"
        raise InputError(
            f"{name} was taken as {UNIT_NAMES[unit]}, but {len(strays):,} of its values, such as "
            f"{strays[0]:.10g}, are outside {limits}; try --value-unit {other}, or another "
            "--value-column"
        )
    notes.append(
        f"{len(strays)} value(s) of {name} outside {limits}, such as {strays[0]:.10g}, "
        "count as missing"
    )
    return np.where(outside, np.nan, values)


def could_be_cqis(numbers: Floats) -> bool:
    present = numbers[~np.isnan(numbers)]
    return bool(len(present) and np.isin(present, np.arange(MAX_CQI + 1)).all())


def steady_value(values: Floats) -> float | None:
    """The one value of a column that has had time to move, and never does."""
    present = values[~np.isnan(values)]
    if len(present) and len(present) >= (5 if present[0] else 2) and (present == present[0]).all():
        return float(present[0])
    return None
