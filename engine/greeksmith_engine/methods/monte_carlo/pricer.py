"""Valuing trades on shared paths, and refining the steps if their bias asks for it."""

from collections.abc import Sequence
from dataclasses import replace

from greeksmith_engine.execution.runtime import Runtime
from greeksmith_engine.methods import outputs as sheets
from greeksmith_engine.methods.monte_carlo import diagnostics
from greeksmith_engine.methods.monte_carlo.assignment import assign, described
from greeksmith_engine.methods.monte_carlo.loop import Reading, Simulation
from greeksmith_engine.methods.monte_carlo.stopping import Judge
from greeksmith_engine.methods.monte_carlo.trade import Order, simulated_sheet
from greeksmith_engine.methods.outputs import Sheet
from greeksmith_engine.methods.results import Computation, RunReport
from greeksmith_engine.methods.spec import Method
from greeksmith_engine.methods.trades import Headline, Trade, Valued
from greeksmith_engine.statistics.estimate import Estimate

_MOST_REFINEMENT = 8  # of the default steps


class _Attempt:
    """One simulation of the trades that have no exact sheet."""

    def __init__(
        self,
        trades: Sequence[Trade],
        exact: Sequence[Sheet | None],
        request: Computation,
        runtime: Runtime,
    ) -> None:
        self._exact, self._request = exact, request
        rest = [trade for trade, sheet in zip(trades, exact, strict=True) if sheet is None]
        figures = [figure for trade in trades for figure in trade.figures]
        self.judge = Judge(request.method.tolerance, figures, rest[0].valuation, request.confidence)
        self._simulation = Simulation(
            (_order(trade, request.method) for trade in rest), request.method, runtime
        )

    def complete(self, headline: Headline, *, gives_up_on_bias: bool) -> Reading:
        def shortfall(reading: Reading) -> float:
            if self._request.method.tolerance is None:
                return 0.0
            ratio = self.judge.shortfall(headline(self._sheets(reading)), reading.shares)
            return 0.0 if self.judge.too_biased and gives_up_on_bias else ratio

        def preview(reading: Reading) -> dict[str, Estimate]:
            first = headline(self._sheets(reading))[0]
            return sheets.estimates(first, reading.shares, self._request.confidence)[0]

        return self._simulation.complete(shortfall, preview)

    def valued(self, reading: Reading, start: float) -> Valued:
        simulation = self._simulation
        found = list(diagnostics.of_tolerance(self.judge, simulation.paths))
        for leg, means in zip(simulation.legs, reading.legs, strict=True):
            found += diagnostics.of_leg(leg, means, reading.shares)
        effective = (means.effective_share for means in reading.legs)
        return Valued(
            sheets=self._sheets(reading),
            method=_resolved(simulation, self._request.method),
            run=RunReport.since(start, simulation.paths, simulation.run.stream_use()),
            confidence=self._request.confidence,
            shares=reading.shares,
            notices=found,
            effective_shares=[next(effective) if one is None else 1.0 for one in self._exact],
        )

    def _sheets(self, reading: Reading) -> list[Sheet]:
        simulated = map(simulated_sheet, self._simulation.legs, reading.legs)
        return [next(simulated) if sheet is None else sheet for sheet in self._exact]


def simulate(
    trades: Sequence[Trade],
    exact: Sequence[Sheet | None],
    request: Computation,
    runtime: Runtime,
    headline: Headline,
    start: float,
) -> Valued:
    method, refinement = request.method, 1
    while True:
        may_refine = refinement < _MOST_REFINEMENT and method.steps in (None, "auto")
        attempt = _Attempt(trades, exact, request, runtime)
        reading = attempt.complete(headline, gives_up_on_bias=may_refine)
        if not (attempt.judge.too_biased and may_refine):
            return attempt.valued(reading, start)
        factor = 4 if max(attempt.judge.too_biased.values()) > 2 and refinement == 1 else 2
        refinement *= factor
        trades = [
            trade
            if sheet
            else replace(trade, valuation=trade.valuation.refined(factor).fitted(method.seed or 0))
            for trade, sheet in zip(trades, exact, strict=True)
        ]


def _order(trade: Trade, method: Method) -> Order:
    assignment = assign(method, trade.valuation, trade.figures, may_condition=trade.source is None)
    return Order(trade.valuation, assignment, trade.source, trade.loadings)


def _resolved(simulation: Simulation, method: Method) -> Method:
    """An estimator is named only where the trades agree on it."""
    choices = [described(leg.assignment) for leg in simulation.legs]
    shared = {
        key: one for key, one in choices[0].items() if all(c.get(key) == one for c in choices)
    }
    stepping = {leg.valuation.dynamics.stepping for leg in simulation.legs}
    schemes, steps = {one.scheme for one in stepping}, {one.steps for one in stepping}
    named = {key: one for key, one in (method.estimators or {}).items() if len(choices) > 1}
    return simulation.resolved(
        estimator=None if method.estimator == "auto" else method.estimator,
        estimators=named | shared,
        scheme=schemes.pop(),
        steps=next(iter(steps)) if len(steps) == 1 else method.steps,
        estimate_bias=simulation.estimates_bias if any(steps) else None,
    )
