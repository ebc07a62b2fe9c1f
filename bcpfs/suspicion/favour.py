"""Does an operator's word favour its own users more than its peers' words favour theirs?

Take the gap, in dB, between what operator k and a witness j report of the same user. Then

    favour[k, j] = mean gap over k's users − mean gap over the users of neither k nor j.

A strong or weak user cancels in the gap. A strong or weak network cancels in the difference, and
so does a witness that under-reports all its rivals. Operator k's favour is the lower median over
witnesses, so no one of them can frame it. Its excess is that less its peers' median favour, since
every network may be built where its own users are. The yardstick is how much the gap scatters from
user to user, which takes in both fading and uneven coverage: a two-sample t test.

The standing test applies this to the levels. The change test applies it to their rise across a cut
in time, in which steady coverage cancels however uneven it is.
"""

from typing import NamedTuple

import numpy as np

from bcpfs.suspicion.history import Levels
from bcpfs.suspicion.screening import Suspicion
from bcpfs_contracts.arithmetic.logarithm import Flags, Ints
from bcpfs_radio.model.fading import Floats

FALSE_ALARM_RATE = 0.01
"""What the tests together aim to stay under, for a region whose operators are alike."""
TOLERANCE_DB = 5.0
"""A standing excess up to this is never flagged, however certain: networks do differ."""
CHANGE_TOLERANCE_DB = 2.0


class _Contrasts(NamedTuple):
    """Each [cases, operators, witnesses], and NaN where there are too few users to tell."""

    favour_db: Floats
    error_db: Floats
    freedom: Floats


def standing(
    levels: Levels, home: Ints, tolerance_db: float = TOLERANCE_DB
) -> list[Suspicion | None]:
    """Each operator's excess over the whole history; None where it can't be told."""
    span = (levels.spans[0][0], levels.spans[-1][1])
    return _strongest(_contrasts(levels.whole[None], home), [span], tolerance_db)


def change(levels: Levels, home: Ints) -> list[Suspicion | None]:
    """Each operator's clearest excess in the slots after some cut, or before it, over the rest."""
    rising, spans = _contrasts(levels.rise, home), levels.spans
    falling = rising._replace(favour_db=-rising.favour_db)
    after = [(first, spans[-1][1]) for first, _ in spans[1:]]
    before = [(spans[0][0], last) for _, last in spans[:-1]]
    both = _Contrasts(*map(np.concatenate, zip(rising, falling, strict=True)))
    return _strongest(both, after + before, CHANGE_TOLERANCE_DB)


def _contrasts(level_db: Floats, home: Ints) -> _Contrasts:  # [cases, operators, users]
    operators = np.arange(level_db.shape[1])
    rows = []
    for operator in operators:
        gap = level_db[:, operator, None] - level_db  # [cases, witnesses, users]
        known = ~np.isnan(gap) & (operators != operator)[:, None]
        own, own_mean, own_squares = _moments(gap, known & (home == operator))
        neither = (home != operator) & (home != operators[:, None])
        rest, rest_mean, rest_squares = _moments(gap, known & neither)
        freedom = np.where(own + rest > 2, own + rest - 2, np.nan)
        error = np.sqrt((own_squares + rest_squares) / freedom * (1 / own + 1 / rest))
        rows.append((np.where(np.isnan(error), np.nan, own_mean - rest_mean), error, freedom))
    return _Contrasts(*np.transpose(rows, (1, 2, 0, 3)))


def _moments(values: Floats, chosen: Flags) -> tuple[Floats, Floats, Floats]:
    """The count (NaN for none), mean and squared deviations of the chosen, along the last axis."""
    count = np.where(chosen.any(axis=-1), np.count_nonzero(chosen, axis=-1), np.nan)
    mean = np.where(chosen, values, 0).sum(axis=-1) / count
    deviation = np.where(chosen, values - mean[..., None], 0)
    return count, mean, np.vecdot(deviation, deviation)


def _strongest(
    contrasts: _Contrasts, spans: list[tuple[int, int]], tolerance_db: float
) -> list[Suspicion | None]:
    from scipy.special import stdtrit

    cases, operators, _ = contrasts.favour_db.shape
    favour_db = _lower_median(contrasts.favour_db)  # [cases, operators]
    peers = np.where(np.eye(operators, dtype=bool), np.nan, favour_db[:, None])
    usual_db = (_lower_median(peers) - _lower_median(-peers)) / 2
    excess_db = favour_db - np.fmax(usual_db, 0)

    # The rate is shared among the two tests, the operators and the cases.
    chance = FALSE_ALARM_RATE / (2 * operators * cases)
    quantile = -stdtrit(_lower_median(contrasts.freedom), chance)
    threshold_db = np.maximum(quantile * -_lower_median(-contrasts.error_db), tolerance_db)
    findings: list[Suspicion | None] = []
    for excess, threshold in zip(excess_db.T, threshold_db.T, strict=True):
        if np.isnan(excess).all():
            findings.append(None)
        else:
            case = int(np.nanargmax(excess / threshold))
            findings.append(Suspicion(float(excess[case]), float(threshold[case]), *spans[case]))
    return findings


def _lower_median(values: Floats) -> Floats:
    """Along the last axis, passing over NaNs, which sort last."""
    middle = np.maximum((~np.isnan(values)).sum(axis=-1, keepdims=True) - 1, 0) // 2
    return np.take_along_axis(np.sort(values), middle, axis=-1)[..., 0]
