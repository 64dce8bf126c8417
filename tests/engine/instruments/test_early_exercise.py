"""Bermudans and autocallables."""

import math

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from scipy.optimize import brentq

from tests.quantlib import KINDS, TODAY, process
from tests.smiles import HESTON, peer_market
from tests.support import (
    CALL,
    MARKET,
    THREE_ASSETS,
    assert_agree,
    assert_near,
    figures,
    option,
    price,
    problem_of,
    values,
)

PUT = option("bermudan", option="put", exercises=5)
NOTE = {
    "type": "autocallable",
    "notional": 100,
    "initial_levels": [100],
    "expiry": 2,
    "observations": 4,
    "autocall_level": 1,
    "coupon": 0.05,
    "protection_level": 0.7,
}


def assert_holds(estimate, truth, within, floor=0.0):
    """The truth is within the bound and four standard errors, and the interval is narrow."""
    assert abs(estimate.value - truth) <= estimate.bias_bound + 4 * estimate.std_error
    assert estimate.ci_high - estimate.value <= within * abs(truth) + floor


def on_a_grid(engine, kind, strike):
    dates = ql.BermudanExercise([TODAY + 73 * n for n in range(1, 6)])
    peer = ql.VanillaOption(ql.PlainVanillaPayoff(KINDS[kind], strike), dates)
    peer.setPricingEngine(engine)
    return peer


@pytest.mark.parametrize(
    ("kind", "strike", "market"),
    [
        ("put", 110, {"rate": 0.08}),
        ("call", 95, {"dividend_yield": 0.12}),
        ("call", 90, {"rate": -0.05, "dividend_yield": 0}),
        ("put", 130, {"rate": -0.02, "dividend_yield": -0.06, "volatility": 0.1}),
        ("put", 45, {}),
    ],
)
def test_a_bermudan_against_a_grid(kind, strike, market):
    peer = on_a_grid(ql.FdBlackScholesVanillaEngine(process(**market), 1000, 1000, 2), kind, strike)
    found = price(PUT | {"option": kind, "strike": strike}, MARKET | market, ["delta", "gamma"])
    assert found.price.bias == ["regression"]
    assert_holds(found.price, peer.NPV(), within=0.015)
    assert_holds(found.greeks["delta"], peer.delta(), within=0.02)
    assert_holds(found.greeks["gamma"], peer.gamma(), within=0.1, floor=5e-5)


def test_a_bermudan_under_heston_uses_the_variance():
    model = ql.HestonModel(ql.HestonProcess(*peer_market(), 0.05, 2, 0.08, 0.4, -0.6))
    peer = on_a_grid(ql.FdHestonVanillaEngine(model, 100, 200, 50), "put", 115)
    found = price(PUT | {"strike": 115}, HESTON, ["delta"])
    assert_holds(found.price, peer.NPV(), within=0.005)
    assert_holds(found.greeks["delta"], peer.delta(), within=0.015)


# The true values come from backward induction, on a grid or on the exact density.
KNOWN = {
    "heston": (
        PUT | {"exercises": 50},
        {"type": "heston", "spot": 100, "rate": 0.04, "variance": 0.04, "mean_reversion": 1.5}
        | {"long_run_variance": 0.05, "vol_of_vol": 0.6, "correlation": -0.7},
        {"price": (6.1372, 0.02), "delta": (-0.30763, 0.035), "rho": (-23.132, 0.04)},
    ),
    "merton": (
        PUT | {"expiry": 2, "exercises": 24},
        {"type": "merton", "spot": 100, "rate": 0.06, "volatility": 0.15, "jump_intensity": 0.8}
        | {"jump_mean": -0.15, "jump_volatility": 0.2},
        {"price": (10.45145, 0.015), "delta": (-0.33177, 0.03)},
    ),
    "black_scholes": (
        PUT | {"strike": 112, "expiry": 2, "exercises": 10},
        MARKET | {"rate": 0.06, "dividend_yield": 0},
        {"price": (16.20894, 0.005), "delta": (-0.552258, 0.01), "gamma": (0.0176807, 0.05)},
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_intervals_hold_the_value_under_best_exercise(name):
    put, model, truths = KNOWN[name]
    found = figures(price(put, model, list(truths)[1:]))
    for key, (truth, within) in truths.items():
        assert_holds(found[key], truth, within)


@pytest.mark.slow
def test_the_bound_covers_a_policy_that_many_paths_expose():
    put, model, truths = KNOWN["black_scholes"]
    runs = [figures(price(put, model, ["delta", "gamma"], paths=2**20, seed=n)) for n in range(20)]
    held = [run[k].ci_low < truths[k][0] < run[k].ci_high for run in runs for k in truths]
    assert np.mean(held) >= 0.9


def test_the_bound_is_repeated_and_can_be_turned_off():
    found = price(PUT, greeks=["delta", "volga"], paths=4096)
    again = price(PUT, greeks=["delta", "volga"], **found.method.model_dump(exclude_none=True))
    assert figures(again) == figures(found)
    unbounded = price(PUT, greeks=["delta"], paths=4096, estimate_bias=False)
    assert unbounded.price.bias_bound is None
    assert unbounded.price.value == found.price.value


def test_a_doubtful_decision_today_is_bounded_on_both_sides():
    later, today = [0.2, 0.4, 0.6, 0.8, 1], [0, 0.2, 0.4, 0.6, 0.8, 1]
    market = {"rate": 0.08}
    engine = ql.FdBlackScholesVanillaEngine(process(**market), 400, 400, 2)
    strike = brentq(lambda k: on_a_grid(engine, "put", k).NPV() - (k - 100), 105, 150, xtol=1e-4)
    held, found = (
        price(PUT | {"strike": strike, "exercises": dates}, MARKET | market, ["delta"])
        for dates in (later, today)
    )
    delta, if_held = found.greeks["delta"], on_a_grid(engine, "put", strike).delta()
    assert delta.ci_low < -1 < if_held < delta.ci_high
    assert held.greeks["delta"].ci_low > -1
    assert_holds(found.price, strike - 100, within=0.005)


def test_exercise_today_one_date_and_no_volatility():
    today = price(PUT | {"strike": 200, "exercises": [0, 0.5, 1]}, greeks=["delta", "gamma"])
    assert values(today) == {"price": 100, "delta": -1, "gamma": 0}
    assert today.method.type == "monte_carlo"
    assert values(price(PUT | {"exercises": 1})) == pytest.approx(
        values(price(CALL | {"option": "put"})), rel=1e-13
    )
    sure = price(PUT | {"strike": 120}, MARKET | {"volatility": 0}).price.value
    assert sure == pytest.approx(120 * math.exp(-0.03 * 0.2) - 100 * math.exp(-0.01 * 0.2))


def test_volga_refits_the_rule():
    assert problem_of(price, PUT, greeks=["volga"], estimator="mixed").alternatives == [
        "finite_difference"
    ]


@pytest.mark.parametrize("assets", [1, 3])
def test_an_autocallable_against_a_plain_simulation(assets):
    spots, volatilities = (
        np.array(THREE_ASSETS[name][:assets]) for name in ("spots", "volatilities")
    )
    matrix = np.array(THREE_ASSETS["correlation"])[:assets, :assets]
    model = THREE_ASSETS | {
        "spots": spots,
        "volatilities": volatilities,
        "correlation": matrix.tolist(),
    }
    shocks = np.random.default_rng(0).multivariate_normal(np.zeros(assets), matrix, (4, 400_000))
    steps = (0.03 - volatilities**2 / 2) * 0.5 + volatilities * 0.5**0.5 * shocks
    worst = (spots / 100 * np.exp(steps.cumsum(0))).min(2)
    paid = math.exp(-0.06) * np.where(worst[-1] >= 0.7, 1, worst[-1])
    for k in (4, 3, 2, 1):
        paid = np.where(worst[k - 1] >= 1, (1 + 0.05 * k) * math.exp(-0.015 * k), paid)

    note = NOTE | {"initial_levels": [100] * assets}
    greeks = ["delta", "vega", "theta"]
    found = price(note, model, greeks)
    assert found.greeks["delta[0]"].estimator == "conditional"
    assert_near(
        found.price, 100 * paid.mean(), precision=0.02, slack=500 * paid.std() / len(paid) ** 0.5
    )
    assert_agree(
        price(note, model, greeks, estimator="combined", paths=2**17),
        found,
        relative=0.15,
        floor=0.2,
    )


def test_an_autocallable_that_is_called_today():
    assert price(NOTE | {"observations": [0, 2]}).price.value == 105
    assert (
        problem_of(price, NOTE | {"observations": [1]}).errors[0].field == "instrument.observations"
    )
