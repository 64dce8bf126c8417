"""The warnings that a valuation can give."""

from collections.abc import Iterator

import numpy as np

from engine.estimators.greeks import PRICE
from engine.numerics.compiler import Array
from engine.pricing.leg import Leg, Means
from engine.pricing.tolerance import Judge
from engine.schema.spec import Notice, listed
from engine.statistics.intervals import intervals

_NOTABLE_DRIFT = 1e-3
_WILD_VARIANCE = 6.0  # of the log price; beyond it the mean lies in paths that few runs draw

NO_HITS = Notice(
    code="no_hits",
    message="No path reached the part of the payoff that matters, so a standard error of 0 does "
    "not mean an exact figure. Use importance sampling, or leave the method to auto.",
)


def unreliable(keys: list[str]) -> Notice:
    return Notice(
        code="interval_unreliable",
        message=f"A few paths carry {listed(keys)}, so the error may be larger than the interval "
        "says. Use more paths, importance sampling or the estimator auto.",
    )


def undefined(keys: list[str]) -> Notice:
    message = f"Left out, because it does not exist at these parameters: {listed(keys)}."
    return Notice(code="greek_undefined", message=message)


def tolerance_not_met(wide: dict[str, float], paths: int) -> Notice:
    return Notice(
        code="tolerance_not_met",
        message=f"At the cap of {paths:,} paths the interval is still too wide for "
        f"{listed(list(wide))}, by up to {max(wide.values()):.3g} times.",
    )


def of_tolerance(judge: Judge, paths: int) -> Iterator[Notice]:
    if judge.too_wide:
        yield tolerance_not_met(judge.too_wide, paths)
    if biased := judge.too_biased:
        yield Notice(
            code="bias_above_tolerance",
            message=f"The step bias of {listed(list(biased))} is up to "
            f"{max(biased.values()):.3g} times the tolerance. Ask for more steps.",
        )


def of_leg(leg: Leg, means: Means, shares: Array) -> Iterator[Notice]:
    valuation, prices = leg.valuation, means.figures[0]
    if np.ptp(prices) <= 1e-14 * abs(prices[0]):
        if not (leg.assignment[PRICE].conditioned and prices[0]):
            yield NO_HITS
    elif not valuation.instrument.is_bounded():
        model, horizon = valuation.model, valuation.horizon
        variance = (model.spread(horizon) / (model.spot_prices() - model.lowest_price())).max() ** 2
        if reason := model.heavy_tail(horizon):
            message = f"{reason}, so this payoff may have none, and its interval is not reliable."
            yield Notice(code="infinite_variance", message=message)
        elif valuation.dynamics.has_law and variance > _WILD_VARIANCE:
            yield unreliable([PRICE.key])
    if means.drift is not None:
        drift = intervals(means.drift[None], shares, 0.999)
        if abs(drift.values[0]) - drift.half_widths[0] > _NOTABLE_DRIFT:
            yield Notice(
                code="forward_drift",
                message=f"The simulated mean of the forward is off by {drift.values[0]:+.2%}, so "
                "this scheme is a poor approximation here. Use the default scheme.",
            )
