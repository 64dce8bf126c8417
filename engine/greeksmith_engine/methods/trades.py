"""The trades that go into a pricing method, and the figures that come out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from greeksmith_engine.methods import notices
from greeksmith_engine.methods.outputs import Outputs, estimates, unbounded_biases
from greeksmith_engine.methods.results import RunReport
from greeksmith_engine.methods.spec import Method
from greeksmith_engine.models.base import Model
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.schema.spec import Notice
from greeksmith_engine.statistics.estimate import Estimate
from greeksmith_engine.valuation.greeks import RequestedOutput
from greeksmith_engine.valuation.problem import PricingProblem


@dataclass(frozen=True)
class Trade:
    """A pricing problem, and the figures wanted of it."""

    problem: PricingProblem
    figures: Sequence[RequestedOutput]
    """The price first."""
    source: Model | None = None
    """A model whose paths are to be reweighted, in place of simulating this one's."""
    loadings: Array | None = None
    """For a trade on one asset of several, the mix of their normals that drives it."""
    assets: tuple[int, ...] | None = None
    """Which of the request's assets its model holds; None for all."""


@dataclass
class ValuedTrades:
    """The figures of trades that were priced together, with the method and run behind them."""

    trade_outputs: list[Outputs]
    """One per trade."""
    method: Method
    run: RunReport
    confidence: float
    shares: Array | None = None
    notices: list[Notice] = field(default_factory=list)
    effective_shares: list[float] = field(default_factory=list)
    """For each trade, the share of the paths that count after reweighting."""
    has_tolerance: bool = False

    def estimates(self, outputs: Outputs) -> dict[str, Estimate]:
        """Return the Estimates by key, and add a notice for any interval that is unreliable."""
        figures, unreliable = estimates(outputs, self.shares, self.confidence)
        if unreliable and (notice := notices.unreliable(unreliable)) not in self.notices:
            self.notices.append(notice)
        if unbounded := unbounded_biases(outputs, has_tolerance=self.has_tolerance):
            notice = notices.bias_not_bounded(unbounded)
            self.notices += [notice] * (notice not in self.notices)
        return figures


Totals = Callable[[list[Outputs]], list[Outputs]]
"""From the trades' outputs to those that a tolerance applies to."""
