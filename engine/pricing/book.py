"""Valuing trades together: by formula where the method allows, and the rest on shared paths."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from engine.estimators.exact import by_formula, with_certainty
from engine.estimators.greeks import Figure
from engine.estimators.quadrature import by_quadrature
from engine.estimators.valuation import Valuation
from engine.execution.runtime import Runtime
from engine.models.base import Model
from engine.numerics.compiler import Array
from engine.paths.market import NoFormula
from engine.pricing import notices
from engine.pricing import sheet as sheets
from engine.pricing.assignment import assign, check_names, described
from engine.pricing.leg import Order
from engine.pricing.method import DEFAULT_PATHS, Method
from engine.pricing.results import Computation, RunReport
from engine.pricing.sampler import Sampler
from engine.pricing.sheet import Sheet
from engine.pricing.simulation import Reading, Simulation
from engine.pricing.tolerance import Judge
from engine.schema.refusals import NotApplicable
from engine.schema.spec import Notice
from engine.statistics.estimate import Estimate

_DEFAULT_NODES = 64
_MOST_REFINEMENT = 8  # of the default steps, when their bias is above the tolerance


@dataclass(frozen=True)
class Trade:
    valuation: Valuation
    figures: Sequence[Figure]
    """The price first."""
    source: Model | None = None
    """A model whose paths are to be reweighted, in place of simulating this one's."""
    loadings: Array | None = None
    """For a trade on one asset of several, the mix of their normals that drives it."""


@dataclass
class Valued:
    sheets: list[Sheet]
    """One per trade."""
    method: Method
    run: RunReport
    confidence: float
    shares: Array | None = None
    notices: list[Notice] = field(default_factory=list)
    effective_shares: list[float] = field(default_factory=list)
    """For each trade, the share of the paths that count after reweighting."""

    def estimates(self, sheet: Sheet) -> dict[str, Estimate]:
        """Any interval that cannot be trusted is added to the notices."""
        found, unreliable = sheets.estimates(sheet, self.shares, self.confidence)
        if unreliable and (notice := notices.unreliable(unreliable)) not in self.notices:
            self.notices.append(notice)
        return found


Headline = Callable[[list[Sheet]], list[Sheet]]
"""From the trades' sheets to those that a tolerance applies to."""


def value(
    trades: Sequence[Trade], request: Computation, runtime: Runtime, headline: Headline = list
) -> Valued:
    start, method = time.perf_counter(), request.method
    with np.errstate(all="ignore"):  # what overflows is caught once, in the result
        for trade in trades:
            check_names(method, trade.valuation)
        if method.type in ("auto", "monte_carlo"):
            trades = [_fitted(trade, method, runtime) for trade in trades]
        exact = _all_without_paths(trades, method, runtime)
        known = [sheet for sheet in exact if sheet is not None]
        if len(known) == len(trades):
            valued = Valued(
                known, _exact_method(method, runtime), RunReport.since(start), request.confidence
            )
        else:
            valued = _simulate(trades, exact, request, runtime, headline)
            valued.run = RunReport.since(start, valued.run.paths, valued.run.stream)
    own = [notice for trade in trades for notice in trade.valuation.notices]
    pairs = zip(trades, valued.sheets, strict=True)
    missing = [f.key for trade, sheet in pairs for f in trade.figures if f.key not in sheet]
    if missing:
        own.append(notices.undefined(list(dict.fromkeys(missing))))
    valued.notices = list(dict.fromkeys(own + valued.notices))
    return valued


def _fitted(trade: Trade, method: Method, runtime: Runtime) -> Trade:
    valuation = trade.valuation
    if not valuation.instrument.has_decisions or valuation.is_certain:
        return trade
    Sampler.of(method).check(valuation.dynamics.work, runtime.limits)
    assign(method, valuation, trade.figures)  # to refuse before the pilot, not after it
    runtime.watcher(0.0, dict)
    return replace(trade, valuation=valuation.fitted(method.seed or 0))


def _all_without_paths(
    trades: Sequence[Trade], method: Method, runtime: Runtime
) -> list[Sheet | None]:
    """Formulas serve for all the trades or for none, so that the returned method repeats them."""
    found = []
    for trade in trades:
        runtime.watcher(0.0, dict)
        if (sheet := _without_paths(trade, method)) is None:
            return [
                _without_paths(one, method) if one.valuation.is_certain else None for one in trades
            ]
        found.append(sheet)
    return list(found)


def _without_paths(trade: Trade, method: Method) -> Sheet | None:
    valuation = trade.valuation
    if valuation.is_certain:
        return sheets.exact_sheet(with_certainty(valuation, trade.figures), "analytic")
    if method.type == "monte_carlo" or (method.type == "auto" and method.given):
        return None
    try:
        if method.type == "quadrature":
            nodes = _exact_nodes(method)
            values = by_quadrature(valuation, trade.figures, nodes)
            return sheets.exact_sheet(values, "quadrature", ("approximation",) if nodes else ())
        bias = valuation.formula_bias
        if bias and method.type == "auto":
            return None
        return sheets.exact_sheet(by_formula(valuation, trade.figures), "analytic", bias)
    except NoFormula as gap:
        if method.type == "auto":
            return None
        subject = f"this {valuation.contract.type} under {valuation.model.type}"
        reason = f"No formula covers {subject} with the Greeks asked for"
        if method.type == "quadrature":
            reason = f"Quadrature takes payoffs of one lognormal price, which {subject} is not"
        detail = f"{reason}: {gap}." if gap.args else f"{reason}."
        raise NotApplicable(detail, alternatives=["monte_carlo"]) from None


def _exact_nodes(method: Method) -> int | None:
    return (method.nodes or _DEFAULT_NODES) if method.rule == "gauss_hermite" else None


def _exact_method(method: Method, runtime: Runtime) -> Method:
    if method.type == "quadrature":
        return Method(type="quadrature", rule=method.rule or "adaptive", nodes=_exact_nodes(method))
    if method.type != "monte_carlo" and not method.given:
        return Method(type="analytic")
    # Nothing is random here, but it may be in the bumped request that this method is sent with.
    sampler = Sampler.of(method)
    sampler.check(1, runtime.limits)
    return sampler.resolved(
        method.paths or DEFAULT_PATHS,
        sampler.named_reductions or {},
        estimator=None if method.estimator == "auto" else method.estimator,
        estimators={"price": "plain"} | (method.estimators or {}),
    )


def _simulate(
    trades: Sequence[Trade],
    exact: list[Sheet | None],
    request: Computation,
    runtime: Runtime,
    headline: Headline,
) -> Valued:
    method = request.method
    rest = [trade for trade, sheet in zip(trades, exact, strict=True) if sheet is None]
    figures = [figure for trade in trades for figure in trade.figures]
    judge = Judge(method.tolerance, figures, rest[0].valuation, request.confidence)

    def all_sheets(reading: Reading) -> list[Sheet]:
        simulated = map(sheets.simulated_sheet, simulation.legs, reading.legs)
        return [next(simulated) if sheet is None else sheet for sheet in exact]

    def preview(reading: Reading) -> dict[str, Estimate]:
        return sheets.estimates(
            headline(all_sheets(reading))[0], reading.shares, request.confidence
        )[0]

    def shortfall(reading: Reading) -> float:
        if method.tolerance is None:
            return 0.0
        ratio = judge.shortfall(headline(all_sheets(reading)), reading.shares)
        return 0.0 if judge.too_biased and may_refine else ratio

    valuations, refinement = [trade.valuation for trade in rest], 1
    while True:
        may_refine = refinement < _MOST_REFINEMENT and method.steps in (None, "auto")
        orders = [
            Order(
                v,
                assign(method, v, t.figures, may_condition=t.source is None),
                t.source,
                t.loadings,
            )
            for v, t in zip(valuations, rest, strict=True)
        ]
        simulation = Simulation(orders, method, runtime)
        reading = simulation.complete(shortfall, preview)
        if not (judge.too_biased and may_refine):
            break
        factor = 4 if max(judge.too_biased.values()) > 2 and refinement == 1 else 2
        valuations, refinement = (
            [one.refined(factor).fitted(method.seed or 0) for one in valuations],
            refinement * factor,
        )

    found = list(notices.of_tolerance(judge, simulation.paths))
    for leg, means in zip(simulation.legs, reading.legs, strict=True):
        found += notices.of_leg(leg, means, reading.shares)
    run = RunReport.since(0, simulation.paths, simulation.run.stream_use())
    resolved, shares = (
        _resolved(simulation, method),
        (means.effective_share for means in reading.legs),
    )
    effective = [next(shares) if sheet is None else 1.0 for sheet in exact]
    return Valued(
        all_sheets(reading), resolved, run, request.confidence, reading.shares, found, effective
    )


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
