"""From the sums of a block to the Estimates of a risk route."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from greeksmith_engine.execution.blocks import Block
from greeksmith_engine.methods.outputs import BatchMeans, Outputs, estimates
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.statistics.bias import BiasBound, whole_bias
from greeksmith_engine.statistics.estimate import Estimate
from greeksmith_engine.statistics.quantiles import Quantile
from greeksmith_engine.streams.sampling import Draw


@dataclass(frozen=True)
class BlockSums:
    """What a block of paths gives."""

    sums: Array
    """[row, batch], weighted."""
    series: Array = field(default_factory=lambda: np.zeros((0, 0)))
    """[series, path]: values whose quantiles are wanted."""
    weights: Array = field(default_factory=lambda: np.zeros(0))


Integrand: TypeAlias = Callable[[Draw, Block], BlockSums]


@dataclass
class RiskStatistics:
    """The state of a run, and the Estimates that have been made from it."""

    means: Array
    """[row, batch]"""
    shares: Array
    quantiles: list[Quantile]
    confidence: float
    estimator: str
    figures: dict[str, Estimate] = field(default_factory=dict)
    entries: Outputs = field(default_factory=dict)
    """What each of `figures` was made from, with the bound of each kind of bias."""
    unreliable: list[str] = field(default_factory=list)
    scales: dict[str, float] = field(default_factory=dict)
    """For a figure that may be 0, a hundredth of this is the least that a tolerance refers to."""
    chances: list[str] = field(default_factory=list)
    """The figures that are 0 until a path reaches their event."""

    def report(
        self,
        rows: Mapping[str, Array],
        bias: tuple[str, ...] = (),
        estimator: str | None = None,
        bounds: Mapping[str, Mapping[str, BiasBound]] | None = None,
    ) -> None:
        """Add an Estimate to `figures` for each row of [batch] means.

        `bounds` has, by a row's key, the bound of each kind of bias that was bounded.
        """
        outputs = {
            key: BatchMeans(row, estimator or self.estimator, bias, (bounds or {}).get(key, {}))
            for key, row in rows.items()
        }
        figures, unreliable = estimates(outputs, self.shares, self.confidence)
        self.figures |= figures
        self.unreliable += unreliable
        self.entries |= outputs

    def report_quantile(
        self,
        key: str,
        quantile: Quantile,
        bias: tuple[str, ...] = (),
        bounds: Mapping[str, BiasBound] | None = None,
    ) -> None:
        """Add a quantile to `figures`, with its interval, which need not be symmetric."""
        middle = Estimate.around(quantile.value, self.estimator, bias, quantile.std_error)
        ends = {"ci_low": quantile.low + 0.0, "ci_high": quantile.high + 0.0}
        figure = middle.model_copy(update=ends)
        self.figures[key] = (
            figure.widened(*whole_bias(bounds.values(), self.shares, figure.std_error))
            if bounds
            else figure
        )
        self.unreliable += [key] * quantile.unreliable
        self.entries[key] = BatchMeans(np.array([figure.value]), self.estimator, bias, bounds or {})

    def ratio(self, above: Array, below: Array) -> Array:
        """Return the [batch] means of a ratio of two rows, linearised by the delta method."""
        bottom = below @ self.shares
        ratio = above @ self.shares / bottom
        return np.asarray(ratio + (above - ratio * below) / bottom)
