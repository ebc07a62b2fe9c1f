"""Each user's weight: what its rate is multiplied by, wherever weights decide.

    weight[n] = budget[n] / mean[n]
    budget[n] = policy weight[n] · mean[n]^(1 − α) · boost[n]

A user's budget is what it claims of the pool. With α = 1 and no boost this is the paper's rule.
`boost` rises steeply, up to 32, as a user's mean nears its minimum rate; its home's budgets are
then scaled back to their former sum, so the others' users lose nothing by it. Under fairness
between operators that sum is the home's share, however many users it has (Caballero, Banchs,
de Veciana and Costa-Pérez, 2017).

Weights are some slots old when they are used, so a zero average cannot go first: one newcomer would
take every TTI of every channel. A mean starts as that of a typical user, counted as `PRIOR_SLOTS`
slots, and that fades as the user's own slots gather. Under the guards it is a typical user of the
same home, so that no rival's word enters it.
"""

import numpy as np

from bcpfs_contracts.arithmetic.logarithm import FRACTION_BITS, Flags, Ints, exp2, log2, log2_of
from bcpfs_contracts.common.limits import NORMAL_WEIGHT, PROPORTIONAL
from bcpfs_contracts.edge_chain.choice import MAX_PF_WEIGHT
from bcpfs_contracts.edge_chain.config import RegionConfig, UserPolicy
from bcpfs_contracts.edge_chain.registration import Registry
from bcpfs_contracts.edge_chain.scheduling import E8_PER_BPS, FULLY_GATHERED, Averages, advanced

PRIOR_SLOTS = 16
WORTH = 1 << 10
"""What a home's users get in a slot is worth about this much for each millionth of its share."""
_TYPICAL = 16 << FRACTION_BITS
"""The logarithm of a typical user's weight: there are 45 dB above it, and 48 below."""
_LOWEST = np.iinfo(np.int64).min
_MOST_BOOST, _STEEPNESS = 5 << FRACTION_BITS, 32
_MOST_AVERAGE, _MOST_RECEIVED_BPS = 1 << 56, 1 << 38
"""Far above any real rate. Within them, a block's worth of reports cannot overflow an average."""


def _log(value: int) -> int:
    shift = max(value.bit_length() - 62, 0)
    return log2_of(max(value >> shift, 1)) + (shift << FRACTION_BITS)


_PER_BPS = _log(E8_PER_BPS) - _log(FULLY_GATHERED)
_MARGIN = _log(11) - _log(10)
"""The boost starts a tenth above the minimum, so that it is strong when the mean gets there."""


def credited(
    averages: Averages,
    received_bps: dict[int, int],  # by place
    active: Flags,
    alpha_inverse: int,
    reports: int,
    channels: int,
) -> Averages:
    """`advanced`, on operators' word. A user who was served has been active, whatever they say."""
    active = active.copy()
    active[list(received_bps)] = True
    received = [(place, min(bps, _MOST_RECEIVED_BPS)) for place, bps in received_bps.items()]
    averages = Averages(np.minimum(averages.throughput, _MOST_AVERAGE), *averages[1:])
    return advanced(averages, received, active, alpha_inverse, reports, channels)


def weights_of(
    averages: Averages, active: Flags, config: RegionConfig, registry: Registry, policy: UserPolicy
) -> Ints:
    """[users]: from 1 to `MAX_PF_WEIGHT`, or 0 for a user who is past its credit limit."""
    if not registry.users:
        return np.zeros(0, np.int64)
    return weights_from(*claims_of(averages, active, config, registry, policy), policy)


def claims_of(
    averages: Averages, active: Flags, config: RegionConfig, registry: Registry, policy: UserPolicy
) -> tuple[Ints, dict[str, Flags]]:
    """[users]: the weights as logarithms, unscaled. And by home, the users who divide its claim."""
    if policy.in_credit is not None:
        active = active & policy.in_credit
    # An idle user may wake at any TTI. It gets a weight, but thins out nobody's.
    counted = {home: own & active for home, own in registry.homes.items()}
    counted = {home: own if own.any() else registry.homes[home] for home, own in counted.items()}
    shares = config.shares if config.rules.is_by_operators else None
    given = np.full(len(active), NORMAL_WEIGHT) if policy.weights is None else policy.weights
    budget = log2(given)
    if shares is not None:
        budget = _scaled(budget, [shares.get(home, 0) for home in counted], counted, registry)
    if shares is None or config.protocol < 2:
        prior = budget + _level(averages, active, budget)
    else:
        prior = budget + _levels(averages, active, budget, counted).take(registry.home_of)
    mean = _log_mean(averages, prior, config.rules.alpha_inverse)

    if config.fairness_alpha or policy.minimum_bps is not None:
        plain = budget
        budget = budget + mean * (PROPORTIONAL - (config.fairness_alpha or PROPORTIONAL)) // 1000
        sums = _log_sums(budget if shares is None else plain, counted)
        if policy.minimum_bps is not None:
            short = log2(policy.minimum_bps) + _PER_BPS + _MARGIN - mean
            budget = budget + np.clip(short, 0, _MOST_BOOST // _STEEPNESS) * _STEEPNESS
        budget = budget + (sums - _log_sums(budget, counted)).take(registry.home_of)
    return budget - mean, counted


def weights_from(claim: Ints, counted: dict[str, Flags], policy: UserPolicy) -> Ints:
    # The middle home's middle user sets the scale, so that no one home can push the rest off it.
    typical = _middle(np.array([_middle(claim[own]) for own in counted.values()]))
    weights = np.minimum(np.maximum(exp2(claim + (_TYPICAL - typical)), 1), MAX_PF_WEIGHT)
    result: Ints = weights if policy.in_credit is None else weights * policy.in_credit
    return result


def estimated_bps(averages: Averages, active: Flags, alpha_inverse: int) -> Ints:
    """The means that plain PF's weights divide by, for the schedulers that it is compared with."""
    equal = np.zeros(len(active), np.int64)
    prior = equal + _level(averages, active, equal)
    return exp2(_log_mean(averages, prior, alpha_inverse) - _PER_BPS)


def own_means_bps(
    averages: Averages, active: Flags, registry: Registry, alpha_inverse: int
) -> Ints:
    """The same, where each newcomer starts as a typical user of its own home."""
    levels = _levels(averages, active, np.zeros(len(active), np.int64), registry.homes)
    return exp2(_log_mean(averages, levels.take(registry.home_of), alpha_inverse) - _PER_BPS)


def worth_of(rates_bps: Ints, claims: Ints) -> Ints:
    """What a slot at each rate is worth to the user with that claim."""
    return exp2(log2(rates_bps) + claims + (_PER_BPS + _log(WORTH)))


def _middle(values: Ints) -> int:
    (ordered := values.copy()).partition(len(values) // 2)
    return int(ordered[len(values) // 2])


def _scaled(budget: Ints, shares: list[int], counted: dict[str, Flags], registry: Registry) -> Ints:
    wanted = log2(np.maximum(np.array(shares), 1))
    scaled: Ints = budget + (wanted - _log_sums(budget, counted)).take(registry.home_of)
    return scaled


def _log_sums(logs: Ints, counted: dict[str, Flags]) -> Ints:
    """[homes]: the logarithm of the sum of each home's values."""
    masks = np.array(list(counted.values()))  # [homes, users]
    highest = np.maximum.reduce(np.where(masks, logs, _LOWEST), axis=1) - (40 << FRACTION_BITS)
    terms = exp2(logs - highest @ masks)
    sums: Ints = log2(masks @ terms) + highest
    return sums


def _level(averages: Averages, among: Flags, budget: Ints) -> int:
    """The logarithm of a typical user's mean over its budget. With nothing served, any will do."""
    throughput, gathered = averages.throughput[among].tolist(), averages.gathered[among].tolist()
    total, slots = sum(throughput), sum(gathered)
    typical = _log(total) - _log(slots) if total else _PER_BPS + (20 << FRACTION_BITS)
    return typical - _middle(budget[among] if throughput else budget)


def _levels(averages: Averages, active: Flags, budget: Ints, homes: dict[str, Flags]) -> Ints:
    """[homes]: each one's own, from the first bit that its users get."""
    known = (own if averages.throughput[own].any() else active for own in homes.values())
    return np.array([_level(averages, among, budget) for among in known])


def _log_mean(averages: Averages, prior: Ints, alpha_inverse: int) -> Ints:
    throughput, _, gathered = averages
    start = FULLY_GATHERED * PRIOR_SLOTS // max(alpha_inverse, 8 * PRIOR_SLOTS)
    mass = 3 * _log(start) - 2 * log2(gathered + start)
    assumed = np.minimum(exp2(mass + prior), _MOST_AVERAGE)
    logs = log2(np.array((throughput + assumed + 1, gathered + exp2(mass))))
    mean: Ints = logs[0] - logs[1]
    return mean
