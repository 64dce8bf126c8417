"""What each date of a trade is worth, and the chance that the trade ends there."""

from dataclasses import replace
from typing import Literal, cast

import numpy as np
from pydantic import InstanceOf

from greeksmith_engine.estimators.cash_flows import flow_figures
from greeksmith_engine.execution.runtime import Runtime
from greeksmith_engine.instruments.base import Expiring, Traits
from greeksmith_engine.instruments.protocols import GridPayoff, HasCashFlows
from greeksmith_engine.methods.results import Computation
from greeksmith_engine.methods.spec import Method, Tolerance
from greeksmith_engine.methods.trades import Trade, ValuedTrades
from greeksmith_engine.models.base import Model
from greeksmith_engine.models.parameters import as_inputs
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.events import Event, GridClaim, Piece
from greeksmith_engine.paths.observations import Paths
from greeksmith_engine.paths.smoothing import Smoothing
from greeksmith_engine.paths.timeline import Smoothness
from greeksmith_engine.pricing.dispatch import value
from greeksmith_engine.schema.refusals import NotApplicable
from greeksmith_engine.schema.spec import Result
from greeksmith_engine.statistics.estimate import Estimate
from greeksmith_engine.valuation.greeks import PRICE
from greeksmith_engine.valuation.problem import PricingProblem


class CashFlow(Result):
    """One coming date."""

    time: float
    """In years: that of the date, not of its payment."""
    value: Estimate
    """The present value of what is paid for this date."""
    ended: Estimate
    """The probability that the trade ends here; on the last date, that it gets here."""


def refuse_without_flows(problem: PricingProblem) -> None:
    """Refuse to list the cash flows of a contract that has but one."""
    if not isinstance(problem.instrument, HasCashFlows):
        raise NotApplicable(
            f"This {problem.contract.type} has no list of cash flows.",
            alternatives=["script", "autocallable"],
            field="cash_flows",
        )


def cash_flows(
    problem: PricingProblem,
    priced: ValuedTrades,
    request: Computation,
    model: Model,
    runtime: Runtime,
) -> list[CashFlow]:
    """Return a row for each coming date, by the route that priced the trade and on its paths."""
    instrument = cast(HasCashFlows, problem.instrument)
    times = instrument.flow_times()
    figures = flow_figures(len(times))
    if problem.is_deterministic or not len(times):
        market = problem.model.market(as_inputs(problem.values))
        paths = market.forward_paths(problem.timeline, problem.model.curve_knots())
        rows = list(map(Estimate.exact, np.vstack(instrument.cash_flows(paths))[:, 0].tolist()))
    elif priced.run.paths:
        method = _on_the_same_paths(priced)
        again = PricingProblem(problem.contract, problem.model, method.stepping(model))
        trade = Trade(again, [PRICE, *figures])
        valued = value([trade], request.model_copy(update={"method": method}), runtime.unwatched())
        estimates = valued.estimates(valued.trade_outputs[0])
        rows = [estimates[figure.key] for figure in figures]
    else:
        rows = [
            _on_grid(problem, time, request, runtime, ended=ended)
            for ended in (False, True)
            for time in times.tolist()
        ]
    return [
        CashFlow(time=time, value=rows[n], ended=rows[len(times) + n])
        for n, time in enumerate(times.tolist())
    ]


def _on_the_same_paths(priced: ValuedTrades) -> Method:
    used = priced.method
    named = used.variance_reduction if isinstance(used.variance_reduction, tuple) else None
    changes = {
        "type": "monte_carlo",
        "paths": priced.run.paths,
        "tolerance": None,
        "estimator": None,
        "estimators": {"price": "plain"},
        "variance_reduction": named and tuple(r for r in named if r.type != "control_variate"),
    }
    return used.model_copy(update=changes)


def _on_grid(
    problem: PricingProblem, time: float, request: Computation, runtime: Runtime, *, ended: bool
) -> Estimate:
    whole = cast(GridPayoff, problem.instrument).grid_claims(0.0)[0]
    if not time:
        market = problem.model.market(as_inputs(problem.values))
        paths = market.forward_paths(problem.timeline, problem.model.curve_knots())
        return Estimate.exact(
            float(cast(HasCashFlows, problem.instrument).cash_flows(paths)[ended][0, 0])
        )
    part = _OneDate(expiry=time, claim=whole, counts_ending=ended)
    trade = Trade(PricingProblem(part, problem.model), [PRICE])
    size = (
        1.0
        if ended
        else max(abs(float(np.ravel(p.cash)[0])) for p in whole.events[-1].pieces) or 1.0
    )
    method = Method(type="pde", tolerance=Tolerance(absolute=1e-4 * size))
    valued = value([trade], request.model_copy(update={"method": method}), runtime.unwatched())
    return valued.estimates(valued.trade_outputs[0])[PRICE.key]


class _OneDate(Expiring, arbitrary_types_allowed=True):
    """A claim that pays on its date `expiry` alone: what it would, or 1 today if it ends there."""

    type: Literal["cash_flow"] = "cash_flow"
    claim: InstanceOf[GridClaim]
    counts_ending: bool

    def traits(self) -> Traits:
        return Traits(life=self.expiry, smoothness=Smoothness.JUMPING, on_paths=False)

    def payoff(self, paths: Paths, strike: Var, smoothing: Smoothing) -> Var:
        raise NotImplementedError("only a grid values it")

    def grid_claims(self, strike: float | Array) -> list[GridClaim]:
        events = []
        for event in (event for event in self.claim.events if event.times[0] <= self.expiry):
            onward = [replace(p, cash=0.0, units=0.0) for p in event.pieces if p.then is not None]
            if event.times[0] < self.expiry:
                events.append(replace(event, pieces=onward))
            elif self.counts_ending:
                reached = [Piece(cash=1.0, regime=regime) for regime in range(self.claim.regimes)]
                events.append(
                    Event(event.times, [*reached, *(replace(p, cash=-1.0) for p in onward)], 0.0)
                )
            else:
                events.append(event)
        return [replace(self.claim, events=events)]
