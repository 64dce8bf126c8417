"""The book's quadratic approximation, and the exponential tilts that it suggests.

In the axes of the gamma matrix the loss is about a + Σ (b x + λ x²). Tilting that shifts and scales
each axis, under normal and t returns alike.

After Glasserman, Heidelberger and Shahabuddin (2000, 2002).
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.risk.importance.mixture import Component, Spherical

MOST_CROSSED = 24
_STEP = 2.0  # standard deviations: the tail needs the shape out there, not at the origin
_NARROWEST = 0.35
_ENOUGH_PATHS = 24


class DeltaGamma:
    """The `LossApproximation` of a book.

    `loss` takes [factor, scenario] moves, which are `root` times the uncorrelated points of `law`.
    With `crossed`, the cross gammas are estimated too.
    """

    def __init__(
        self, loss: Callable[[Array], Array], root: Array, law: Spherical, *, crossed: bool
    ) -> None:
        size = len(root)
        steps = _STEP * np.eye(size)
        pairs = list(itertools.combinations(range(size), 2)) * (crossed and size <= MOST_CROSSED)
        both = np.array([steps[i] + steps[j] for i, j in pairs]).reshape(-1, size)
        losses = loss(np.vstack([np.zeros(size), steps, -steps, both, -both]).T)
        up, down, both_up, both_down = np.split(
            losses[1:] - losses[0], [size, 2 * size, 2 * size + len(pairs)]
        )
        gamma = np.diag(up + down)
        for (i, j), total in zip(pairs, both_up + both_down, strict=True):
            gamma[i, j] = gamma[j, i] = (total - gamma[i, i] - gamma[j, j]) / 2
        self._eigenvalues, self.axes = np.linalg.eigh(root.T @ gamma @ root / (2 * _STEP**2))
        self._centre, self._slopes = losses[0], (up - down) @ root @ self.axes / (2 * _STEP)
        self._loss, self._moves, self._law = loss, root @ self.axes, law

    def directions(self, loadings: Array) -> Array:
        """Return [ray, axis] unit vectors along which to search for large losses.

        The gradient comes first. The rest, worst loss first, go both ways along single assets, all
        assets together, the axes of most curvature, and the [row, move] `loadings`.
        """
        curved = np.eye(len(self.axes))[np.argsort(-self._eigenvalues)[:4]]
        alone = np.linalg.pinv(self._moves).T if len(self.axes) > 1 else curved
        rays = np.vstack(
            [self._moves, curved, self._moves.sum(0), alone[:8], loadings @ self._moves]
        )
        rays = np.vstack([rays, -rays])
        units = rays / np.maximum(np.linalg.norm(rays, axis=1, keepdims=True), 1e-300)
        slope = self._slopes / max(float(np.linalg.norm(self._slopes)), 1e-300)
        return np.vstack([slope, units[np.argsort(-self.measure(4 * units.T)[0], kind="stable")]])

    def measure(self, points: Array) -> Array:
        """Return the fully revalued loss at [axis, scenario] points, as [1, scenario]."""
        return self._loss(self._moves @ points)[None]

    def log_chances(self, states: Array, loss: float) -> Array:
        """Return each scenario's log probability of reaching `loss`: 0 or -inf."""
        return np.where(states[0] >= loss, 0.0, -np.inf)

    def quantile(self, states: Array, weights: Array, level: float) -> float:
        """Return the weighted quantile of the scenarios' losses at `level`."""
        order = np.argsort(-states[0])
        place = int(np.searchsorted(np.cumsum(weights[order]), 1 - level))
        return float(states[0, order[min(place, len(order) - 1)]])

    def within_reach(self, states: Array, loss: float) -> float:
        """Return `loss`, lowered if need be to one that enough scenarios reach for a fit."""
        return min(loss, float(np.partition(states[0], -_ENOUGH_PATHS)[-_ENOUGH_PATHS]))

    def suggestions(self, loss: float) -> Sequence[Component]:
        """Return the exponential tilt that minimises Chernoff's bound on reaching `loss`.

        Its parameter θ is found by golden-section search on log θ. A flat book has no tilt.
        """
        size = float(np.linalg.norm(self._slopes) + np.abs(self._eigenvalues).max())
        if not size:
            return []
        low, high = math.log(1e-3 / size), math.log(1e4 / size)
        for _ in range(40):
            left, right = low + 0.382 * (high - low), low + 0.618 * (high - low)
            lower = self._tilt(math.exp(left), loss)[0] <= self._tilt(math.exp(right), loss)[0]
            low, high = (low, right) if lower else (left, high)
        return self._tilt(math.exp(low), loss)[1]

    def _tilt(self, theta: float, loss: float) -> tuple[float, list[Component]]:
        precisions, freedom = 1 - 2 * theta * self._eigenvalues, self._law.freedom
        if precisions.min() <= 0:
            return math.inf, []
        centre = theta * self._slopes / precisions
        exponent, stretch = theta * (0.5 * self._slopes @ centre - loss + self._centre), 1.0
        if freedom is not None:
            if (stretch := 1 - 2 * exponent / freedom) <= 0:
                return math.inf, []
            exponent = -0.5 * freedom * math.log(stretch)
        scales = np.sqrt(stretch / precisions).clip(_NARROWEST)
        return exponent - 0.5 * np.log(precisions).sum(), [Component(centre, scales)]
