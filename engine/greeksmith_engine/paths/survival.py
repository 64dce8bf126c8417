"""Random walks conditioned on surviving a barrier (Glasserman and Staum, 2001).

Each step is drawn given that it survives. The probability of that becomes a weight, and is smooth
in every parameter, where the indicator that it replaces jumps.
"""

import numpy as np

from greeksmith_engine.numerics.adjoint import Var, derive
from greeksmith_engine.numerics.compiler import Array, kernel, kernel_input
from greeksmith_engine.numerics.elementary import exp, reciprocal
from greeksmith_engine.numerics.normal import cdf, quantile
from greeksmith_engine.numerics.recursion import recursion_vjp


def surviving_walk(start: Var, drifts: Var, deviations: Var, normals: Var) -> Var:
    """Return the log distance from the barrier after each surviving step, as [step, path]."""
    kind = np.result_type(start.value, drifts.value, deviations.value)
    shape = normals.shape
    mu, sigma = (
        kernel_input(np.broadcast_to(part.value, shape), kind) for part in (drifts, deviations)
    )
    first = kernel_input(np.broadcast_to(start.value, shape[1:]), kind)
    distances, conditioned, by_mean = _walk(first, mu, sigma, kernel_input(normals.real))

    def vjp(bar: Array, _batches: int) -> tuple[Array, Array, Array | None]:
        total = recursion_vjp(bar, by_mean)
        mean_bar, deviation_bar = total * by_mean, None
        if deviations.tracked:
            room = distances * (1 / deviations.value) - conditioned
            deviation_bar = total * (conditioned + room * (1 - by_mean))
        return mean_bar[0], mean_bar, deviation_bar

    return derive(distances, (start, drifts, deviations), vjp)


@kernel
def _walk(start: Array, mu: Array, sigma: Array, z: Array) -> tuple[Array, Array, Array]:
    """Return the distances, the conditioned normals, and each distance's derivative by its mean.

    With a = mean/σ, the conditioned normal x has the upper tail Φ(-x) = Φ(-z) Φ(a).
    """
    steps, paths = z.shape
    distances = np.empty((steps, paths), start.dtype)
    conditioned, by_mean = np.empty_like(distances), np.empty_like(distances)
    room, tails = np.empty(paths, start.dtype), np.empty(paths, start.dtype)
    kept, sides, last = np.empty(paths), np.empty(paths), start.copy()
    for k in range(steps):
        drift, deviation, normal, x, slope = mu[k], sigma[k], z[k], conditioned[k], by_mean[k]
        distance = distances[k]
        for p in range(paths):
            room[p] = (last[p] + drift[p]) * reciprocal(deviation[p])
            kept[p] = cdf(-abs(normal[p]))
        for p in range(paths):
            a, small = room[p], kept[p]
            tail = cdf(-a if a.real > 0 else a)
            above, below = (small, 1 - small) if normal[p] > 0 else (1 - small, small)
            upper = above * (1 - tail if a.real > 0 else tail)
            lower = below + above * (tail if a.real > 0 else 1 - tail)
            # Invert the smaller tail: the other has lost its digits.
            tails[p] = upper if upper.real < 0.5 else lower
            sides[p], kept[p] = -1.0 if upper.real < 0.5 else 1.0, above
        for p in range(paths):
            x[p] = sides[p] * quantile(tails[p])
        for p in range(paths):
            slope[p] = 1 - kept[p] * exp(0.5 * (x[p] - room[p]) * (x[p] + room[p]))
            last[p] += drift[p] + deviation[p] * x[p]
            distance[p] = last[p]
    return distances, conditioned, by_mean
