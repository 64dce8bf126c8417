import mpmath
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import greeksmith
from tests.smiles import HESTON, NIG
from tests.support import ASIAN, CALL, CURVES, MARKET, PLAIN, price, problem_of, warnings_of


@given(st.floats(-8, 8), st.floats(-4, 1.5), st.floats(0.01, 2))
def test_implied_volatility_is_near_machine_precision(reach, log_expiry, volatility):
    with mpmath.workdps(50):
        expiry = 10**log_expiry
        deviation = volatility * mpmath.sqrt(expiry)
        assume(deviation < 4)
        strike, sign = float(100 * mpmath.exp(reach * deviation)), 1 if reach > 0 else -1
        d = mpmath.log(100 / mpmath.mpf(strike)) / deviation + deviation / 2
        value = sign * (100 * mpmath.ncdf(sign * d) - strike * mpmath.ncdf(sign * (d - deviation)))
    quote = {
        "option": "call" if sign > 0 else "put",
        "strike": strike,
        "expiry": expiry,
        "price": float(value),
    }
    (found,) = greeksmith.implied_volatility({"spot": 100, "rate": 0, "quotes": [quote]}).results
    assert found.volatility == pytest.approx(volatility, rel=2e-12)


def test_one_bad_quote_spoils_no_other():
    good = {"option": "put", "strike": 130, "expiry": 1}
    good["price"] = price(CALL | good, CURVES | {"volatility": 0.3}).price.value
    quotes = [
        good | {"price": 5},
        good,
        good | {"price": 131},
        good | {"option": "x"},
        good | {"expiry": 0},
    ]
    market = {"spot": 100, "rate": CURVES["rate"], "dividend_yield": 0.01}
    results = greeksmith.implied_volatility(market | {"quotes": quotes}).results
    assert results[1].volatility == pytest.approx(0.3, rel=1e-12)
    assert "lower bound" in results[0].problem.detail
    assert "upper bound" in results[2].problem.detail
    assert [one.problem.errors[0].field for one in results[3:]] == ["option", "expiry"]


def quotes_of(model, instruments):
    return [{"instrument": one, "price": price(one, model, []).price.value} for one in instruments]


SMILE = [
    CALL | {"strike": strike, "expiry": expiry}
    for strike in (85, 100, 120)
    for expiry in (0.25, 1.5)
]


@pytest.mark.parametrize(
    ("model", "start"),
    [
        (HESTON, {"variance": 0.2, "vol_of_vol": 0, "correlation": 0.5}),
        (NIG, {"alpha": 3, "beta": 1.5, "delta": 0.1}),
        (CURVES, {"volatility": {"times": [0.25, 0.8, 2], "values": [0.2, 0.26, 0.5]}}),
    ],
)
def test_a_fit_by_formula_recovers_the_model(model, start):
    names = ["volatility[0]", "volatility[2]"] if "volatility" in start else list(start)
    fit = greeksmith.calibrate(
        {"model": model | start, "parameters": names, "quotes": quotes_of(model, SMILE)}
    )
    assert (fit.converged, fit.warnings) == (True, [])
    assert fit.rmse < 1e-7
    assert price(CALL, fit.model).price.value == pytest.approx(price(CALL, model).price.value)


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", ["gauss_newton", "kernel_descent"])
def test_a_fit_by_simulation_has_honest_errors(optimizer):
    quotes = quotes_of(MARKET, [ASIAN, ASIAN | {"strike": 115}])
    request = {
        "model": MARKET | {"volatility": 0.4},
        "parameters": ["volatility"],
        "quotes": quotes,
        "optimizer": optimizer,
    }
    method = PLAIN | {"estimator": "pathwise", "paths": 2048}
    fits = [
        greeksmith.calibrate(request | {"method": method | {"seed": seed}}) for seed in range(25)
    ]
    scores = [
        (fit.parameters["volatility"].value - 0.25) / fit.parameters["volatility"].std_error
        for fit in fits
    ]
    assert all(fit.converged for fit in fits)
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_weights_and_implied_volatilities():
    quotes = [
        {"instrument": CALL, "implied_volatility": 0.2, "weight": 1e9},
        {"instrument": CALL, "implied_volatility": 0.3},
    ]
    fit = greeksmith.calibrate({"model": MARKET, "parameters": ["volatility"], "quotes": quotes})
    assert fit.model.volatility == pytest.approx(0.2)
    assert fit.residuals[1] < -3
    assert fit.rmse == pytest.approx(abs(fit.residuals[1]) / 2**0.5)


def test_a_loose_or_unfinished_fit_says_so():
    request = {
        "model": HESTON | {"variance": 0.1},
        "parameters": ["variance", "vol_of_vol"],
        "quotes": quotes_of(HESTON, [CALL]),
    }
    assert warnings_of(greeksmith.calibrate(request)) == ["under_determined"]
    valley = {
        "model": NIG | {"alpha": 30},
        "parameters": ["alpha", "beta", "delta"],
        "quotes": quotes_of(NIG, SMILE[:4]),
    }
    stalled = greeksmith.calibrate(valley | {"optimizer": "kernel_descent", "descent": "gradient"})
    assert (stalled.converged, warnings_of(stalled)) == (False, ["not_converged"])
    assert (
        "mean_reversion"
        in problem_of(greeksmith.calibrate, request | {"parameters": ["kappa"]}).detail
    )


def test_a_fit_gets_off_a_plateau():
    quote = {"instrument": CALL | {"strike": 120, "expiry": 0.05}, "implied_volatility": 0.6}
    fit = greeksmith.calibrate(
        {"model": MARKET | {"volatility": 0.08}, "parameters": ["volatility"], "quotes": [quote]}
    )
    assert (fit.converged, fit.parameters["volatility"].value) == (True, pytest.approx(0.6))


def test_a_fit_that_escapes_its_quotes_by_moving_the_forward_warns():
    quotes = [
        {"instrument": CALL | {"strike": strike}, "implied_volatility": 0.1} for strike in (95, 105)
    ]
    found = greeksmith.calibrate(
        {"model": MARKET, "parameters": ["dividend_yield"], "quotes": quotes}
    )
    assert "forward_moved" in warnings_of(found)
