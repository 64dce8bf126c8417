"""When a simulation has met its tolerance."""

from collections.abc import Sequence

import numpy as np

from greeksmith_engine.methods.outputs import Outputs, estimates
from greeksmith_engine.methods.spec import Tolerance
from greeksmith_engine.models.parameters import STRIKE
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.statistics.intervals import intervals
from greeksmith_engine.valuation.greeks import PRICE, RequestedOutput
from greeksmith_engine.valuation.problem import PricingProblem

_PRICE_SHARE = 0.01


class StoppingCriterion:
    """Stop when every half-width is within max(absolute, relative × size).

    Size is |value|, floored at 1% of the price (per unit of spot, for each spot or strike
    derivative), so that a zero Greek can finish. After each look, `too_wide` and `too_biased` hold
    the factor by which each figure's half-width or step bias misses.
    """

    def __init__(
        self,
        tolerance: Tolerance | None,
        figures: Sequence[RequestedOutput],
        problem: PricingProblem,
        confidence: float,
    ) -> None:
        self._tolerance, self._confidence = tolerance, confidence
        spots = np.abs(problem.model.spot_prices())
        self._floors = {}
        for figure in figures if tolerance else ():
            by_price = [d for d in figure.by if d.field == STRIKE or problem.is_spot(d)]
            sizes = [(spots[d.index[0]] if d.index else spots.mean()) or 1.0 for d in by_price]
            self._floors[figure.key] = _PRICE_SHARE / float(np.prod(sizes))
        self.too_wide: dict[str, float] = {}
        self.too_biased: dict[str, float] = {}

    def shortfall(self, trade_outputs: Sequence[Outputs], shares: Array) -> float:
        """Return the largest ratio of a half-width to its limit, or 0 if all are within theirs."""
        self.too_wide, self.too_biased = {}, {}
        if self._tolerance is None:
            return 0.0
        absolute, relative = self._tolerance.absolute or 0.0, self._tolerance.relative or 0.0
        for outputs in trade_outputs:
            figures = estimates(outputs, shares, self._confidence)[0]
            price = abs(figures[PRICE.key].value)
            for key, estimate in figures.items():
                size = max(abs(estimate.value), price * self._floors.get(key, _PRICE_SHARE))
                allowed = max(absolute, relative * size, 1e-300)
                _record_miss(self.too_wide, key, (estimate.ci_high - estimate.value) / allowed)
                if (step_bias := outputs[key].step_bias) is not None:
                    bias = intervals(step_bias[None], shares, 0.99)
                    _record_miss(
                        self.too_biased, key, (abs(bias.values[0]) - bias.half_widths[0]) / allowed
                    )
        return max(self.too_wide.values(), default=0.0)


def _record_miss(misses: dict[str, float], key: str, factor: float) -> None:
    if factor > 1:
        misses[key] = min(max(factor, misses.get(key, 0.0)), 1e18)
