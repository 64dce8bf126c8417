"""The smile models that the tests share, and QuantLib's like market."""

import QuantLib as ql  # noqa: N813

from tests.support import (
    price,
)

EQUITY = {"spot": 100, "rate": 0.03, "dividend_yield": 0.01}
HESTON = EQUITY | {
    "type": "heston",
    "variance": 0.05,
    "mean_reversion": 2,
    "long_run_variance": 0.08,
    "vol_of_vol": 0.4,
    "correlation": -0.6,
}
WILD_HESTON = HESTON | {
    "variance": 0.04,
    "mean_reversion": 0.5,
    "long_run_variance": 0.04,
    "vol_of_vol": 1,
    "correlation": -0.9,
}
SABR = {
    "type": "sabr",
    "forward": 100,
    "alpha": 0.6,
    "beta": 0.8,
    "vol_of_vol": 0.5,
    "correlation": -0.3,
    "rate": 0.03,
}
NIG = EQUITY | {"type": "nig", "alpha": 12, "beta": -5, "delta": 0.4}
MERTON = EQUITY | {
    "type": "merton",
    "volatility": 0.18,
    "jump_intensity": 0.8,
    "jump_mean": -0.12,
    "jump_volatility": 0.15,
}
ROOT = {
    "type": "square_root",
    "spot": 0.05,
    "mean_reversion": 0.8,
    "long_run_mean": 0.04,
    "volatility": 0.2,
    "rate": 0.02,
}
SURFACE = {
    "times": [0.1, 0.7],
    "spots": [70, 95, 110, 140],
    "values": [[0.4, 0.25, 0.2, 0.22], [0.33, 0.26, 0.23, 0.2]],
}
LOCAL = EQUITY | {"type": "local_volatility", "surface": SURFACE}
TODAY = ql.Date(4, 1, 2027)


def exact(instrument, model, greeks=("all",)):
    return price(instrument, model, greeks, type="analytic")


def peer_market():
    ql.Settings.instance().evaluationDate = TODAY
    rate, dividends = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, x, ql.Actual365Fixed()))
        for x in (0.03, 0.01)
    )
    return rate, dividends, ql.QuoteHandle(ql.SimpleQuote(100))


def peer_price(engine, strike=100, days=365):
    call = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(TODAY + days)
    )
    call.setPricingEngine(engine)
    return call.NPV()
