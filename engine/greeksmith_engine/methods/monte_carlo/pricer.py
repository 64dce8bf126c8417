"""Valuing trades on shared paths, and refining the steps if their bias asks for it."""

from collections.abc import Sequence
from dataclasses import replace

from greeksmith_engine.execution.runtime import Runtime
from greeksmith_engine.methods.monte_carlo import diagnostics
from greeksmith_engine.methods.monte_carlo.assignment import assign, described
from greeksmith_engine.methods.monte_carlo.simulation import RunState, Simulation
from greeksmith_engine.methods.monte_carlo.stopping import StoppingCriterion
from greeksmith_engine.methods.monte_carlo.trade import SimulationSpec, simulated_outputs
from greeksmith_engine.methods.outputs import Outputs, estimates
from greeksmith_engine.methods.results import Computation, RunReport
from greeksmith_engine.methods.spec import Method
from greeksmith_engine.methods.trades import Totals, Trade, ValuedTrades
from greeksmith_engine.models.protocols import stepping_of
from greeksmith_engine.statistics.estimate import Estimate

_MOST_REFINEMENT = 8  # of the default steps


class _Attempt:
    """One simulation of the trades that have no exact outputs."""

    def __init__(
        self,
        trades: Sequence[Trade],
        exact: Sequence[Outputs | None],
        request: Computation,
        runtime: Runtime,
    ) -> None:
        self._exact, self._request = exact, request
        rest = [trade for trade, outputs in zip(trades, exact, strict=True) if outputs is None]
        figures = [figure for trade in trades for figure in trade.figures]
        self.criterion = StoppingCriterion(
            request.method.tolerance, figures, rest[0].problem, request.confidence
        )
        self._simulation = Simulation(
            (_spec(trade, request.method) for trade in rest), request.method, runtime
        )

    def complete(self, totals_of: Totals, *, gives_up_on_bias: bool) -> RunState:
        def shortfall(state: RunState) -> float:
            ratio = self.criterion.shortfall(totals_of(self._trade_outputs(state)), state.shares)
            return 0.0 if self.criterion.too_biased and gives_up_on_bias else ratio

        def preview(state: RunState) -> dict[str, Estimate]:
            first = totals_of(self._trade_outputs(state))[0]
            return estimates(first, state.shares, self._request.confidence)[0]

        return self._simulation.complete(shortfall, preview)

    def valued(self, state: RunState, start: float) -> ValuedTrades:
        simulation = self._simulation
        notices = list(diagnostics.of_tolerance(self.criterion, simulation.paths))
        for trade, means in zip(simulation.trades, state.trades, strict=True):
            notices += diagnostics.of_trade(trade, means, state.shares)
        effective = (means.effective_share for means in state.trades)
        return ValuedTrades(
            trade_outputs=self._trade_outputs(state),
            method=_resolved(simulation, self._request.method),
            run=RunReport.since(start, simulation.paths, simulation.run.stream_use()),
            confidence=self._request.confidence,
            shares=state.shares,
            notices=notices,
            effective_shares=[
                next(effective) if outputs is None else 1.0 for outputs in self._exact
            ],
        )

    def _trade_outputs(self, state: RunState) -> list[Outputs]:
        simulated = map(simulated_outputs, self._simulation.trades, state.trades)
        return [next(simulated) if outputs is None else outputs for outputs in self._exact]


def simulate(
    trades: Sequence[Trade],
    exact: Sequence[Outputs | None],
    request: Computation,
    runtime: Runtime,
    totals_of: Totals,
    start: float,
) -> ValuedTrades:
    """Return the figures of all trades, simulating those whose entry in `exact` is None.

    The tolerance applies to `totals_of` the trades' outputs. If their step bias exceeds it and the
    steps are automatic, the run is repeated on a grid up to 8 times as fine.
    """
    method, refinement = request.method, 1
    while True:
        may_refine = refinement < _MOST_REFINEMENT and method.steps in (None, "auto")
        attempt = _Attempt(trades, exact, request, runtime)
        state = attempt.complete(totals_of, gives_up_on_bias=may_refine)
        if not (attempt.criterion.too_biased and may_refine):
            return attempt.valued(state, start)
        factor = 4 if max(attempt.criterion.too_biased.values()) > 2 and refinement == 1 else 2
        refinement *= factor
        trades = [
            trade
            if outputs
            else replace(trade, problem=trade.problem.refined(factor).fitted(method.seed or 0))
            for trade, outputs in zip(trades, exact, strict=True)
        ]


def _spec(trade: Trade, method: Method) -> SimulationSpec:
    assignment = assign(method, trade.problem, trade.figures, may_condition=trade.source is None)
    return SimulationSpec(trade.problem, assignment, trade.source, trade.loadings)


def _resolved(simulation: Simulation, method: Method) -> Method:
    """Return the method that repeats the run, naming an estimator where the trades agree on it."""
    choices = [described(trade.assignment) for trade in simulation.trades]
    shared = {
        key: estimator
        for key, estimator in choices[0].items()
        if all(choice.get(key) == estimator for choice in choices)
    }
    stepping = {stepping_of(trade.problem.generator) for trade in simulation.trades}
    schemes, steps = {used.scheme for used in stepping}, {used.steps for used in stepping}
    named = {
        key: estimator for key, estimator in (method.estimators or {}).items() if len(choices) > 1
    }
    return simulation.resolved(
        estimator=None if method.estimator == "auto" else method.estimator,
        estimators=named | shared,
        scheme=schemes.pop(),
        steps=next(iter(steps)) if len(steps) == 1 else method.steps,
        estimate_bias=simulation.estimates_bias if any(steps) else None,
    )
