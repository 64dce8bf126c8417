"""Mean shifts by the maximum principle: sample around the peaks of payoff × density.

After Glasserman, Heidelberger and Shahabuddin (1999).
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.streams.ordering import Ordering

Payoff: TypeAlias = Callable[[Var], Var]

_RADII = np.concatenate([np.arange(0, 8, 0.5), np.arange(8, 38, 1.5)])
_NEGLIGIBLE = 9.0  # a peak lower than the highest by this much, in logs, is left out
_MOST_PEAKS = 64
_RARE_BELOW = 0.04
_BLOCK_VALUES = 2**18
_BUMP = 1e-4


def is_rare(values: Array) -> bool:
    """Return whether few paths carry the mean: whether E[|X|]² / E[X²] is below 4%."""
    size = np.abs(values).max()
    if not size:
        return True
    scaled = np.abs(values) / size
    return bool(scaled.mean() ** 2 < _RARE_BELOW * (scaled * scaled).mean())


def gradient(payoff: Payoff, ordering: Ordering, point: Array) -> tuple[Array, Array]:
    """Return a payoff at a [dimension] point, and its slope there, by central differences.

    Only the leading dimensions get a slope: one block holds all their bumps.
    """
    count = min(len(point), ordering.leading)
    bumps = _BUMP * np.eye(len(point), count)
    points = point[:, None] + np.hstack([np.zeros((len(point), 1)), bumps, -bumps])
    values = payoff(Var(ordering.for_model(points))).value
    values = np.broadcast_to(values, (*values.shape[:-1], points.shape[1]))
    slope = np.zeros((*values.shape[:-1], len(point)))
    slope[..., :count] = (values[..., 1 : count + 1] - values[..., count + 1 :]) / (2 * _BUMP)
    return values[..., 0], slope


def peaks(payoff: Payoff, ordering: Ordering, hints: Array) -> Array:
    """Return the local maxima of log |payoff(z)| - |z|²/2 as [peak, dimension], highest first.

    Rays find where the payoff is not 0, and the gradient climbs from the best point of each ray.

    `hints` holds further directions to search, as [dimension, hint].
    """

    def heights(points: Array) -> Array:
        size = max(_BLOCK_VALUES // ordering.dimensions, 2)
        parts = [points[:, start : start + size] for start in range(0, points.shape[1], size)]
        values = np.concatenate(
            [np.broadcast_to(payoff(Var(ordering.for_model(p))).value, p.shape[1:]) for p in parts]
        )
        logs = np.nan_to_num(np.log(np.abs(values)), nan=-np.inf, posinf=-np.inf)
        return np.asarray(logs - 0.5 * (points * points).sum(0))

    rays = _rays(ordering.dimensions, hints)
    along = np.array([heights(np.outer(ray, _RADII)) for ray in rays.T])
    maxima: list[tuple[float, Array]] = []
    for ray in np.argsort(-along.max(1), kind="stable"):
        height, start = along[ray].max(), rays[:, ray] * _RADII[along[ray].argmax()]
        if height < max(along.max() - 3 * _NEGLIGIBLE, -1e4) or len(maxima) == _MOST_PEAKS:
            break
        if maxima:
            tops = np.array([top for _, top in maxima]).T
            if (heights((tops + start[:, None]) / 2) >= height).any():
                continue  # no valley lies between this point and a known peak
        height, top = _climb(payoff, ordering, start)
        if all(np.linalg.norm(top - other) > 1.0 for _, other in maxima):
            maxima.append((height, top))
    if not maxima:
        return np.zeros((1, ordering.dimensions))
    maxima.sort(key=lambda peak: -peak[0])
    return np.array([top for height, top in maxima if height > maxima[0][0] - _NEGLIGIBLE])


def _rays(dimensions: int, hints: Array) -> Array:
    """Return [dimension, ray] unit vectors: ± the hints, leading axes and their first plane."""
    rays = [np.eye(dimensions, min(dimensions, 4)), hints[:, np.linalg.norm(hints, axis=0) > 1e-9]]
    if dimensions > 1:
        angles = np.pi / 8 * np.array([1, 2, 3, 5, 6, 7])
        rays.append(np.eye(dimensions, 2) @ np.array([np.cos(angles), np.sin(angles)]))
    joined = np.hstack(rays)
    joined /= np.linalg.norm(joined, axis=0)
    return np.hstack([joined, -joined])


def _climb(payoff: Payoff, ordering: Ordering, start: Array) -> tuple[float, Array]:
    from scipy.optimize import minimize  # slow to import, and seldom needed

    def depth(point: Array) -> tuple[float, Array]:
        value, slope = gradient(payoff, ordering, point)
        if not 1e-300 < abs(value) < np.inf or not np.isfinite(slope).all():
            return 2e3 + 0.5 * float(point @ point), point - start
        return 0.5 * point @ point - np.log(abs(value)), point - slope / value

    best = minimize(depth, start, jac=True, method="L-BFGS-B", options={"maxfun": 60})
    return -float(best.fun), np.asarray(best.x)
