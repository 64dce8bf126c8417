"""Orthogonal maps that build a Brownian path from its largest features down."""

import functools
from collections import deque
from typing import Protocol

import numpy as np

from greeksmith_engine.numerics.compiler import Array, kernel

# Beyond this the matrix product costs more than the rest of a path.
MOST_PRINCIPAL_STEPS = 400


class Construction(Protocol):
    """An orthogonal map between a path's features and its standardised increments."""

    def increments(self, features: Array) -> Array:
        """Return [step, column] normals from [feature, column] ones, most important first."""

    def features(self, increments: Array) -> Array:
        """Return [feature, column] normals from [step, column] ones: the inverse map."""


class StepByStep:
    """The identity construction: feature k drives step k."""

    def increments(self, features: Array) -> Array:
        """Return the [step, column] features unchanged."""
        return features

    def features(self, increments: Array) -> Array:
        """Return the [step, column] increments unchanged."""
        return increments


class PrincipalComponents:
    """The construction by principal components (Acworth, Broadie and Glasserman, 1998).

    `steps` are in years. The eigenvalues of the path's covariance are distinct, so its eigenvectors
    move smoothly with the steps.
    """

    def __init__(self, steps: Array) -> None:
        index = np.arange(len(steps))
        dates_reached = len(steps) - np.maximum.outer(index, index)
        _, basis = np.linalg.eigh(np.sqrt(np.outer(steps, steps)) * dates_reached)
        self._basis = np.ascontiguousarray((basis * np.where(basis[0] < 0, -1, 1))[:, ::-1])

    def increments(self, features: Array) -> Array:
        """Return [step, column] normals from components in order of falling variance."""
        return np.asarray(self._basis @ features)

    def features(self, increments: Array) -> Array:
        """Return the [component, column] scores of [step, column] normals."""
        return np.asarray(self._basis.T @ increments)


class Bridge:
    """The Brownian bridge construction (Moskowitz and Caflisch, 1996).

    It draws the end point first, then midpoints. Each split is a reflection of two rows.
    """

    def __init__(self, steps: Array) -> None:
        times = np.concatenate([[0.0], np.cumsum(steps)])
        rows, shares = [], []
        spans = deque([(0, len(steps))])
        while spans:
            start, end = spans.popleft()
            if end - start > 1:
                middle = (start + end) // 2
                rows.append((start, middle))
                shares.append((times[middle] - times[start]) / (times[end] - times[start]))
                spans += [(start, middle), (middle, end)]
        self._rows, self._shares = np.array(rows), np.array(shares)
        self._first_use = np.concatenate([[0], self._rows[:, 1]])

    def increments(self, features: Array) -> Array:
        """Return [step, column] normals from those of the end point and the midpoints."""
        block = np.empty(features.shape)
        block[self._first_use] = features
        _split(block, self._rows, self._shares)
        return block

    def features(self, increments: Array) -> Array:
        """Return the end point's and midpoints' normals from [step, column] ones."""
        block = np.array(increments, order="C")
        _split(block, self._rows[::-1].copy(), self._shares[::-1].copy())
        return np.asarray(block[self._first_use])


@kernel
def _split(block: Array, rows: Array, shares: Array) -> None:
    for n in range(len(rows)):
        left, right = block[rows[n, 0]], block[rows[n, 1]]
        a, b = np.sqrt(shares[n]), np.sqrt(1.0 - shares[n])
        for p in range(left.size):
            left[p], right[p] = a * left[p] + b * right[p], b * left[p] - a * right[p]


@functools.lru_cache(maxsize=32)
def construction(steps: tuple[float, ...]) -> Construction:
    """Return the construction for steps of these lengths in years.

    That is principal components up to `MOST_PRINCIPAL_STEPS`, and the Brownian bridge beyond.
    """
    if len(steps) < 2:
        return StepByStep()
    kind = PrincipalComponents if len(steps) <= MOST_PRINCIPAL_STEPS else Bridge
    return kind(np.array(steps))
