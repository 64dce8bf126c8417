"""The compiled loops of the default tilts (Glasserman and Li, 2005).

Throughout, p holds default probabilities, n numbers of obligors and c losses per default.
"""

import numpy as np

from greeksmith_engine.numerics.compiler import Array, kernel
from greeksmith_engine.numerics.elementary import real_exp, real_log
from greeksmith_engine.numerics.normal import real_cdf

LEAST_PROBABILITY = 1e-290


@kernel
def solve_tilts(p: Array, n: Array, c: Array, x: float) -> tuple[Array, Array]:
    """Return the [path] θ whose tilted mean loss is x, and the log of Chernoff's bound.

    p is [path, band]. Newton's method runs on the log of the tilted mean, inside a bracket.
    """
    paths, bands = p.shape
    thetas, log_bounds = np.zeros(paths), np.zeros(paths)
    for path in range(paths):
        row, theta, low, high = p[path], 0.0, 0.0, 650.0 / c.min()
        for _ in range(60):
            mean = variance = 0.0
            for b in range(bands):
                tilted = row[b] / (row[b] + (1 - row[b]) * real_exp(-theta * c[b]))
                mean += n[b] * c[b] * tilted
                variance += n[b] * c[b] * c[b] * tilted * (1 - tilted)
            if (theta == 0 and mean >= x) or (x - mean) ** 2 < 0.01 * min(variance, x * x):
                break
            low, high = (theta, high) if mean < x else (low, theta)
            theta += real_log(x / mean) * mean / (variance + 1e-300)
            theta = theta if low < theta < high else (low + high) / 2
        if theta > 0:
            total = -theta * x
            for b in range(bands):
                rest = row[b] + (1 - row[b]) * real_exp(-theta * c[b])
                total += n[b] * (theta * c[b] + real_log(rest))
            thetas[path], log_bounds[path] = theta, total
    return thetas, log_bounds


@kernel
def cumulants(p: Array, n: Array, c: Array, theta: Array) -> Array:
    """Return the [path] log E[exp(θ × loss)], for [entry, path] p and [path] θ."""
    total = np.zeros(len(theta))
    for i in range(len(p)):
        row, count, size = p[i], n[i], c[i]
        for path in range(len(theta)):
            chance, lift = max(row[path], LEAST_PROBABILITY), theta[path] * size
            total[path] += count * (lift + real_log(chance + (1 - chance) * real_exp(-lift)))
    return total


@kernel
def tilt_in_place(p: Array, c: Array, theta: Array, caps: Array) -> None:
    """Multiply the odds of [entry, path] p by exp(θ min(c, cap)), for [path] θ and caps."""
    for i in range(len(p)):
        row, size = p[i], c[i]
        for path in range(len(theta)):
            chance = max(row[path], LEAST_PROBABILITY)
            row[path] = chance / (
                chance + (1 - chance) * real_exp(-theta[path] * min(size, caps[path]))
            )


@kernel
def single_defaults(p: Array, z: Array) -> Array:
    """Return [entry, path] default indicators: 1 where Φ(-z) < p, and 0 elsewhere."""
    defaults = np.empty(p.shape)
    for i in range(len(p)):
        row, normal, out = p[i], z[i], defaults[i]
        for path in range(len(row)):
            out[path] = 1.0 if real_cdf(-normal[path]) < row[path] else 0.0
    return defaults
