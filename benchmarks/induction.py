"""Trades with a few dates under Black–Scholes, by backward quadrature: a reference for grids.

Each date's value is integrated by Gauss-Legendre panels that end at its kinks and jumps, so the
result is exact to about ten digits. It shares no code with the engine.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq

Function = Callable[[Any], Any]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def _price(trade: dict[str, Any], model: dict[str, Any]) -> Function:
    """Return today's value as a function of the log spot."""
    rate, sigma, expiry = model["rate"], model["volatility"], trade["expiry"]
    growth = rate - model["dividend_yield"] - sigma**2 / 2
    count = trade.get("exercises") or trade.get("monitoring") or trade.get("observations") or 1
    drops = {entry["time"]: entry["amount"] for entry in model.get("dividends", ())}
    dates = sorted({*drops, *(expiry * (k + 1) / count for k in range(count))})
    centre, reach = (
        math.log(model["spot"]),
        9 * sigma * expiry**0.5 + (abs(growth) + sigma**2) * expiry,
    )
    later: Function | None = None
    for k in reversed(range(len(dates))):
        span = dates[k] - (dates[k - 1] if k else 0.0)
        deviation = sigma * math.sqrt(min(np.diff([0, *dates])))
        value, levels = _event(
            trade, k, later, drops.get(dates[k]), (centre - reach, centre + reach)
        )
        cuts = np.linspace(
            centre - reach - 2 * bool(drops),
            centre + reach,
            int(reach / deviation * (8 if drops else 1.3)) + 2,
        )
        cuts = np.union1d(cuts, [x for x in levels if cuts[0] < x < cuts[-1]])
        points = (cuts[:-1, None] + np.diff(cuts)[:, None] * (_NODES + 1) / 2).ravel()
        masses = (
            value(points) * (np.diff(cuts)[:, None] * _WEIGHTS / 2).ravel() * math.exp(-rate * span)
        )

        def later(x: Any, points: Any = points, masses: Any = masses, span: float = span) -> Any:
            z = (points - np.asarray(x)[..., None] - growth * span) / (sigma * span**0.5)
            return np.exp(-z * z / 2) @ masses / (sigma * math.sqrt(2 * math.pi * span))

    assert later is not None
    return later


def _event(
    trade: dict[str, Any],
    k: int,
    later: Function | None,
    drop: float | None,
    ends: tuple[float, float],
) -> tuple[Function, list[float]]:
    """Return the value just before date k by the log price, and where it is not smooth."""
    if drop is not None and later is not None:
        return lambda x: later(np.log(np.maximum(np.exp(x) - drop, 1e-9))), [math.log(drop)]
    if trade["type"] == "autocallable":
        initial = trade["initial_levels"][0]
        call, floor = (
            math.log(initial * trade[name]) for name in ("autocall_level", "protection_level")
        )
        rest = later or (lambda x: np.where(x >= floor, 1, np.exp(x) / initial) * trade["notional"])
        paid = trade["notional"] * (1 + (k + 1) * trade["coupon"])
        return lambda x: np.where(x >= call, paid, rest(x)), [call, floor]
    sign, strike = 1 if trade["option"] == "call" else -1, math.log(trade["strike"])

    def payoff(x: Any) -> Any:
        return np.maximum(sign * (np.exp(x) - trade["strike"]), 0)

    if trade["type"] == "barrier":
        level, side = math.log(trade["barrier"]), 1 if trade["direction"] == "down" else -1
        return lambda x: (later or payoff)(x) * (side * (x - level) > 0), [level, strike]
    if later is None:
        return payoff, [strike]
    scan = np.linspace(*ends, 200)
    gains = (payoff(scan) - later(scan)) * (payoff(scan) > 0) - (payoff(scan) <= 0)
    roots = [
        brentq(lambda x: payoff(x) - later(x) - 1e-300, scan[n], scan[n + 1], xtol=1e-13)
        for n in np.flatnonzero(np.diff(gains > 0))
    ]
    return lambda x: np.maximum(payoff(x), later(x)), roots


def by_induction(trade: dict[str, Any], model: dict[str, Any]) -> dict[str, float]:
    """Return the price and five Greeks of a Bermudan, a knock-out on dates, an autocallable, or a
    European call with cash dividends."""
    spot, value = model["spot"], _price(trade, model)
    x, h = math.log(spot), 0.01 * model["volatility"] * (trade["expiry"] / 12) ** 0.5
    near = value(x + h * np.arange(-2, 3))
    slope, bend = near @ [1, -8, 0, 8, -1] / (12 * h), near @ [-1, 16, -30, 16, -1] / (12 * h * h)
    figures = {"price": near[2], "delta": slope / spot, "gamma": (bend - slope) / spot**2}
    carry = model["rate"] - model["dividend_yield"]
    figures["theta"] = (
        model["rate"] * near[2] - carry * slope - model["volatility"] ** 2 * (bend - slope) / 2
    )
    for key, field in (("vega", "volatility"), ("rho", "rate")):
        up, down = (_price(trade, model | {field: model[field] + s})(x) for s in (1e-5, -1e-5))
        figures[key] = (up - down) / 2e-5
    return {key: float(figure) for key, figure in figures.items()}
