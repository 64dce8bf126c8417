"""When a simulation has met its tolerance."""

from collections.abc import Sequence

import numpy as np

from greeksmith_engine.methods.outputs import Outputs, estimates
from greeksmith_engine.methods.spec import Tolerance
from greeksmith_engine.models.parameters import STRIKE
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.valuation.greeks import PRICE, RequestedOutput
from greeksmith_engine.valuation.problem import PricingProblem

_PRICE_SHARE = 0.01
# Shares of the tolerance. Above the first, less bias is cheaper than more paths. Above the second,
# no affordable run would meet it, so paths are added only until their own error does.
_LARGE_BIAS, _HOPELESS_BIAS = 0.5, 0.85


class StoppingCriterion:
    """Stop when every half-width is within max(absolute, relative × size).

    Size is |value|, floored at 1% of the price (per unit of spot, for each spot or strike
    derivative), so that a zero Greek can finish. After each look, `too_wide` and `too_biased` hold
    the factor by which each figure's whole interval or its bias misses, and `large_biases` the
    share of the tolerance that each kind of bias takes where it is worth reducing.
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
        self.large_biases: dict[tuple[str, str], float] = {}

    def shortfall(self, trade_outputs: Sequence[Outputs], shares: Array) -> float:
        """Return the largest factor by which more paths must narrow an interval, or 0."""
        self.too_wide, self.too_biased, self.large_biases = {}, {}, {}
        if self._tolerance is None:
            return 0.0
        absolute, relative = self._tolerance.absolute or 0.0, self._tolerance.relative or 0.0
        shortfall = 0.0
        for outputs in trade_outputs:
            figures = estimates(outputs, shares, self._confidence)[0]
            price = abs(figures[PRICE.key].value)
            for key, estimate in figures.items():
                size = max(abs(estimate.value), price * self._floors.get(key, _PRICE_SHARE))
                allowed = max(absolute, relative * size, 1e-300)
                width = (estimate.ci_high - estimate.value) / allowed
                biases = {k: b.least_size(shares) / allowed for k, b in outputs[key].bounds.items()}
                bias = sum(biases.values())
                _record_miss(self.too_wide, key, width)
                _record_miss(self.too_biased, key, bias)
                for kind, share in biases.items() if bias > _LARGE_BIAS else ():
                    if share >= bias / 3:
                        self.large_biases[key, kind] = max(
                            self.large_biases.get((key, kind), 0), share
                        )
                if bias < _HOPELESS_BIAS:
                    shortfall = max(shortfall, (width - bias) / (1 - bias))
                else:
                    shortfall = max(shortfall, width - (estimate.bias_bound or 0.0) / allowed)
        return min(shortfall, 1e18)


def _record_miss(misses: dict[str, float], key: str, factor: float) -> None:
    if factor > 1:
        misses[key] = min(max(factor, misses.get(key, 0.0)), 1e18)
