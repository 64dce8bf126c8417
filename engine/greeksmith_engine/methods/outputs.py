"""Figures on their way to becoming Estimates, while they can still be added up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from greeksmith_engine.numerics.cancellation import checkpoint
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.schema.refusals import NotApplicable
from greeksmith_engine.schema.spec import listed
from greeksmith_engine.statistics.estimate import Estimate
from greeksmith_engine.statistics.intervals import intervals


@dataclass(frozen=True)
class BatchMeans:
    """One figure."""

    means: Array
    """By batch; a single number for an exact figure."""
    estimator: str
    bias: tuple[str, ...] = ()
    step_bias: Array | None = None
    """By batch, if it was estimated."""

    def __mul__(self, factor: float) -> "BatchMeans":
        if self is UNTOUCHED:
            return self
        step_bias = None if self.step_bias is None else factor * self.step_bias
        return BatchMeans(factor * self.means, self.estimator, self.bias, step_bias)

    def __add__(self, other: "BatchMeans") -> "BatchMeans":
        if self is UNTOUCHED or other is UNTOUCHED:
            return other if self is UNTOUCHED else self
        names = dict.fromkeys([*self.estimator.split("+"), *other.estimator.split("+")])
        step_biases = [bias for bias in (self.step_bias, other.step_bias) if bias is not None]
        return BatchMeans(
            self.means + other.means,
            "+".join(filter(None, names)),
            tuple(dict.fromkeys(self.bias + other.bias)),
            np.sum(step_biases, axis=0) if step_biases else None,
        )


Outputs = dict[str, BatchMeans]

UNTOUCHED = BatchMeans(np.zeros(1), "")
"""A Greek by something that a position does not depend on. Most of a large book's are."""
_ZERO = Estimate.exact(0.0)


def exact_outputs(values: dict[str, float], estimator: str, bias: tuple[str, ...] = ()) -> Outputs:
    return {key: BatchMeans(np.array([value]), estimator, bias) for key, value in values.items()}


def estimates(
    outputs: Outputs, shares: Array | None, confidence: float
) -> tuple[dict[str, Estimate], list[str]]:
    """The Estimates, and the keys of those whose intervals cannot be trusted."""
    checkpoint()
    made = dict.fromkeys(outputs, _ZERO)
    outputs = {key: entry for key, entry in outputs.items() if entry is not UNTOUCHED}
    if broken := [key for key, entry in outputs.items() if not np.isfinite(entry.means).all()]:
        raise NotApplicable(
            f"The computation of {listed(broken)} overflows at these parameters.",
            alternatives=["a shorter expiry", "a lower volatility"],
        )
    simulated = [key for key, entry in outputs.items() if len(entry.means) > 1]
    errors: dict[str, tuple[float, float, float]] = {}
    unreliable = []
    if simulated and shares is not None:
        found = intervals(np.array([outputs[key].means for key in simulated]), shares, confidence)
        rows = zip(found.values, found.std_errors, found.half_widths, strict=True)
        errors = dict(zip(simulated, rows, strict=True))
        unreliable = [key for key, flag in zip(simulated, found.unreliable, strict=True) if flag]
    for key, entry in outputs.items():
        value, std_error, half_width = errors.get(key) or (entry.means[0], 0.0, 0.0)
        step_bias = (
            None if entry.step_bias is None or shares is None else float(entry.step_bias @ shares)
        )
        made[key] = Estimate.around(
            value, entry.estimator or "analytic", entry.bias, std_error, half_width, step_bias
        )
    return made, unreliable


def as_table(trade_outputs: Sequence[Outputs], keys: Sequence[str], shares: Array) -> Array:
    """[sheet, figure, batch]"""
    return np.array(
        [
            [np.broadcast_to(outputs[key].means, len(shares)) for key in keys]
            for outputs in trade_outputs
        ]
    )
