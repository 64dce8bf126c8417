"""Confidence intervals from the means of independent batches."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from greeksmith_engine.numerics.compiler import Array

_ROUNDING = 1e-14
_FEWEST_HITS = 30


@dataclass(frozen=True)
class Intervals:
    """Means with their standard errors and confidence half-widths, each [figure]."""

    values: Array
    std_errors: Array
    half_widths: Array
    unreliable: Array
    """Where so few batches carry the figure that its error is itself unknown."""


def intervals(means: Array, shares: Array, confidence: float) -> Intervals:
    """Return Student's intervals on [figure, batch] means, widened for their skewness.

    `shares` is each batch's fraction of the paths. Skewness γ costs a two-sided interval coverage
    at order γ²/n. The widening is that term of the Edgeworth expansion of the studentised mean
    (Hall, 1992).
    """
    count = len(shares)
    values = means[:, 0] + (means - means[:, :1]) @ shares
    gaps = (means - values[:, None]) * np.sqrt(shares * count)
    size = np.abs(gaps).max(1)
    varies = size > _ROUNDING * np.abs(values)
    gaps = gaps / np.where(varies, size, np.inf)[:, None]  # squares of tiny figures would vanish
    squares = gaps * gaps
    variance = squares.mean(1)
    skew_squared = (squares * gaps).mean(1) ** 2 / np.where(varies, variance, 1.0) ** 3
    std_errors = size * np.sqrt(variance / (count - 1))

    z = special.ndtri(0.5 + confidence / 2)
    widening = max(z * (z**4 + 2 * z**2 - 3), 0.0) / (18 * count) * skew_squared
    quantile = special.stdtrit(count - 1, 0.5 + confidence / 2) + widening

    hits = np.count_nonzero(means, axis=1)
    few_hits = hits < min(_FEWEST_HITS, count / 2)
    lopsided = skew_squared > 8 + count / 3  # about as if three batches held it all
    return Intervals(values, std_errors, quantile * std_errors, varies & (few_hits | lopsided))
