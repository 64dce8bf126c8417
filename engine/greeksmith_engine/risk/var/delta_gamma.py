"""The book's quadratic approximation, and the exponential tilts that it suggests.

After Glasserman, Heidelberger and Shahabuddin. In the axes of the gamma matrix the loss is about
a + Σ (b x + λ x²). Tilting that shifts and scales each axis, under normal and t returns alike.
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

    `loss` takes [asset, scenario] moves, which `root` makes of points.
    """

    def __init__(
        self, loss: Callable[[Array], Array], root: Array, law: Spherical, *, crossed: bool
    ) -> None:
        size = len(root)
        steps = _STEP * np.eye(size)
        pairs = list(itertools.combinations(range(size), 2)) * (crossed and size <= MOST_CROSSED)
        both = np.array([steps[i] + steps[j] for i, j in pairs]).reshape(-1, size)
        found = loss(np.vstack([np.zeros(size), steps, -steps, both, -both]).T)
        up, down, both_up, both_down = np.split(
            found[1:] - found[0], [size, 2 * size, 2 * size + len(pairs)]
        )
        gamma = np.diag(up + down)
        for (i, j), total in zip(pairs, both_up + both_down, strict=True):
            gamma[i, j] = gamma[j, i] = (total - gamma[i, i] - gamma[j, j]) / 2
        self._bends, self.axes = np.linalg.eigh(root.T @ gamma @ root / (2 * _STEP**2))
        self._centre, self._slopes = found[0], (up - down) @ root @ self.axes / (2 * _STEP)
        self._loss, self._moves, self._law = loss, root @ self.axes, law

    def directions(self) -> Array:
        """Down the slope, then both ways for each asset alone and along the most bent axes."""
        bent = np.eye(len(self.axes))[np.argsort(-self._bends)[:4]]
        alone = np.linalg.pinv(self._moves).T if len(self.axes) > 1 else bent
        rays = np.vstack([self._moves, bent, self._moves.sum(0), alone[:8]])
        rays = np.vstack([rays, -rays])
        units = rays / np.maximum(np.linalg.norm(rays, axis=1, keepdims=True), 1e-300)
        slope = self._slopes / max(float(np.linalg.norm(self._slopes)), 1e-300)
        return np.vstack([slope, units[np.argsort(-self.measure(4 * units.T)[0], kind="stable")]])

    def measure(self, points: Array) -> Array:
        return self._loss(self._moves @ points)[None]

    def log_chances(self, states: Array, loss: float) -> Array:
        return np.where(states[0] >= loss, 0.0, -np.inf)

    def quantile(self, states: Array, weights: Array, level: float) -> float:
        order = np.argsort(-states[0])
        place = int(np.searchsorted(np.cumsum(weights[order]), 1 - level))
        return float(states[0, order[min(place, len(order) - 1)]])

    def within_reach(self, states: Array, loss: float) -> float:
        return min(loss, float(np.partition(states[0], -_ENOUGH_PATHS)[-_ENOUGH_PATHS]))

    def suggestions(self, loss: float) -> Sequence[Component]:
        """The θ that minimises Chernoff's bound, by golden sections of its logarithm."""
        size = float(np.linalg.norm(self._slopes) + np.abs(self._bends).max())
        if not size:
            return []
        low, high = math.log(1e-3 / size), math.log(1e4 / size)
        for _ in range(40):
            left, right = low + 0.382 * (high - low), low + 0.618 * (high - low)
            lower = self._tilt(math.exp(left), loss)[0] <= self._tilt(math.exp(right), loss)[0]
            low, high = (low, right) if lower else (left, high)
        return self._tilt(math.exp(low), loss)[1]

    def _tilt(self, theta: float, loss: float) -> tuple[float, list[Component]]:
        rooms, freedom = 1 - 2 * theta * self._bends, self._law.freedom
        if rooms.min() <= 0:
            return math.inf, []
        centre = theta * self._slopes / rooms
        exponent, stretch = theta * (0.5 * self._slopes @ centre - loss + self._centre), 1.0
        if freedom is not None:
            if (stretch := 1 - 2 * exponent / freedom) <= 0:
                return math.inf, []
            exponent = -0.5 * freedom * math.log(stretch)
        scales = np.sqrt(stretch / rooms).clip(_NARROWEST)
        return exponent - 0.5 * np.log(rooms).sum(), [Component(centre, scales)]
