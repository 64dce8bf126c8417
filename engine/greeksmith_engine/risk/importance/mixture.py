"""Sampling risk factors from shifted and scaled copies of their own distribution.

One copy is always near the distribution itself, and a path is weighted against the whole mixture.
So no weight is large, wherever the other copies are centred: a defensive mixture (Hesterberg,
1995).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from greeksmith_engine.numerics import quantiles
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import each
from greeksmith_engine.numerics.normal import cdf_each, quantile_in_place


@dataclass(frozen=True)
class Spherical:
    """Independent standard normals, or with `freedom` the multivariate t made from them."""

    size: int
    freedom: float | None = None

    @property
    def dimensions(self) -> int:
        """The number of normals for one point: one more for the t's common scale."""
        return self.size + (self.freedom is not None)

    def points(self, normals: Array) -> Array:
        """Return [coordinate, path] points from [dimension, path] normals."""
        if self.freedom is None:
            return normals
        # The common scale matters second most, so it takes the second dimension.
        halves = quantiles.gamma(Var(np.array([[self.freedom / 2]])), normals[1:2]).value
        return np.asarray(np.delete(normals, 1, axis=0) * np.sqrt(self.freedom / 2 / halves))

    def log_density(self, squared_radii: Array) -> Array:
        """Return the log density at these squared distances from 0, up to a constant."""
        if self.freedom is None:
            return -0.5 * squared_radii
        return np.asarray(
            -0.5 * (self.freedom + self.size) * np.log1p(squared_radii / self.freedom)
        )

    def leverage(self, squared_radii: Array) -> Array:
        """Return each point's weight in the expectation-maximisation fit of a centre and scale."""
        if self.freedom is None:
            return np.ones(squared_radii.shape)
        return (self.freedom + self.size) / (self.freedom + squared_radii)

    def scale_at(self, radius: float) -> float:
        """Return the scale of a component centred at this radius: 1 for normals, more for a t."""
        return 1.0 if self.freedom is None else math.sqrt(1 + radius**2 / self.freedom)


@dataclass(frozen=True)
class Component:
    """A copy of the factors' distribution, with a [coordinate] centre and scales."""

    centre: Array
    scales: Array


class Mixture:
    """A mixture of components, drawn with probabilities proportional to `shares`.

    Points are [coordinate, path]. The columns of `axes` are the coordinates' directions.
    """

    def __init__(
        self, law: Spherical, axes: Array, components: Sequence[Component], shares: Array
    ) -> None:
        self.law, self.axes, self.components = law, axes, components
        self.shares = shares / shares.sum()
        self._centres = np.array([component.centre for component in components])
        self._scales = np.array([component.scales for component in components])
        # Each component turns the stream's first dimension onto the way in which it leans.
        stretch = (self._scales - self._scales.min(1, keepdims=True)) ** 2
        leanings = (self._centres + np.where(self._centres < 0, -stretch, stretch)) @ axes.T
        leanings[:, 0] += 1e-12
        mirrors = leanings / np.linalg.norm(leanings, axis=1, keepdims=True)
        mirrors *= np.where(mirrors[:, :1] < 0, -1.0, 1.0)
        mirrors[:, 0] += 1.0
        self._mirrors = (mirrors / np.sqrt(mirrors[:, :1])).T

    @classmethod
    def plain(
        cls, law: Spherical, axes: Array | None = None, leaning: Array | None = None
    ) -> "Mixture":
        """Return the distribution itself, with the stream's first dimension along `leaning`."""
        only = Component(
            np.zeros(law.size) if leaning is None else 1e-7 * leaning, np.ones(law.size)
        )
        return cls(law, np.eye(law.size) if axes is None else axes, [only], np.ones(1))

    def draw(self, normals: Array) -> tuple[Array, Array]:
        """Return [coordinate, path] points and [path] log weights from a block of normals."""
        chosen = np.zeros(1, int)
        if len(self.shares) > 1:
            normals = normals.copy()
            chosen, normals[0] = _split(normals[0], self.shares)
        spherical, mirrors = self.law.points(normals), self._mirrors[:, chosen]
        turned = self.axes.T @ (mirrors * (mirrors * spherical).sum(0) - spherical)
        points = self._centres.T[:, chosen] + self._scales.T[:, chosen] * turned
        return points, -self.log_ratio(points)

    def log_ratio(self, points: Array) -> Array:
        """Return the [path] log of the mixture's density over the true density."""
        return log_mix(self.shares, self.log_ratios(points))

    def log_ratios(self, points: Array) -> Array:
        """Return the [component, path] log of each component's density over the true one."""
        log_densities = self.law.log_density(self.squared_radii(points))
        log_densities -= np.log(self._scales).sum(1, keepdims=True)
        return np.asarray(log_densities - self.law.log_density((points * points).sum(0)))

    def squared_radii(self, points: Array) -> Array:
        """Return [component, path] squared distances from each centre, in units of its scales."""
        precisions = self._scales**-2
        squares = precisions @ (points * points) - 2 * (precisions * self._centres) @ points
        return np.asarray(
            np.maximum(squares + (precisions * self._centres**2).sum(1, keepdims=True), 0.0)
        )


def log_mix(shares: Array, logs: Array) -> Array:
    """Return the [path] log Σ share × exp(row) of [component, path] logs, without overflow."""
    top = logs.max(0)
    return np.asarray(top + np.log(shares @ np.exp(logs - top)))


def choose(normals: Array, shares: Array) -> Array:
    """Return a case's index for each standard normal, with probabilities `shares`."""
    return np.searchsorted(special.ndtri(np.cumsum(shares)[:-1].clip(max=1.0)), normals)


def _split(normals: Array, shares: Array) -> tuple[Array, Array]:
    """A case and a fresh normal from each normal, so that one stratified dimension serves both."""
    chosen = choose(normals, shares)
    below = np.cumsum(shares) - shares
    rest = ((each(cdf_each, normals) - below[chosen]) / shares[chosen]).clip(1e-16, 1 - 1e-16)
    quantile_in_place(rest)
    return chosen, rest
