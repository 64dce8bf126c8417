"""From the sums of a block to the Estimates of a risk route."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from greeksmith_engine.execution.blocks import Block
from greeksmith_engine.methods.outputs import BatchMeans, estimates
from greeksmith_engine.numerics.compiler import Array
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
    unreliable: list[str] = field(default_factory=list)
    scales: dict[str, float] = field(default_factory=dict)
    """For a figure that may be 0, a hundredth of this is the least that a tolerance refers to."""
    chances: list[str] = field(default_factory=list)
    """The figures that are 0 until a path reaches their event."""

    def report(
        self, rows: Mapping[str, Array], bias: tuple[str, ...] = (), estimator: str | None = None
    ) -> None:
        outputs = {
            key: BatchMeans(row, estimator or self.estimator, bias) for key, row in rows.items()
        }
        found, unreliable = estimates(outputs, self.shares, self.confidence)
        self.figures |= found
        self.unreliable += unreliable

    def report_quantile(self, key: str, found: Quantile, bias: tuple[str, ...] = ()) -> None:
        middle = Estimate.around(found.value, self.estimator, bias, found.std_error)
        ends = {"ci_low": found.low + 0.0, "ci_high": found.high + 0.0}
        self.figures[key] = middle.model_copy(update=ends)
        self.unreliable += [key] * found.unreliable

    def ratio(self, above: Array, below: Array) -> Array:
        """By batch, to first order in both errors."""
        bottom = below @ self.shares
        ratio = above @ self.shares / bottom
        return np.asarray(ratio + (above - ratio * below) / bottom)
