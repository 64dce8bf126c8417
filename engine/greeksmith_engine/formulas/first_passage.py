"""The value of 1 that is paid when a lognormal price first hits a level.

Over the time allowed, the log price moves by drift + deviation × Y and money grows by
exp(interest), each at a constant rate.
"""

import math

import numpy as np

from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.functions import (
    cdf,
    density,
    exp,
    log,
    log_cdf,
    maximum,
    minimum,
    sqrt,
    where,
)

_SMALL_SQUARE = 0.1  # below it the closed form's root is imaginary, or too steep to differentiate
_OUT_OF_REACH = 37.0  # standard deviations
_NEGLIGIBLE = 45.0  # an exponent


def paid_at_hit(
    start: Var, drift: Var, deviation: Var, interest: Var, levels: list[tuple[int, float]]
) -> Var:
    """Return E[the discount factor at the first hit; there is one in time], as [path].

    `levels` are one or two prices, lower first, each after its safe side (+1 for above). Only
    `start` may differ between paths. With an `interest` of 0 this is the probability of a hit. One
    level has the formula of Rubinstein and Reiner (1991), and two a sum of its images.
    """
    width, shifts = math.inf, np.zeros((1, 1))
    if len(levels) == 2:
        width = math.log(levels[1][1] / levels[0][1])
        # Between close levels every hit comes early, and a shorter time needs fewer images.
        decay = 0.5 * (math.pi * deviation.real.item() / width) ** 2 + interest.real.item()
        share = _NEGLIGIBLE / max(decay, _NEGLIGIBLE)
        drift, deviation, interest = share * drift, math.sqrt(share) * deviation, share * interest
        count = math.ceil(5 * deviation.real.item() / width)
        shifts = 2 * width * np.arange(-count, count + 1)[:, None]
    signs, parts = np.where(shifts < 0, -1.0, 1.0), list[Var]()
    for side, level in levels:
        distance = minimum(maximum(side * log(start / level), 0.0), width)
        further = (signs * (distance + shifts) - distance) / deviation
        images = _passage(distance / deviation, further, side * drift / deviation, interest)
        parts.append((signs * images).sum())
    return sum(parts[1:], parts[0])


def _passage(distance: Var, further: Var, drift: Var, interest: Var) -> Var:
    """Return exp(-distance × drift) E[exp(-qτ / 2); τ < 1], where q = drift² + 2 × interest.

    τ is the time at which a standard Brownian motion reaches `distance` + `further`. The drift
    leads away from the level.
    """
    square, reach = drift * drift + 2 * interest, distance + further
    if square.real.item() < _SMALL_SQUARE:
        near = reach.real < _OUT_OF_REACH
        series = _moment_series(where(near, reach, 0.0), square)
        return where(near, exp(-where(near, distance, 0.0) * drift) * series, 0.0)
    root = sqrt(square)
    # One of root ± drift would lose its digits; their product is known.
    if drift.real.item() > 0:
        plus, minus = root + drift, 2 * interest / (root + drift)
    else:
        plus, minus = 2 * interest / (root - drift), root - drift
    first = exp(log_cdf(root - reach) - distance * plus - further * root)
    return first + exp(log_cdf(-root - reach) + distance * minus + further * root)


def _moment_series(reach: Var, square: Var) -> Var:
    """Return E[exp(-square × τ / 2); τ < 1] as a power series, which has no root in it.

    The moments M(k) = E[τ^k; τ < 1] follow from (2k - 1) M(k) = 2hφ(h) - h² M(k - 1), for reach h.
    """
    size = abs(square.real.item()) / 2
    source, factor = 2 * reach * density(reach), -0.5 * square
    total = moment = 2 * cdf(-reach)
    weight, reach_squared = factor, reach * reach
    for k in range(1, int(12 + 9 * math.sqrt(size) + size)):
        moment = (source - reach_squared * moment) / (2.0 * k - 1)
        total, weight = total + weight * moment, weight * factor / (k + 1.0)
    return total
