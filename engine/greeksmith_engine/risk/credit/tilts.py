"""Exponential tilts of the defaults, given the factors (Glasserman and Li).

A tilt θ multiplies each obligor's odds by exp(θ × size). Any θ is unbiased, so it is solved on a
few bands of obligors of like size, which costs next to nothing.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from greeksmith_engine.numerics.cancellation import checkpoint
from greeksmith_engine.numerics.compiler import Array, kernel, kernel_input
from greeksmith_engine.numerics.elementary import real_exp, real_log
from greeksmith_engine.numerics.normal import real_cdf
from greeksmith_engine.risk.credit.obligors import Pool
from greeksmith_engine.risk.importance.mixture import Component

_BAND_RATIO, _MOST_BANDS = 1.3, 60
_LEAST_CHANCE = 1e-290


class Bands:
    """The `LossApproximation` of a pool: its state is each band's mean chance of default."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        live = pool.sizes > 0
        depths = np.log(pool.sizes.max() / np.where(live, pool.sizes, 1.0)) / np.log(_BAND_RATIO)
        bands = np.where(live, np.minimum(depths, _MOST_BANDS).astype(int), -1)
        members = (bands == np.unique(bands[live])[:, None]) * pool.counts
        self._counts = members.sum(1)
        self._averages = members / self._counts[:, None]
        self._sizes = self._averages @ pool.sizes
        # Weighted by size, so that the bands' mean loss is the pool's.
        self._averages *= pool.sizes / self._sizes[:, None]
        self._highest = pool.total - 0.5 * pool.sizes[live].min()

    def states(self, chances: Array) -> Array:
        checkpoint()
        return np.asarray((self._averages @ chances).clip(_LEAST_CHANCE, 1.0))

    def measure(self, points: Array) -> Array:
        step = max(2**18 // len(self._pool.sizes), 1)
        parts = (points[:, n : n + step] for n in range(0, points.shape[1], step))
        return np.hstack([self.states(self._pool.given(part)) for part in parts])

    def tilts(self, states: Array, loss: float) -> tuple[Array, Array]:
        """The θ that makes the loss the mean, and the log of Chernoff's bound. A size beyond the
        loss counts as the loss, or one giant would take the whole tilt."""
        loss = min(loss, self._highest)
        if loss <= 0:
            return np.zeros(states.shape[1]), np.zeros(states.shape[1])
        return _solve(
            kernel_input(states.T),
            kernel_input(self._counts),
            kernel_input(np.minimum(self._sizes, loss)),
            loss,
        )

    def log_chances(self, states: Array, loss: float) -> Array:
        return signed_root(self.tilts(states, loss)[1])

    def quantile(self, states: Array, weights: Array, level: float) -> float:
        low, high = np.log(self._sizes.min() / 2), np.log(self._highest)
        counted = weights > 1e-7 * (1 - level)
        states, weights = states[:, counted], weights[counted]
        while high - low > 0.005:
            middle = (low + high) / 2
            tail = weights @ np.exp(self.log_chances(states, np.exp(middle)))
            low, high = (middle, high) if tail > 1.5 * (1 - level) else (low, middle)
        return float(np.exp(low))  # a tilt starves the losses below its aim

    def within_reach(self, states: Array, loss: float) -> float:
        return loss

    def suggestions(self, loss: float) -> Sequence[Component]:
        return []


def signed_root(log_bounds: Array) -> Array:
    """From the log of Chernoff's bound to that of the probability, to leading order."""
    return np.where(log_bounds < 0, special.log_ndtr(-np.sqrt(-2 * log_bounds.clip(max=0))), 0.0)


@kernel
def _solve(p: Array, n: Array, c: Array, x: float) -> tuple[Array, Array]:
    """Newton's steps on the log of the tilted mean, kept inside a bracket."""
    paths, bands = p.shape
    thetas, log_bounds = np.zeros(paths), np.zeros(paths)
    for path in range(paths):
        own, theta, low, high = p[path], 0.0, 0.0, 650.0 / c.min()
        for _ in range(60):
            mean = variance = 0.0
            for b in range(bands):
                tilted = own[b] / (own[b] + (1 - own[b]) * real_exp(-theta * c[b]))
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
                rest = own[b] + (1 - own[b]) * real_exp(-theta * c[b])
                total += n[b] * (theta * c[b] + real_log(rest))
            thetas[path], log_bounds[path] = theta, total
    return thetas, log_bounds


@kernel
def cumulants(p: Array, n: Array, c: Array, theta: Array) -> Array:
    """log E[exp(θ Σ c × default)] for [entry, path] chances."""
    total = np.zeros(len(theta))
    for i in range(len(p)):
        own, count, size = p[i], n[i], c[i]
        for path in range(len(theta)):
            chance, lift = max(own[path], _LEAST_CHANCE), theta[path] * size
            total[path] += count * (lift + real_log(chance + (1 - chance) * real_exp(-lift)))
    return total


@kernel
def tilt_in_place(p: Array, c: Array, theta: Array, caps: Array) -> None:
    for i in range(len(p)):
        own, size = p[i], c[i]
        for path in range(len(theta)):
            chance = max(own[path], _LEAST_CHANCE)
            own[path] = chance / (
                chance + (1 - chance) * real_exp(-theta[path] * min(size, caps[path]))
            )


@kernel
def single_defaults(p: Array, z: Array) -> Array:
    defaults = np.empty(p.shape)
    for i in range(len(p)):
        own, normal, out = p[i], z[i], defaults[i]
        for path in range(len(own)):
            out[path] = 1.0 if real_cdf(-normal[path]) < own[path] else 0.0
    return defaults
