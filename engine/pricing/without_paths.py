"""Valuing trades by formula or quadrature, or exactly because nothing in them is random."""

from collections.abc import Sequence

from engine.estimators.exact import by_formula, with_certainty
from engine.estimators.quadrature import by_quadrature
from engine.execution.runtime import Runtime, Watcher
from engine.paths.market import NoFormula
from engine.pricing import sheet as sheets
from engine.pricing.method import ANALYTIC, DEFAULT_PATHS, Method
from engine.pricing.sampler import Sampler
from engine.pricing.sheet import Sheet
from engine.pricing.trades import Trade
from engine.schema.refusals import NotApplicable

_DEFAULT_NODES = 64


def exact_sheets(trades: Sequence[Trade], method: Method, watcher: Watcher) -> list[Sheet | None]:
    """Formulas serve for all the trades or for none, so that the returned method repeats them."""
    found = []
    for trade in trades:
        if (sheet := _exact_sheet(trade, method)) is None:
            return [
                _exact_sheet(one, method) if one.valuation.is_certain else None for one in trades
            ]
        found.append(sheet)
        watcher(0.5 * (len(found) - 1) / len(trades), dict)  # a later one may still need paths
    return list(found)


def _exact_sheet(trade: Trade, method: Method) -> Sheet | None:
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
        raise NotApplicable(detail, alternatives=["monte_carlo"], field="method.type") from None


def _exact_nodes(method: Method) -> int | None:
    return (method.nodes or _DEFAULT_NODES) if method.rule == "gauss_hermite" else None


def exact_method(method: Method, runtime: Runtime) -> Method:
    if method.type == "quadrature":
        return Method(type="quadrature", rule=method.rule or "adaptive", nodes=_exact_nodes(method))
    if method.type != "monte_carlo" and not method.given:
        return ANALYTIC
    # Nothing is random here, but it may be in the bumped request that this method is sent with.
    sampler = Sampler.of(method)
    sampler.check(1, runtime.limits)
    return sampler.resolved(
        method.paths or DEFAULT_PATHS,
        sampler.named_reductions or {},
        estimator=None if method.estimator == "auto" else method.estimator,
        estimators={"price": "plain"} | (method.estimators or {}),
    )
