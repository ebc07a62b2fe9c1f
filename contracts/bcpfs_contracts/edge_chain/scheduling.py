"""The scheduling contract (the paper's Algorithm 3): proportional fairness across operators.

Each operator k serves the user n with the highest priority, and then every average moves:

    priority[k, n] = weight[n] · rate[k, n] / (average[n] / gathered[n])
    average[n]    ← (1 − α) · average[n] + α · Σ_k served[k, n]
    gathered[n]   ← (1 − α) · gathered[n] + α

`gathered` is our addition to the paper. An average that starts from zero understates what a
newcomer has had, and would hand it the channel for hundreds of slots; dividing by the weight
gathered so far removes the bias, and changes no decision when all users start together. For the
same reason both are frozen while a user is inactive.

A zero average goes first, highest rate first. A zero rate is never served. Priorities are
compared as integer logarithms; those within 1 part in 10^7 may tie, equal ones always do, and a
tie goes to the lowest id. Callers check the `limits`; within them nothing overflows.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from bcpfs_contracts.arithmetic import solidity
from bcpfs_contracts.arithmetic.logarithm import LOG_ZERO, MAX_ERROR, Flags, Ints, log2
from bcpfs_contracts.arithmetic.rates import Profile
from bcpfs_contracts.common.limits import NORMAL_WEIGHT

E8_PER_BPS = 10**5
FULLY_GATHERED = 1 << 48
_FIRST = 1 << 40  # Above the logarithm of any priority, and far below -LOG_ZERO.
_ELIGIBLE = LOG_ZERO // 2
_TIE = 6 * MAX_ERROR  # Two priorities, of three logarithms each.


class Averages(NamedTuple):
    """The scheduler's memory: int64 [users] arrays, never changed in place. A new user is zeros."""

    throughput: Ints
    """The paper's average, in kbit/s × 10^8."""
    remainder: Ints
    """What dividing by 1/α left over, carried so that rounding never accumulates."""
    gathered: Ints
    """1 − (1 − α)^(active slots), in units of 2^-48."""

    @classmethod
    def zeros(cls, users: int) -> "Averages":
        return cls(*(np.zeros(users, np.int64) for _ in cls._fields))


class Decision(NamedTuple):
    selected: Ints
    """[operators]: the index of the user served, or -1."""
    rate_bps: Ints
    """[operators]: that user's channel rate, or 0."""
    served_bps: Ints
    """[operators]: the part of the rate that the user has data for."""
    averages: Averages


def schedule(
    averages: Averages,
    rate_bps: Ints,  # [operators, users]; 0 where unreported
    active: Flags | None = None,  # [users]; None for all
    *,
    profile: Profile,
    alpha_inverse: int,
    weights: Ints | None = None,  # [users]; the solidity profile ignores them
    backlog_bps: Ints | None = None,  # [users]
) -> Decision:
    """Decide one slot.

    `backlog_bps` is the rate that would empty a user's buffer in this slot; a user with none is
    inactive. Operators then choose in order, each ranking users by what it could deliver: the
    lesser of the rate and the backlog that is left. Ranked by the channel alone, a strong user
    would spend whole slots on a few bytes while a weak one's queue grew without end.
    """
    operators, users = rate_bps.shape
    if users == 0:
        nothing = np.zeros(operators, np.int64)
        return Decision(nothing - 1, nothing, nothing, averages)
    if backlog_bps is not None:
        active = backlog_bps > 0 if active is None else active & (backlog_bps > 0)

    choose = _chooser(averages, active, profile, weights)
    if backlog_bps is None:
        selected = choose(rate_bps)
        granted = served = _rates_of(selected, rate_bps)
    else:
        selected, served = _draw_on_backlog(choose, rate_bps, backlog_bps, profile)
        granted = _rates_of(selected, rate_bps)

    received = zip(selected.tolist(), served.tolist(), strict=True)
    return Decision(selected, granted, served, advanced(averages, received, active, alpha_inverse))


def mean_bps(averages: Averages) -> Ints:
    """The average without its start-up bias, for display: what a user gets while it is active."""
    pairs = zip(averages.throughput.tolist(), averages.gathered.tolist(), strict=True)
    means = [
        (2 * average * FULLY_GATHERED // (gathered * E8_PER_BPS) + 1) // 2 if gathered else 0
        for average, gathered in pairs
    ]
    return np.array([min(mean, 2**63 - 1) for mean in means], np.int64)


def _chooser(
    averages: Averages, active: Flags | None, profile: Profile, weights: Ints | None
) -> Callable[[Ints], Ints]:
    """This slot's rule: from rates [rows, users] to each row's best user, or -1."""
    throughput = averages.throughput
    share = averages.gathered * (NORMAL_WEIGHT if weights is None else weights)

    def choose(rate_bps: Ints) -> Ints:
        if active is not None:
            rate_bps = rate_bps * active
        if profile == "solidity":
            return _first_highest(solidity.priority(rate_bps, throughput), 0)
        rows, users = _contenders(rate_bps, share, throughput)
        if rows.tolist() == list(range(len(rate_bps))):
            return users
        users = np.unique(np.append(users, 0))  # Never empty.
        priority = log2(rate_bps[:, users]) + _log_claim(share[users], throughput[users])
        best = _first_highest(priority, _TIE)
        return np.where(best >= 0, users[best], -1)

    return choose


def _contenders(rate_bps: Ints, share: Ints, throughput: Ints) -> tuple[Ints, ...]:
    """The places, as rows and users, of the priorities that are near the highest in their row.

    This spares the logarithms of all other users, and mostly leaves one to a row. It decides
    nothing: its floats err by 10^-15, and it drops only users who trail by a hundred ties.
    """
    claim = np.divide(share, throughput, out=np.full(len(share), 1e100), where=throughput != 0)
    priority = rate_bps * claim
    near = priority > np.maximum.reduce(priority, axis=1, keepdims=True) * (1 - 1e-5)
    return np.divmod(near.ravel().nonzero()[0], len(share))


def _log_claim(share: Ints, throughput: Ints) -> Ints:
    """log2(weight · gathered / average): what a user adds to the logarithm of its rate."""
    logs = log2(np.array((share, throughput)))
    return np.where(throughput, logs[0] - logs[1], _FIRST)


def _first_highest(priority: Ints, tie: int) -> Ints:
    highest = priority.max(axis=1)
    first = (priority >= (highest - tie)[:, None]).argmax(axis=1)
    return np.where(highest > _ELIGIBLE, first, -1)


def _rates_of(selected: Ints, rate_bps: Ints) -> Ints:
    places = enumerate(selected.tolist())
    return np.array([rate_bps.item(k, n) if n >= 0 else 0 for k, n in places], np.int64)


def _draw_on_backlog(
    choose: Callable[[Ints], Ints], rate_bps: Ints, backlog_bps: Ints, profile: Profile
) -> tuple[Ints, Ints]:
    """Whom each operator serves, and how much, when each sees what those before it have left."""
    left = backlog_bps.copy()

    def deliverable(rates: Ints) -> Ints:
        # The solidity profile's whole kbit/s would never send a buffer's last few bytes.
        worth: Ints = rates * (left > 0) if profile == "solidity" else np.minimum(rates, left)
        return worth

    selected = choose(deliverable(rate_bps))
    served = np.zeros(len(selected), np.int64)
    for operator, user in enumerate(selected.tolist()):
        if user >= 0 and left[user] < min(rate_bps[operator, user], backlog_bps[user]):
            user = selected[operator] = int(choose(deliverable(rate_bps[None, operator]))[0])
        if user >= 0:
            served[operator] = min(rate_bps[operator, user], left[user])
            left[user] -= served[operator]
    return selected, served


def advanced(
    averages: Averages,
    received_bps: Iterable[tuple[int, int]],  # a user and a rate
    active: Flags | None,
    alpha_inverse: int,
    reports: int = 1,
    channels: int = 1,
) -> Averages:
    """The averages after `reports` / `channels` of a slot, in which this was received.

    Reports that come one by one each bring their part of a slot, so no clock is needed.
    """
    throughput, remainder, gathered = averages
    divisor = max(alpha_inverse * channels, reports)
    # (1 − α) · average + α · received, arranged so that nothing is multiplied by 1/α.
    change = remainder - (throughput if reports == 1 else throughput * reports)
    for user, rate_bps in received_bps:
        change[user] += rate_bps * channels * E8_PER_BPS
    step = change // divisor
    carried = change - step * divisor
    missing = FULLY_GATHERED - gathered
    growth = (missing if reports == 1 else missing * reports) // divisor
    if active is not None:
        step, growth, carried = step * active, growth * active, np.where(active, carried, remainder)
    return Averages(throughput + step, carried, gathered + growth)
