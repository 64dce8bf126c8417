"""Binomial draws by inversion, when every path has its own probability."""

import math

import numpy as np
from scipy import special

from greeksmith_engine.numerics.compiler import Array, kernel, kernel_input
from greeksmith_engine.numerics.normal import real_cdf

_LONGEST_SEARCH = 400.0


def binomial(trials: Array, chances: Array, normals: Array) -> Array:
    """Return [row, path] binomial counts, each the quantile of its law at Φ(normal).

    `trials` is [row]; the success probabilities `chances` and the `normals` are [row, path].
    """
    counts = _search(kernel_input(trials, float), kernel_input(chances), kernel_input(normals))
    rows, paths = np.nonzero(counts < 0)
    if len(rows):
        counts[rows, paths] = _near_normal(trials[rows], chances[rows, paths], normals[rows, paths])
    return counts


@kernel
def _search(n: Array, p: Array, z: Array) -> Array:
    """Return counts by sequential search over the rarer outcome; -1 where that would be long."""
    counts = np.empty(p.shape)
    for i in range(len(p)):
        for path in range(p.shape[1]):
            flipped = p[i, path] > 0.5
            rare = 1 - p[i, path] if flipped else p[i, path]
            if n[i] * rare > _LONGEST_SEARCH:
                counts[i, path] = -1.0
                continue
            left = real_cdf(-z[i, path] if flipped else z[i, path])
            k, mass, odds = 0.0, math.exp(n[i] * math.log1p(-rare)), rare / (1 - rare)
            while left > mass and k < n[i] and (mass > 1e-18 or k < n[i] * rare):
                left -= mass
                mass *= odds * (n[i] - k) / (k + 1)
                k += 1
            counts[i, path] = n[i] - k if flipped else k
    return counts


def _near_normal(n: Array, p: Array, z: Array) -> Array:
    """Return counts by the Cornish-Fisher expansion.

    Where it falls close to a step of the distribution function, that function decides.
    """
    deviation = np.sqrt(n * p * (1 - p))
    guess = n * p + deviation * z + (1 - 2 * p) * (z * z - 1) / 6 - 0.5
    counts, nearest = np.ceil(guess), np.rint(guess)
    close = np.abs(guess - nearest) < (1 + np.abs(z) ** 3) / (4 * deviation)
    k = nearest[close]
    above = special.betainc(k + 1, n[close] - k, p[close])
    counts[close] = k + (special.ndtr(-z[close]) < above)
    return np.asarray(counts.clip(0, n))
