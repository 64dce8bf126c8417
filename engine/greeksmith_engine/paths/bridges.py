"""Whether and when a path hits a level between its dates, where it is a Brownian bridge.

Distances are in the log of the height above the floor, from a level toward its safe side. Arrays
are [step, path] unless they say otherwise.
"""

import itertools
import math

import numpy as np
from scipy import special

from greeksmith_engine.formulas import black
from greeksmith_engine.formulas.corridor import NO_SURVIVAL
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import cdf, exp, log_cdf, sqrt, where

_NEGLIGIBLE = 40.0  # an exponent


def survival(before: Var, after: Var, variances: Var) -> Var:
    """Return the probability that a bridge avoids one level.

    It is 1 - exp(-2ab / variance), for distances a and b of at least 0 at the step's ends.
    """
    reach = 2 * before * after
    uncertain = reach.real < 700 * variances.real
    return where(
        uncertain, 1 - exp(-reach / where(uncertain, variances, 1.0)), 1.0 * (reach.real > 0)
    )


def survival_between(before: Var, after: Var, variances: Var, width: Var) -> Var:
    """Return the probability that a bridge avoids two levels, at the distances 0 and `width`.

    It is the sum over all integers n of exp(-2nw(nw + b - a) / v) - exp(-2(a + nw)(b + nw) / v),
    for ends a and b, width w and variance v (Anderson, 1960).
    """
    possible = variances.real < NO_SURVIVAL * width.real**2
    for end in (before.real, after.real):
        possible = possible & (end > 0) & (end < width.real)
    moving = possible & (variances.real > 1e-200)
    rate, total = -2 / where(moving, variances, 1.0), lift(1.0)
    for n in itertools.count(1):
        shift, terms = n * width, 0
        for sign, left, right in (
            (-1.0, before + (n - 1) * width, after + (n - 1) * width),
            (-1.0, shift - before, shift - after),
            (1.0, shift, shift + after - before),
            (1.0, shift, shift + before - after),
        ):
            counts = moving & (rate.real * left.real * right.real > -_NEGLIGIBLE)
            if counts.any():
                total = total + (sign * counts) * exp(where(counts, rate * left * right, 0.0))
                terms += 1
        if not terms:
            break
    return where(possible, total, 0.0)


def survival_until(share: Array, before: Var, after: Var, variance: Var, width: Var | None) -> Var:
    """Return the probability of no hit in the first `share` of a step. All arrays are [path].

    `after` may be past a level. The price at that time has the law of the bridge, less its images.
    """
    inside = (before.real > 0) & (before.real < (math.inf if width is None else width.real))
    mean = before * (1 - share) + after * share
    on_line = (mean.real > 0) & (mean.real < (math.inf if width is None else width.real))
    moving = inside & (variance.real > 1e-16 + 1e-8 * (after.real - before.real) ** 2)
    if width is not None:
        inside = inside & (variance.real * share < NO_SURVIVAL * width.real**2)
        moving = moving & inside
    if not moving.any():
        return lift(1.0 * (inside & on_line))
    before, after = where(moving, before, 0.0), where(moving, after, 0.0)
    variance = where(moving, variance, 1.0)
    deviation = sqrt(variance * (share * (1 - share)))
    if width is None:
        mirrored = (after * share - before * (1 - share)) / deviation
        chance = cdf(mean / deviation) - exp(log_cdf(mirrored) - 2 * before * after / variance)
    else:
        spread = (variance.real * share / width.real**2 * moving).max()
        count = math.ceil(5 * math.sqrt(spread))
        signs = np.repeat([1.0, -1.0], 2 * count + 1)[:, None]
        images = signs * before + np.tile(np.arange(-count, count + 1.0), 2)[:, None] * 2 * width
        means = images * (1 - share) + after * share
        log_weights = (images - before) * (2 * after - images - before) / (2 * variance)
        masses = black.mass_between(-means / deviation, (width - means) / deviation, log_weights)
        chance = (signs * masses).sum()
    return where(moving, chance, 1.0 * (inside & on_line))


def mean_hit_share(before: Array, after: Array, variances: Array) -> Array:
    """Return the mean share of a step that passes before a level is hit, given that it is.

    It is a / √v times Mills' ratio at (a + |b|) / √v, and a / (a + |b|) without variance.
    """
    before = before.clip(0.0)
    travel = (before + np.abs(after)).clip(1e-100)
    ratio = travel / np.sqrt(2 * variances.clip(1e-200))
    return np.asarray(before / travel * math.sqrt(math.pi) * ratio * special.erfcx(ratio))
