"""Valuing trades together: by formula where the method allows, and the rest on shared paths."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.execution.limits import Limits
from engine.execution.runtime import Runtime
from engine.pricing import notices
from engine.pricing.assignment import assign, by_estimator, check_names
from engine.pricing.method import Method
from engine.pricing.on_paths import simulate
from engine.pricing.results import Computation, RunReport
from engine.pricing.sampler import Sampler
from engine.pricing.trades import Headline, Trade, Valued
from engine.pricing.without_paths import exact_method, exact_sheets


def value(
    trades: Sequence[Trade], request: Computation, runtime: Runtime, headline: Headline = list
) -> Valued:
    start, method = time.perf_counter(), request.method
    runtime.limits.check_memory(sum(len(trade.figures) for trade in trades))
    with np.errstate(all="ignore"):  # what overflows is caught once, in the result
        for trade in trades:
            check_names(method, trade.valuation)
        decides = any(trade.valuation.instrument.has_decisions for trade in trades)
        if decides and method.type in ("auto", "monte_carlo"):
            # Even a trade that is exercised today took paths to find that out.
            method = method.model_copy(update={"type": "monte_carlo"})
            trades = _fitted(trades, method, runtime.limits)
        exact = exact_sheets(trades, method, runtime.watcher)
        known = [sheet for sheet in exact if sheet is not None]
        if len(known) == len(trades):
            valued = Valued(
                known, exact_method(method, runtime), RunReport.since(start), request.confidence
            )
        else:
            valued = simulate(trades, exact, request, runtime, headline, start)
    own = [notice for trade in trades for notice in trade.valuation.notices]
    pairs = zip(trades, valued.sheets, strict=True)
    missing = [f.key for trade, sheet in pairs for f in trade.figures if f.key not in sheet]
    if missing:
        own.append(notices.undefined(list(dict.fromkeys(missing))))
    valued.notices = list(dict.fromkeys(own + valued.notices))
    return valued


def _fitted(trades: Sequence[Trade], method: Method, limits: Limits) -> list[Trade]:
    """What can be refused is refused before the pilots, not after them."""

    def work(trade: Trade) -> float:
        chosen = by_estimator(assign(method, trade.valuation, trade.figures))
        return trade.valuation.dynamics.work * sum(e.trips(some) for e, some in chosen.items())

    random = (one for one in trades if not one.valuation.is_certain)
    Sampler.of(method).checked_total(map(work, random), limits)
    return [replace(one, valuation=one.valuation.fitted(method.seed or 0)) for one in trades]
