"""VaR and exposure under smiles and named assets."""

import pytest
from scipy.stats import norm

import greeksmith
from tests.support import ASIAN, CALL, KNOCK_OUT, MARKET, assert_near, option, price
from tests.surfaces import HESTON, OTHER, PAIR, STILL_HESTON, displaced, flat, joined

HORIZON = 0.04


def var(positions, model):
    request = {"positions": positions, "model": model, "horizon": HORIZON, "levels": [0.99]}
    return greeksmith.var(request | {"method": {"paths": 8192}}).var[0]


def test_var_holds_the_local_volatility_as_the_spot_moves():
    """Behind the quotes is a shifted Black-Scholes, whose price is then the true later value."""
    shifted = MARKET | {"spot": 160, "volatility": 0.15, "rate": 0.02, "dividend_yield": 0.02}
    fallen = shifted | {"spot": 160 - 0.15 * 160 * HORIZON**0.5 * norm.ppf(0.99)}
    call = CALL | {"strike": 160}
    truth = (
        price(call, shifted).price.value - price(call | {"expiry": 1 - HORIZON}, fallen).price.value
    )
    assert var([{"instrument": CALL}], displaced()).value == pytest.approx(truth, rel=5e-3)


@pytest.mark.parametrize(
    ("position", "model", "lognormal"),
    [
        ({"instrument": ASIAN}, flat(MARKET), MARKET),
        (
            {"instrument": option("lookback", monitoring="continuous")},
            flat(MARKET),
            MARKET,
        ),
        ({"instrument": option("spread", strike=5)}, joined(MARKET, OTHER), PAIR),
        ({"instrument": option("spread", strike=5)}, joined(flat(MARKET), STILL_HESTON), PAIR),
        ({"instrument": CALL, "asset": 1}, joined(MARKET, STILL_HESTON), PAIR),
    ],
)
def test_var_under_a_flat_smile_is_that_of_black_scholes(position, model, lognormal):
    found, truth = (var([position], market) for market in (model, lognormal))
    slack = found.bias_bound + (truth.bias_bound or 0) if found.bias else 0
    assert slack < 0.1 * truth.value
    assert_near(found, truth, precision=0.01 * truth.value, slack=slack)


@pytest.mark.parametrize(
    ("position", "model"),
    [
        ({"instrument": CALL}, displaced()),
        ({"instrument": KNOCK_OUT, "asset": "B"}, joined(MARKET, HESTON)),
        (
            {"instrument": option("spread", strike=5), "assets": ["C", "A"]},
            joined(HESTON, OTHER, displaced()),
        ),
        (
            {"instrument": CALL, "asset": "B"},
            joined(MARKET, flat(OTHER), quanto={"fx_volatility": 0.2, "correlation": 0.6}),
        ),
    ],
)
def test_discounted_exposure_of_a_bought_option_is_its_price(position, model):
    request = {"positions": [position], "model": model}
    truth = greeksmith.portfolio(request | {"greeks": [], "method": {"type": "best"}}).price
    (row,) = greeksmith.exposure(
        request
        | {
            "times": [0.6],
            "counterparty": {"hazard_rate": 0.02, "recovery": 0.4},
            "method": {"paths": 8192},
        }
    ).profile
    slack = row.discounted_epe.bias_bound or 0
    assert slack < 0.1 * truth.value
    assert_near(row.discounted_epe, truth, precision=0.02 * truth.value, slack=slack)
