"""Heston fitted to made-up index volatilities beside QuantLib, and SABR finished on paths."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import QuantLib as ql  # noqa: N813

from benchmarks.harness import Finding, fastest
from greeksmith_engine.execution.runtime import Runtime
from greeksmith_service.core.operations import CALIBRATE, PORTFOLIO

_SPOT, _RATE = 4500.0, 0.035
_START = {
    "variance": 0.1,
    "mean_reversion": 1.0,
    "long_run_variance": 0.1,
    "vol_of_vol": 0.5,
    "correlation": -0.5,
}
_Quotes = Sequence[tuple[int, float, float]]
"""Days, strike and volatility."""


def smile(days: Sequence[int], strikes_at: Any) -> _Quotes:
    """A skew that flattens with time, of Gatheral and Jacquier's SSVI form, with some noise."""
    noise, quotes = np.random.default_rng(0), []
    for day in days:
        years = day / 365
        total = (0.26 + 0.1 * np.exp(-4 * years)) ** 2 * years
        for strike in strikes_at(years):
            x = np.log(strike / _SPOT) / np.sqrt(total) - _RATE * years / np.sqrt(total)
            variance = total / 2 * (1 - 0.55 * x + np.sqrt((x - 0.55) ** 2 + 1 - 0.55**2))
            volatility = np.sqrt(variance / years) + 0.002 * noise.normal()
            quotes.append((day, float(strike), float(volatility)))
    return quotes


GRID = smile([14, 42, 77, 168, 259, 343, 525, 700], lambda _: np.linspace(3400, 5600, 13))
CHAIN = smile(
    [*range(4, 61, 4), 75, 91, 120, 150, 182, 273, 365, 456, 548, 730],
    lambda years: _SPOT * np.exp(0.3 * np.sqrt(years) * np.linspace(-4, 2, 31)),
)


def request_for(quotes: _Quotes, model: dict[str, Any], parameters: list[str]) -> dict[str, Any]:
    options = [
        {
            "instrument": {
                "type": "european",
                "option": "call" if strike > _SPOT else "put",
                "strike": strike,
                "expiry": days / 365,
            },
            "implied_volatility": volatility,
        }
        for days, strike, volatility in quotes
    ]
    fields = {"model": model, "parameters": parameters, "objective": "implied_volatility"}
    return fields | {"quotes": options}


def quantlib_fit(quotes: _Quotes, start: dict[str, float], *, fit: bool = True) -> float:
    """The RMSE in volatility, with the settings of QuantLib's own test on the DAX."""
    today = ql.Settings.instance().evaluationDate = ql.Date(4, 1, 2027)
    rates, yields = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))
        for rate in (_RATE, 0.0)
    )
    spot = ql.QuoteHandle(ql.SimpleQuote(_SPOT))
    model = ql.HestonModel(ql.HestonProcess(rates, yields, spot, *start.values()))
    engine = ql.AnalyticHestonEngine(model, 64) if fit else ql.AnalyticHestonEngine(model, 1e-12, 10**6)
    helpers = []
    for days, strike, volatility in quotes:
        helper = ql.HestonModelHelper(
            ql.Period(days, ql.Days),
            ql.NullCalendar(),
            _SPOT,
            strike,
            ql.QuoteHandle(ql.SimpleQuote(volatility)),
            rates,
            yields,
            ql.BlackCalibrationHelper.ImpliedVolError,
        )
        helper.setPricingEngine(engine)
        helpers.append(helper)
    if fit:
        ends = ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8)
        model.calibrate(helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ends)
        start.update(zip(_START, (model.v0(), model.kappa(), model.theta(), model.sigma(), model.rho()), strict=True))
    return float(np.sqrt(np.mean([helper.calibrationError() ** 2 for helper in helpers])))


def _heston(quotes: _Quotes, runtime: Runtime) -> Iterator[Finding]:
    model = {"type": "heston", "spot": _SPOT, "rate": _RATE} | _START
    request, fitted = request_for(quotes, model, list(_START)), dict(_START)
    result = CALIBRATE.run(request, runtime)
    ours, theirs = fastest(
        lambda: CALIBRATE.run(request, runtime),
        lambda: quantlib_fit(quotes, dict(_START)),
        repeats=15 if len(quotes) < 200 else 3,
    )
    name = f"Heston fitted to {len(quotes)} volatilities, against QuantLib"
    yield Finding(name, theirs / ours, "×", f"{1e3 * ours:.0f} ms, {1e3 * theirs:.0f} ms", at_least=3)
    quantlib_fit(quotes, fitted)
    errors = [
        round(quantlib_fit(quotes, {name: found[name] for name in _START}, fit=False), 8)
        for found in (dict(result.model), fitted)
    ]
    detail = f"{errors[0]:.6%}, {errors[1]:.6%}"
    yield Finding("Its RMSE over QuantLib's", errors[0] / errors[1], "×", detail, at_most=1)


def run() -> Iterator[Finding]:
    runtime = Runtime.local(1)
    yield from _heston(GRID, runtime)
    yield from _heston(CHAIN, runtime)

    start = {"alpha": 0.2, "vol_of_vol": 0.5, "correlation": -0.2}
    model = {"type": "sabr", "forward": _SPOT * np.exp(_RATE * 168 / 365), "beta": 1, "rate": _RATE}
    request = request_for([q for q in GRID if q[0] == 168], model | start, list(start))
    result = CALIBRATE.run(request, runtime)
    once = {"model": result.model, "greeks": [f"d_{name}" for name in start]}
    once["positions"] = [{"instrument": quote["instrument"]} for quote in request["quotes"]]
    fit, valuation = fastest(
        lambda: CALIBRATE.run(request, runtime), lambda: PORTFOLIO.run(once, runtime), repeats=2
    )
    name = "SABR fitted on paths to 13 volatilities, over one valuation with its slopes"
    yield Finding(name, fit / valuation, "×", f"{fit:.2f} s, {valuation:.2f} s", at_most=4)
