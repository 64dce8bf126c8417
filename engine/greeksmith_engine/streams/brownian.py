"""Orthogonal maps that build a Brownian path from its largest features down."""

import functools
from collections import deque
from typing import Protocol

import numpy as np

from greeksmith_engine.numerics.compiler import Array, kernel

# Beyond this the matrix product costs more than the rest of a path.
MOST_PRINCIPAL_STEPS = 400


class Construction(Protocol):
    def increments(self, features: Array) -> Array:
        """[feature, column] normals, most important first, to one normal per step."""

    def features(self, increments: Array) -> Array:
        """The inverse."""


class StepByStep:
    def increments(self, features: Array) -> Array:
        return features

    def features(self, increments: Array) -> Array:
        return increments


class PrincipalComponents:
    """Eigenvectors of the path's covariance. They are distinct, so they move smoothly."""

    def __init__(self, steps: Array) -> None:
        index = np.arange(len(steps))
        dates_reached = len(steps) - np.maximum.outer(index, index)
        _, basis = np.linalg.eigh(np.sqrt(np.outer(steps, steps)) * dates_reached)
        self._basis = np.ascontiguousarray((basis * np.where(basis[0] < 0, -1, 1))[:, ::-1])

    def increments(self, features: Array) -> Array:
        return np.asarray(self._basis @ features)

    def features(self, increments: Array) -> Array:
        return np.asarray(self._basis.T @ increments)


class Bridge:
    """The end point first, then midpoints. Each split is a reflection of two rows."""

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
        block = np.empty(features.shape)
        block[self._first_use] = features
        _split(block, self._rows, self._shares)
        return block

    def features(self, increments: Array) -> Array:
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
    if len(steps) < 2:
        return StepByStep()
    kind = PrincipalComponents if len(steps) <= MOST_PRINCIPAL_STEPS else Bridge
    return kind(np.array(steps))
