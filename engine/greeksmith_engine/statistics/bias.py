"""Bounds on the parts of a figure's error that more paths would not remove."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from greeksmith_engine.numerics.compiler import Array


@dataclass(frozen=True)
class BiasBound:
    """One kind of bias in one figure, in a form that can be scaled and added across trades.

    The bound is |mean of `padded`| + `margin`, and an allowance for that mean's noise. What was
    measured on the paths keeps its sign and batches, so that a trade's and its hedge's offset.
    """

    excess: Array = field(default_factory=lambda: np.zeros(1))
    """The estimate of how far the value lies above the truth: by batch, or one number."""
    padded: Array = field(default_factory=lambda: np.zeros(1))
    """The same, times a factor of safety."""
    margin: float = 0.0
    """A further bound whose sign is not known, and which therefore never offsets."""

    @classmethod
    def measured(cls, excess: Array, safety: float, margin: float = 0.0) -> "BiasBound":
        """Return the bound of a bias that was estimated by batch, on the run's own paths."""
        return cls(excess, safety * excess, margin)

    def __mul__(self, factor: float) -> "BiasBound":
        return BiasBound(factor * self.excess, factor * self.padded, abs(factor) * self.margin)

    def __add__(self, other: "BiasBound") -> "BiasBound":
        return BiasBound(
            self.excess + other.excess, self.padded + other.padded, self.margin + other.margin
        )

    def least_size(self, shares: Array | None) -> float:
        """Return what the bound will be at the least, however many paths are added."""
        mean, error = _mean_and_error(self.padded, shares)
        return max(abs(mean) - 3 * error, 0.0) + self.margin


def whole_bias(
    bounds: Collection[BiasBound], shares: Array | None, std_error: float = 0.0
) -> tuple[float, float]:
    """Return a figure's `estimated_bias` and `bias_bound`: the sums over its kinds of bias.

    The estimates' own noise is added in quadrature to two of the figure's `std_error`, which its
    interval has already.
    """
    estimate = sum(_mean_and_error(bound.excess, shares)[0] for bound in bounds)
    means, errors = zip(*(_mean_and_error(bound.padded, shares) for bound in bounds), strict=True)
    noise = math.hypot(2 * std_error, *errors) - 2 * std_error
    return estimate + 0.0, sum(map(abs, means)) + sum(bound.margin for bound in bounds) + noise


def _mean_and_error(means: Array, shares: Array | None) -> tuple[float, float]:
    if len(means) == 1 or shares is None:
        return float(means[0]), 0.0
    mean = float(means @ shares)
    gaps = means - mean
    size = float(np.abs(gaps).max()) or 1.0  # squares of tiny figures would vanish
    return mean, size * float(np.sqrt((gaps / size) ** 2 @ shares / (len(shares) - 1)))
