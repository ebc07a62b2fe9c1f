"""What consensus delay costs, in the linear rate model with a user's channels alike.

A grant goes to the user whose fade was best when it was reported, but is served a delay later.
By then the fade has kept a correlation ρ, and only ρ² of its advantage is left. An isolated
operator needs no consensus, so it is taken to schedule on the present channel.
"""

import math

from bcpfs.theory.paper import harmonic
from bcpfs_ledger.errors import InputError

_LIGHT_M_PER_S = 299_792_458
_FIRST_ZERO_OF_J0 = 2.404825557695773


def correlation(delay_ms: float, speed_kmh: float, carrier_ghz: float = 2.0) -> float:
    """Clarke's ρ = J0(2π · f_D · delay), with the Doppler shift f_D = speed · carrier / c."""
    from scipy.special import j0

    if not 0 <= delay_ms < math.inf:
        raise InputError(f"the delay must be 0 ms or more, not {delay_ms}")
    return float(j0(_radians_per_ms(speed_kmh, carrier_ghz) * delay_ms))


def delayed_diversity(users: int, rho: float) -> float:
    """ρ² · ω(users) + 1 − ρ²: what a channel delivers, over its mean rate ν."""
    return rho**2 * harmonic(users) + 1 - rho**2


def delayed_pooling_gain(
    *,
    operators: int,
    users_per_operator: int,
    delay_ms: float,
    speed_kmh: float,
    carrier_ghz: float = 2.0,
) -> float:
    """KN · ln((ρ² · ω(KN) + 1 − ρ²) / ω(N)). It is ψ(N, K) at no delay."""
    users = operators * users_per_operator
    pooled = delayed_diversity(users, correlation(delay_ms, speed_kmh, carrier_ghz))
    return users * math.log(pooled / harmonic(users_per_operator))


def break_even_delay_ms(
    *, operators: int, users_per_operator: int, speed_kmh: float, carrier_ghz: float = 2.0
) -> float:
    """The delay at which pooling first stops paying: ρ² = (ω(N) − 1) / (ω(KN) − 1).

    It is 0 for one operator, which has nothing to gain, and infinite for users at rest.
    """
    from scipy.optimize import brentq
    from scipy.special import j0

    alone, pooled = harmonic(users_per_operator), harmonic(operators * users_per_operator)
    turning = _radians_per_ms(speed_kmh, carrier_ghz)
    if operators == 1:
        return 0.0
    if turning == 0:
        return math.inf
    rho = math.sqrt((alone - 1) / (pooled - 1))
    return float(brentq(lambda angle: j0(angle) - rho, 0, _FIRST_ZERO_OF_J0 + 1e-9)) / turning


def _radians_per_ms(speed_kmh: float, carrier_ghz: float) -> float:
    if not (0 <= speed_kmh < math.inf and 0 < carrier_ghz < math.inf):
        raise InputError(f"{speed_kmh} km/h at {carrier_ghz} GHz is not a speed and a carrier")
    return 2 * math.pi * (speed_kmh / 3.6) * (carrier_ghz * 1e9) / _LIGHT_M_PER_S / 1000
