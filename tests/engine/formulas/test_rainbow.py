"""Stulz's formula against QuantLib, bumps of itself, and its one-asset limits."""

import itertools

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from hypothesis import given, settings
from hypothesis import strategies as st

from greeksmith_engine.numerics.adjoint import Var, lift, sweep
from greeksmith_engine.numerics.bivariate import bivariate_cdf
from tests.quantlib import process
from tests.support import MARKET, THREE_ASSETS, option, price, problem_of, values, warnings_of

PAIR = THREE_ASSETS | {
    "spots": [100, 95],
    "volatilities": [0.3, 0.2],
    "dividend_yields": [0.01, 0.025],
    "correlation": 0.4,
}
RAINBOWS = [
    option("rainbow", option=kind, of=of)
    for kind, of in itertools.product(["call", "put"], ["best", "worst"])
]


def exact(trade, model=PAIR, greeks=()):
    return values(price(trade, model, greeks, type="analytic"))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.floats(-6, 6), st.floats(-6, 6), st.floats(-0.999, 0.999))
def test_the_bivariate_normal(x, y, rho):
    def peer(x, y, rho):
        return ql.BivariateCumulativeNormalDistribution(rho)(x, y)

    point = np.array([x, y, rho])
    inputs = [Var(np.array([number]), tracked=True) for number in point]
    value = bivariate_cdf(*inputs)
    assert value.value[0] == pytest.approx(peer(*point), abs=1e-13)
    adjoints = sweep(value, np.ones(1), 1)
    for unit, argument in zip(np.eye(3), inputs, strict=True):
        slope = (peer(*(point + 1e-6 * unit)) - peer(*(point - 1e-6 * unit))) / 2e-6
        stepped = bivariate_cdf(*map(lift, (point + 1e-20j * unit)[:, None])).value.imag * 1e20
        assert [adjoints[argument][0], stepped[0]] == pytest.approx([slope] * 2, abs=1e-6)


@pytest.mark.parametrize("trade", RAINBOWS)
def test_against_quantlib(trade):
    for strike, rho in itertools.product([60, 100, 150], [-0.9, 0, 0.4, 0.99]):
        side = ql.MaxBasketPayoff if trade["of"] == "best" else ql.MinBasketPayoff
        kind = ql.Option.Call if trade["option"] == "call" else ql.Option.Put
        first, second = process(100, 0.3, 0.03, 0.01), process(95, 0.2, 0.03, 0.025)
        expiry = ql.EuropeanExercise(first.riskFreeRate().referenceDate() + 730)
        peer = ql.BasketOption(side(ql.PlainVanillaPayoff(kind, strike)), expiry)
        peer.setPricingEngine(ql.StulzEngine(first, second, rho))
        terms = {
            "strike": strike,
            "expiry": first.riskFreeRate().timeFromReference(expiry.lastDate()),
        }
        ours = exact(trade | terms, PAIR | {"correlation": rho})
        assert ours["price"] == pytest.approx(peer.NPV(), abs=1e-9)


@pytest.mark.parametrize("trade", RAINBOWS)
@pytest.mark.parametrize(("rho", "strike"), [(0.4, 100), (1, 90), (-1, 100), (-0.3, 0)])
def test_greeks_against_bumps(trade, rho, strike):
    trade, model = trade | {"strike": strike}, PAIR | {"correlation": rho}
    ours = exact(trade, model, ["all", "vanna", "volga", "dual_delta"])

    def slopes(field, step):
        up, down = (
            exact(trade, model | {field: np.add(model[field], h).tolist()}, ["delta", "vega"])
            for h in (np.array(step), -np.array(step))
        )
        return {key: (up[key] - down[key]) / (2 * np.sum(step)) for key in up}

    by_spot, by_volatility = slopes("spots", [1e-4, 0]), slopes("volatilities", [0, 1e-6])
    inward = -1e-7 * np.sign(rho)
    moved = {
        "theta": (exact(trade | {"expiry": 1 - 1e-7}, model), 1e-7),
        "dual_delta": (exact(trade | {"strike": strike + 1e-5}, model), 1e-5),
        "d_correlation": (exact(trade, model | {"correlation": rho + inward}), inward),
    }
    bumped = {key: (new["price"] - ours["price"]) / h for key, (new, h) in moved.items()} | {
        "delta[0]": by_spot["price"],
        "gamma[0,0]": by_spot["delta[0]"],
        "gamma[0,1]": by_spot["delta[1]"],
        "vega[1]": by_volatility["price"],
        "vanna[0,1]": by_volatility["delta[0]"],
        "volga[0,1]": by_volatility["vega[0]"],
        "volga[1,1]": by_volatility["vega[1]"],
        "rho": slopes("rate", 1e-6)["price"],
    }
    assert {key: ours[key] for key in bumped} == pytest.approx(bumped, rel=2e-5, abs=2e-6)


@pytest.mark.parametrize("volatilities", [[0.3, 0.2], [0.3, 0.3], [0.3, 0]])
@pytest.mark.parametrize("rho", [-1, 1])
def test_one_source_of_randomness_against_a_sum_over_it(volatilities, rho):
    curve = {"times": [0.5, 1], "values": [0.01, 0.03]}
    model = PAIR | {"volatilities": volatilities, "correlation": rho, "rate": curve}
    z, sigma = np.linspace(-9, 9, 100_001)[:, None], np.array(volatilities)
    forwards = np.array([100, 95]) * np.exp([0.02, 0.005])
    prices = forwards * np.exp(sigma * z * [1, rho] - sigma**2 / 2)
    for trade in RAINBOWS:
        chosen = prices.max(1) if trade["of"] == "best" else prices.min(1)
        paid = np.maximum((chosen - 100) * (1 if trade["option"] == "call" else -1), 0)
        truth = np.exp(-0.03) * np.average(paid, weights=np.exp(-(z[:, 0] ** 2) / 2))
        assert exact(trade, model)["price"] == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize("trade", RAINBOWS)
def test_twin_assets_are_a_european_without_a_gamma(trade):
    twins = {"spots": [100] * 2, "volatilities": [0.25] * 2, "dividend_yields": [0.01] * 2}
    result = price(trade, PAIR | twins | {"correlation": 1}, type="analytic")
    ours, truth = values(result), values(price(option("european", option=trade["option"]), MARKET))
    assert warnings_of(result) == ["greek_undefined"]
    assert [ours["price"], ours["theta"], 2 * ours["delta[1]"], 2 * ours["vega[0]"]] == (
        pytest.approx([truth[key] for key in ("price", "theta", "delta", "vega")])
    )


def test_auto_simulates_and_three_assets_have_no_formula():
    assert price(RAINBOWS[0], PAIR, []).run.paths > 0
    assert "two assets" in problem_of(exact, RAINBOWS[0], THREE_ASSETS).detail


def test_a_later_payment_is_discounted():
    later = exact(RAINBOWS[0] | {"payment": 2})["price"]
    assert later == pytest.approx(exact(RAINBOWS[0])["price"] * np.exp(-0.03))
