"""Sampling risk factors from shifted and scaled copies of their own law.

One copy is always near the law itself, and a path's weight is against the whole mixture, so no
weight is large wherever the others are aimed (Hesterberg).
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
        return self.size + (self.freedom is not None)

    def points(self, normals: Array) -> Array:
        if self.freedom is None:
            return normals
        # The common scale matters second most, so it takes the second dimension.
        halves = quantiles.gamma(Var(np.array([[self.freedom / 2]])), normals[1:2]).value
        return np.asarray(np.delete(normals, 1, axis=0) * np.sqrt(self.freedom / 2 / halves))

    def log_density(self, squared_radii: Array) -> Array:
        """Up to a constant."""
        if self.freedom is None:
            return -0.5 * squared_radii
        return np.asarray(
            -0.5 * (self.freedom + self.size) * np.log1p(squared_radii / self.freedom)
        )

    def leverage(self, squared_radii: Array) -> Array:
        """How much a point counts in fitting a centre and scale."""
        if self.freedom is None:
            return np.ones(squared_radii.shape)
        return (self.freedom + self.size) / (self.freedom + squared_radii)

    def scale_at(self, radius: float) -> float:
        """How far the points that lie beyond a radius spread."""
        return 1.0 if self.freedom is None else math.sqrt(1 + radius**2 / self.freedom)


@dataclass(frozen=True)
class Component:
    centre: Array
    scales: Array


class Mixture:
    """Points are [coordinate, path]. The columns of `axes` are the coordinates' directions."""

    def __init__(
        self, law: Spherical, axes: Array, components: Sequence[Component], shares: Array
    ) -> None:
        self.law, self.axes, self.components = law, axes, components
        self.shares = shares / shares.sum()
        self._centres = np.array([one.centre for one in components])
        self._scales = np.array([one.scales for one in components])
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
        """The law itself, with the stream's first dimension along `leaning`."""
        only = Component(
            np.zeros(law.size) if leaning is None else 1e-7 * leaning, np.ones(law.size)
        )
        return cls(law, np.eye(law.size) if axes is None else axes, [only], np.ones(1))

    def draw(self, normals: Array) -> tuple[Array, Array]:
        """The points, and the log of their weights."""
        chosen = np.zeros(1, int)
        if len(self.shares) > 1:
            normals = normals.copy()
            chosen, normals[0] = _split(normals[0], self.shares)
        spherical, mirrors = self.law.points(normals), self._mirrors[:, chosen]
        turned = self.axes.T @ (mirrors * (mirrors * spherical).sum(0) - spherical)
        points = self._centres.T[:, chosen] + self._scales.T[:, chosen] * turned
        return points, -self.log_ratio(points)

    def log_ratio(self, points: Array) -> Array:
        """Of the mixture's density to the law's."""
        return log_mix(self.shares, self.log_ratios(points))

    def log_ratios(self, points: Array) -> Array:
        """The same for each component, as [component, path]."""
        own = self.law.log_density(self.squared_radii(points))
        own -= np.log(self._scales).sum(1, keepdims=True)
        return np.asarray(own - self.law.log_density((points * points).sum(0)))

    def squared_radii(self, points: Array) -> Array:
        precisions = self._scales**-2
        squares = precisions @ (points * points) - 2 * (precisions * self._centres) @ points
        return np.asarray(
            np.maximum(squares + (precisions * self._centres**2).sum(1, keepdims=True), 0.0)
        )


def log_mix(shares: Array, logs: Array) -> Array:
    """log Σ share × exp(row)"""
    top = logs.max(0)
    return np.asarray(top + np.log(shares @ np.exp(logs - top)))


def choose(normals: Array, shares: Array) -> Array:
    """For each normal, one of several cases, with these probabilities."""
    return np.searchsorted(special.ndtri(np.cumsum(shares)[:-1].clip(max=1.0)), normals)


def _split(normals: Array, shares: Array) -> tuple[Array, Array]:
    """A case and a fresh normal from each normal, so that one stratified dimension serves both."""
    chosen = choose(normals, shares)
    below = np.cumsum(shares) - shares
    rest = ((each(cdf_each, normals) - below[chosen]) / shares[chosen]).clip(1e-16, 1 - 1e-16)
    quantile_in_place(rest)
    return chosen, rest
