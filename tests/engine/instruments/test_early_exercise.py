"""Bermudans and autocallables."""

import math

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813

from tests.quantlib import KINDS, TODAY, process
from tests.smiles import HESTON, peer_market
from tests.support import (
    CALL,
    MARKET,
    THREE_ASSETS,
    assert_agree,
    assert_near,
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
    assert_near(found.price, peer.NPV(), precision=0.004 * peer.NPV(), slack=0.002 * peer.NPV())
    assert_near(
        found.greeks["delta"], peer.delta(), precision=0.002, slack=0.01 * abs(peer.delta())
    )
    assert_near(found.greeks["gamma"], peer.gamma(), precision=5e-4, slack=0.03 * abs(peer.gamma()))


def test_a_bermudan_under_heston_uses_the_variance():
    model = ql.HestonModel(ql.HestonProcess(*peer_market(), 0.05, 2, 0.08, 0.4, -0.6))
    peer = on_a_grid(ql.FdHestonVanillaEngine(model, 100, 200, 50), "put", 115)
    found = price(PUT | {"strike": 115}, HESTON, ["delta"])
    assert_near(found.price, peer.NPV(), precision=0.02, slack=0.002 * peer.NPV())
    assert_near(found.greeks["delta"], peer.delta(), precision=0.002, slack=0.006)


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
