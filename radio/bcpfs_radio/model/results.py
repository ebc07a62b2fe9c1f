"""What pooling gave the users: the part of a result that live runs and simulations share."""

from collections.abc import Sequence

import msgspec
import numpy as np

from bcpfs_radio.model.fading import Floats


class Throughput(msgspec.Struct, frozen=True, kw_only=True):
    slots: int  # summed over regions
    users: list[str]
    throughput_kbps: list[float]  # per user, mean delivered over the run
    isolated_throughput_kbps: list[float]  # with each operator alone, on the same fading
    pooling_gain: float | None


def drop_notes(dropped_bits: float, offered_bits: float) -> list[str]:
    """Throughput counts only what was delivered, so a result must say how much never was."""
    if not dropped_bits or dropped_bits < offered_bits / 1000:
        return []
    return [
        f"Pooling dropped {dropped_bits / offered_bits:.1%} of the offered traffic, at buffers "
        "that were full or with users who left. Throughput counts only the rest."
    ]


def mean_gain(pooled: Floats, isolated: Floats) -> float | None:
    """The geometric mean of the same ratios, less 1: 0.4 where a typical user gets 40% more."""
    total = pooling_gain(pooled, isolated)
    return None if total is None else float(np.expm1(total / np.count_nonzero(pooled)))


def operator_gains(
    homes: Sequence[str], pooled: Floats, isolated: Floats
) -> dict[str, float | None]:
    """The `mean_gain` of each home's users."""
    by_user = np.array(homes)
    owners = {home: by_user == home for home in dict.fromkeys(homes)}
    return {home: mean_gain(pooled[own], isolated[own]) for home, own in owners.items()}


def pooling_gain(pooled: Floats, isolated: Floats) -> float | None:
    """Σ ln(pooled) − Σ ln(isolated), over the users that either scheme served.

    None where that is not finite: one scheme gave nothing to a user whom the other served.
    """
    served = (pooled > 0) | (isolated > 0)
    if not served.any() or not (pooled[served].all() and isolated[served].all()):
        return None
    return float(np.log(pooled[served] / isolated[served]).sum())
