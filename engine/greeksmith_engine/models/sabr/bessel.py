"""Steps of a Bessel process that reflects at 0, drawn by inversion from a table.

From y, over a variance V, the next y²/V is noncentral χ² with noncentrality a² = y²/V. Its quantile
at the normal score z is (a + z)² plus a bounded remainder, which is tabulated once a dimension.
"""

import functools
import math

import numpy as np
from scipy import special

from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array, inline, kernel, kernel_input
from greeksmith_engine.numerics.recursion import recursion

_FARTHEST, _SCORE_REACH = 10, 6  # the table's largest a and |z|
_NODES_PER_UNIT = 24


def reflected_walk(start: Var, noises: Var, variances: Var, dimension: float) -> Var:
    """Return the [step, path] values of a Bessel process whose dimension is in (0, 1].

    `noises` are the driving martingale's [step, path] increments, and `variances` their variances.
    There is no slope in the dimension.
    """
    arrays = (kernel_input(np.broadcast_to(x.value, noises.shape)) for x in (noises, variances))
    values, by_value, *partials = _walk(
        float(start.value[0]), 1.0 - dimension, kernel_input(_remainders(dimension)), *arrays
    )
    return recursion(values, by_value, start, (noises, variances), partials)


@functools.lru_cache(maxsize=16)
def _remainders(dimension: float) -> Array:
    """Return the quantile less (a + z)², as [a, z], with nodes beyond each end for the cubics."""
    starts = np.arange(-1, _FARTHEST * _NODES_PER_UNIT + 3) / _NODES_PER_UNIT
    reach = _SCORE_REACH * _NODES_PER_UNIT
    scores = np.arange(-reach - 1, reach + 3) / _NODES_PER_UNIT
    # The law is a Poisson mixture of gamma laws, whose series all share their terms.
    places = np.arange(-16, _FARTHEST + _SCORE_REACH + 1, 0.005)
    halves, counts = 0.5 * np.logaddexp(0, places) ** 2, np.arange(280)
    powers = (0.5 * dimension + counts)[:, None]
    logs = powers * np.log(halves) - halves - special.gammaln(powers + 1)
    terms = np.exp(logs.clip(min=-200))  # subnormal numbers would slow the product
    below = special.pdtr(counts, 0.5 * starts[:, None] ** 2) @ terms
    reached = np.maximum.accumulate(special.ndtri(below.clip(1e-300, 1 - 1e-12)), axis=1)
    roots = np.logaddexp(0, [np.interp(scores, row, places) for row in reached])
    return np.asarray(roots**2 - (starts[:, None] + scores) ** 2)


@inline
def _cubic(t: float, p0: float, p1: float, p2: float, p3: float) -> tuple[float, float]:
    """Return the Catmull-Rom interpolant at t between p1 and p2, and its slope."""
    first, third = 0.5 * (p2 - p0), 1.5 * (p1 - p2) + 0.5 * (p3 - p0)
    second = p2 - p1 - first - third
    return p1 + t * (first + t * (second + t * third)), first + t * (2 * second + 3 * t * third)


@inline
def _remainder(table: Array, a: float, z: float) -> tuple[float, float, float]:
    """Return the remainder and its derivatives by a and z, which must be within the table."""
    row, column = a * _NODES_PER_UNIT, (z + _SCORE_REACH) * _NODES_PER_UNIT
    i, j = int(row), int(column)
    s, t = row - i, column - j
    v0, d0 = _cubic(t, table[i, j], table[i, j + 1], table[i, j + 2], table[i, j + 3])
    i += 1
    v1, d1 = _cubic(t, table[i, j], table[i, j + 1], table[i, j + 2], table[i, j + 3])
    i += 1
    v2, d2 = _cubic(t, table[i, j], table[i, j + 1], table[i, j + 2], table[i, j + 3])
    i += 1
    v3, d3 = _cubic(t, table[i, j], table[i, j + 1], table[i, j + 2], table[i, j + 3])
    value, by_a = _cubic(s, v0, v1, v2, v3)
    return value, by_a * _NODES_PER_UNIT, _cubic(s, d0, d1, d2, d3)[0] * _NODES_PER_UNIT


@kernel
def _walk(
    start: float, deficit: float, table: Array, noises: Array, variances: Array
) -> tuple[Array, Array, Array, Array]:
    steps, paths = noises.shape
    out, value = np.empty((4, steps, paths)), np.full(paths, start)
    for k in range(steps):
        for p in range(paths):
            deviation = math.sqrt(variances[k, p] + 1e-200)
            a, score = value[p] / deviation, noises[k, p] / deviation
            if not (0 <= a < 1e150 and abs(score) < 1e150):  # an overflow must not index the table
                out[:, k, p] = value[p] = np.nan
                continue
            z = max(score, -_SCORE_REACH)
            rest, rest_a, rest_z = _remainder(table, min(a, _FARTHEST), min(z, _SCORE_REACH))
            if a > _FARTHEST:
                # The remainder nears its mean, -deficit, as 1/a. Scaling it keeps that mean.
                excess = (rest + deficit) * _FARTHEST / a
                rest, rest_a, rest_z = excess - deficit, -excess / a, rest_z * _FARTHEST / a
            square = (a + z) * (a + z) + rest
            root = math.sqrt(abs(square) + 1e-24)
            per_root = math.copysign(1.0, square) / root
            by_a = (a + z + 0.5 * rest_a) * per_root
            by_z = (a + z + 0.5 * rest_z * (z < _SCORE_REACH)) * per_root * (z == score)
            value[p] = out[0, k, p] = deviation * root
            out[1, k, p], out[2, k, p] = by_a, by_z
            # This is root - a by_a - z by_z, without its cancellation at a large a.
            bend = rest - 0.5 * (a * rest_a + z * rest_z * (abs(score) < _SCORE_REACH))
            bend += z * (a + z) * (z != score)
            out[3, k, p] = 0.5 * bend * per_root / deviation
    return out[0], out[1], out[2], out[3]
