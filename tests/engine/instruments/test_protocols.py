"""A product that a user adds gets right figures from the core alone, or a refusal."""

import math
from typing import Literal

import numpy as np
import pytest
from scipy import optimize, stats

import greeksmith
from greeksmith_engine.instruments.base import Instrument, Option
from greeksmith_engine.numerics.functions import stack
from greeksmith_engine.paths.regression_state import RegressionState
from greeksmith_engine.paths.smoothing import PRICES
from tests.support import CALL, MARKET, assert_near, price, problem_of, request

MODEL = MARKET | {"dividend_yield": 0}
PARTY = {"hazard_rate": 0.02, "recovery": 0.4}


class ForwardStart(Option):
    price_fields = ()
    type: Literal["forward_start"] = "forward_start"

    def timeline(self):
        return self.observing(np.array([0.5, self.expiry]))

    def payoff(self, paths, strike, smoothing):
        paid = smoothing.payoff(self.sign, paths.price(self.expiry), paths.price(0.5), scale=PRICES)
        return paths.discount(self.expiry) * paid


class ForwardStartWithState(ForwardStart):
    def regression_state(self, time, paths):
        now = paths.price(time).real
        return RegressionState([now - paths.price(min(time, 0.5)).real, now])

    def realised(self, paths):
        return self.plain_payoff(paths)


class Cliquet(Option):
    """Pays 100 times each quarter's return, where that is positive."""

    price_fields = ()
    type: Literal["cliquet"] = "cliquet"

    def timeline(self):
        return self.observing(np.linspace(0.25, 1, 4))

    def payoff(self, paths, strike, smoothing):
        prices = [paths.price(time) for time in np.linspace(0, 1, 5)]
        returns = stack([prices[k + 1] / prices[k] for k in range(4)])
        gains = smoothing.payoff(1, returns, 1.1, scale=paths.return_scale)
        return 100 * paths.discount(self.expiry) * gains.sum()


def holding(kind, instrument, **fields):
    body = kind.model_validate({"positions": [{"instrument": CALL}], "model": MODEL} | fields)
    position = body.positions[0].model_copy(update={"instrument": instrument})
    return body.model_copy(update={"positions": (position,)})


def test_an_instrument_without_its_core_cannot_be_made():
    with pytest.raises(TypeError, match="payoff"):
        Instrument(type="nothing")


def test_a_past_that_is_not_named_is_not_regressed():
    option = ForwardStart(option="call", expiry=1)
    exposure = holding(greeksmith.ExposureRequest, option, times=[0.9], counterparty=PARTY)
    var = holding(greeksmith.VarRequest, option, horizon=0.9, levels=[0.99])
    assert "earlier prices" in problem_of(greeksmith.exposure, exposure).detail
    assert "earlier prices" in problem_of(greeksmith.var, var).detail


def test_a_named_past_gives_the_true_pfe():
    """The value at 0.9 is S(0.5) times a call on the return since, and both are lognormal."""
    normals = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    growth = np.exp((0.03 - 0.25**2 / 2) * 0.4 + 0.25 * math.sqrt(0.4) * normals)
    deviation = 0.25 * math.sqrt(0.1)
    d1 = (np.log(growth) + 0.003) / deviation + deviation / 2
    call = growth * stats.norm.cdf(d1) - math.exp(-0.003) * stats.norm.cdf(d1 - deviation)
    struck = stats.lognorm(0.25 * math.sqrt(0.5), scale=100 * math.exp((0.03 - 0.25**2 / 2) / 2))
    truth = optimize.brentq(lambda x: struck.cdf(x / call).mean() - 0.975, 1, 200)
    option = ForwardStartWithState(option="call", expiry=1)
    body = holding(greeksmith.ExposureRequest, option, times=[0.9], counterparty=PARTY)
    assert_near(greeksmith.exposure(body).profile[0].pfe, truth, precision=0.2, slack=0.4)


def test_a_payoff_on_returns_is_smoothed_at_its_own_scale():
    quarter = price(CALL | {"strike": 110, "expiry": 0.25}, MODEL, ["volga"]).greeks["volga"].value
    body = greeksmith.PriceRequest.model_validate(
        request(CALL, MODEL, ["volga"], estimator="smoothed")
    )
    body = body.model_copy(update={"instrument": Cliquet(option="call", expiry=1)})
    truth = 4 * quarter * math.exp(-0.03 * 0.75)
    volga = greeksmith.price(body).greeks["volga"]
    assert_near(volga, truth, precision=0.03 * truth, slack=0.05 * truth)
