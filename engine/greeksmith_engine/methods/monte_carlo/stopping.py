"""When a simulation has met its tolerance."""

from collections.abc import Sequence

from greeksmith_engine.methods.outputs import Outputs, estimates
from greeksmith_engine.methods.spec import Tolerance
from greeksmith_engine.methods.tolerance import Allowance
from greeksmith_engine.methods.trades import Trade
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.valuation.greeks import PRICE

# Shares of the tolerance. Above the first, less bias is cheaper than more paths. Above the second,
# no affordable run would meet it, so paths are added only until their own error does.
_LARGE_BIAS, _HOPELESS_BIAS = 0.5, 0.85


class StoppingCriterion:
    """Stop when every half-width is within its `Allowance`.

    After each look, `too_wide` and `too_biased` hold
    the factor by which each figure's whole interval or its bias misses, and `large_biases` the
    share of the tolerance that each kind of bias takes where it is worth reducing.
    """

    def __init__(
        self, tolerance: Tolerance | None, trades: Sequence[Trade], confidence: float
    ) -> None:
        wanted = ((trade.problem, trade.figures) for trade in trades)
        self._allowance = Allowance(tolerance, wanted) if tolerance else None
        self._confidence = confidence
        self.too_wide: dict[str, float] = {}
        self.too_biased: dict[str, float] = {}
        self.large_biases: dict[tuple[str, str], float] = {}

    def shortfall(self, trade_outputs: Sequence[Outputs], shares: Array) -> float:
        """Return the largest factor by which more paths must narrow an interval, or 0."""
        self.too_wide, self.too_biased, self.large_biases = {}, {}, {}
        if self._allowance is None:
            return 0.0
        shortfall = 0.0
        for outputs in trade_outputs:
            figures = estimates(outputs, shares, self._confidence)[0]
            price = abs(figures[PRICE.key].value)
            for key, estimate in figures.items():
                allowed = self._allowance.of(key, estimate.value, price)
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
