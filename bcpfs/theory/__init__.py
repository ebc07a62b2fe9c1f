"""What proportional fair pooling should deliver on Rayleigh fading, without simulating it.

The results of "Blockchain-based Proportional Fair Scheduling for Multi-Operator O-RAN" (Huang,
Ling, Wu, Wang, Ding, Gao), which hold in the linear rate model, and two that it lacks: the true
fixed point, for the Shannon model too, and the price of delay.

A channel is given by `mean_snr`, linear and shaped [operators, users], where users are those of
all operators. `users_per_operator` is the paper's N. Throughput comes back in bit/s, [users].
"""

from bcpfs.theory.delay import (
    break_even_delay_ms,
    correlation,
    delayed_diversity,
    delayed_pooling_gain,
)
from bcpfs.theory.fixed_point import fixed_point_bps, isolated_fixed_point_bps, trajectory_bps
from bcpfs.theory.paper import (
    accurate_bps,
    harmonic,
    inclusion_exclusion_bps,
    pooling_gain,
    simplified_bps,
    simplified_isolated_bps,
    utility,
)
from bcpfs.theory.prediction import Prediction, predict
from bcpfs.theory.rayleigh import mean_rate_bps, rate_variance

__all__ = [
    "Prediction",
    "accurate_bps",
    "break_even_delay_ms",
    "correlation",
    "delayed_diversity",
    "delayed_pooling_gain",
    "fixed_point_bps",
    "harmonic",
    "inclusion_exclusion_bps",
    "isolated_fixed_point_bps",
    "mean_rate_bps",
    "pooling_gain",
    "predict",
    "rate_variance",
    "simplified_bps",
    "simplified_isolated_bps",
    "trajectory_bps",
    "utility",
]
