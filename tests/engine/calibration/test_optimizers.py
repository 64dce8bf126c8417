"""Where a fit starts and ends: plateaus, bounds, narrow valleys and biased prices."""

import numpy as np
import pytest
from scipy import stats

import greeksmith
from greeksmith_engine.methods.monte_carlo.group import PassGroup
from greeksmith_engine.models.local_volatility import LocalVolatility
from tests.support import ASIAN, CALL, MARKET, price, problem_of, warnings_of

OPTIMIZERS = ["gauss_newton", "kernel_descent"]
STRIKES = [950, 1005, 1050, 1100, 1125, 1150, 1175, 1200, 1225, 1250]
PRICES = [173.1, 124.8, 88.5, 53.7, 39.3, 27.3, 17.85, 10.95, 6.2, 3.25]
NIG_START = {"alpha": 3.801, "beta": 2.4105, "delta": 0.4591}
SP500 = {
    "model": {"type": "nig", "spot": 1116.84, "rate": 0.01, **NIG_START},
    "parameters": list(NIG_START),
    "quotes": [
        {"instrument": CALL | {"strike": strike, "expiry": 0.25}, "price": quoted}
        for strike, quoted in zip(STRIKES, PRICES, strict=True)
    ],
}


def fit(model, parameters, quotes, **fields):
    quotes = [{"instrument": instrument, "price": quoted} for instrument, quoted in quotes]
    return greeksmith.calibrate(
        {"model": model, "parameters": parameters, "quotes": quotes} | fields
    )


@pytest.mark.parametrize("kernel", ["gaussian", "cauchy"])
def test_kernel_descent_fits_nig_to_the_sp500(kernel):
    reference = greeksmith.calibrate(SP500)
    result = greeksmith.calibrate(SP500 | {"optimizer": "kernel_descent", "kernel": kernel})
    assert (result.converged, result.warnings) == (True, [])
    assert result.rmse == pytest.approx(reference.rmse, rel=1e-5)
    assert result.model.alpha == pytest.approx(reference.model.alpha, rel=1e-2)


@pytest.mark.parametrize("kernel", ["gaussian", "cauchy"])
def test_steepest_descent_fits_one_parameter(kernel):
    options = {"kernel": kernel, "descent": "gradient"}
    request = (MARKET | {"volatility": 0.6}, ["volatility"], [(CALL, price(CALL).price.value)])
    result = fit(*request, optimizer="kernel_descent", **options)
    assert (result.converged, result.model.volatility) == (True, pytest.approx(0.25, rel=1e-4))
    assert problem_of(fit, *request, **options).errors[0].field == "kernel"


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
@pytest.mark.parametrize("start", [0, 1e-5, 0.01])
def test_a_fit_leaves_a_flat_start(optimizer, start):
    far = CALL | {"strike": 150, "expiry": 0.25}
    quotes = [(far, price(far).price.value)]
    result = fit(MARKET | {"volatility": start}, ["volatility"], quotes, optimizer=optimizer)
    assert (result.converged, result.warnings) == (True, [])
    assert result.model.volatility == pytest.approx(0.25, rel=1e-5)


def test_a_simulated_fit_leaves_a_start_without_randomness():
    far = ASIAN | {"strike": 130}
    result = fit(
        MARKET | {"volatility": 0}, ["volatility"], [(far, price(far, greeks=[]).price.value)]
    )
    assert (result.converged, result.model.volatility) == (True, pytest.approx(0.25, rel=1e-3))


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_one_flat_parameter_among_others_is_fitted(optimizer):
    options = [CALL | {"strike": 140, "expiry": 0.25}, CALL]
    model = MARKET | {"volatility": {"times": [0.25, 1], "values": [0.01, 0.4]}}
    quotes = [(option, price(option).price.value) for option in options]
    result = fit(model, ["volatility"], quotes, optimizer=optimizer)
    assert result.model.volatility.values == pytest.approx([0.25, 0.25], rel=1e-4)


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_a_fit_that_no_parameter_moves_has_not_converged(optimizer):
    forward = {"type": "forward", "strike": 100, "expiry": 1}
    result = fit(MARKET, ["volatility"], [(forward, 7)], optimizer=optimizer)
    assert not result.converged
    assert warnings_of(result) == ["under_determined", "not_converged"]


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_a_parameter_on_a_bound_warns(optimizer):
    model = {"type": "multi_black_scholes", "spots": [100, 95], "volatilities": [0.3, 0.2]}
    model |= {"correlation": 0.4, "rate": 0.03}
    result = fit(
        model, ["correlation"], [(CALL | {"type": "spread", "strike": 0}, 5.5)], optimizer=optimizer
    )
    assert (result.converged, warnings_of(result)) == (True, ["at_bound"])
    assert result.model.correlation == pytest.approx(1, abs=1e-3)


def test_a_shifted_sabr_is_quoted_by_shifted_black():
    model = {"type": "sabr", "forward": -0.002, "alpha": 0.1, "beta": 1, "vol_of_vol": 0}
    model |= {"correlation": 0, "rate": 0, "shift": 0.03}
    call = CALL | {"strike": -0.002}
    request = {"model": model, "parameters": ["alpha"], "method": {"type": "analytic"}}
    result = greeksmith.calibrate(
        request | {"quotes": [{"instrument": call, "implied_volatility": 0.3}]}
    )
    assert result.model.alpha == pytest.approx(0.3)
    at_the_money = 0.028 * (2 * stats.norm.cdf(0.15) - 1)
    assert price(call, result.model, [], type="analytic").price.value == pytest.approx(at_the_money)


def test_biases_are_measured_outside_the_loop_and_reach_the_parameters(monkeypatch):
    compared, compare = [], PassGroup.compare
    monkeypatch.setattr(PassGroup, "compare", lambda *args: compared.append(compare(*args)))
    model = {"type": "heston", "spot": 100, "variance": 0.09, "long_run_variance": 0.04, "rate": 0}
    model |= {"mean_reversion": 2, "vol_of_vol": 0.3, "correlation": -0.7}
    quoted = price(CALL, model | {"variance": 0.04}, []).price.value
    method = {"paths": 8192, "scheme": "euler", "steps": 4, "estimate_bias": True}
    result = fit(model, ["variance"], [(CALL, quoted)], method=method)
    assert len(compared) == 2 < result.iterations - 2
    variance = result.parameters["variance"]
    assert abs(variance.value - 0.04) > 5 * variance.std_error
    assert variance.ci_low < 0.04 < variance.ci_high
    assert np.sign(variance.estimated_bias) == np.sign(variance.value - 0.04)


def test_an_extrapolated_fit_reprices_its_quotes_and_repeats():
    model = {"type": "local_volatility", **LocalVolatility.examples["plain"]}
    quoted = 1.2 * price(CALL, model, [], paths=2048).price.value
    result = fit(model, ["spot"], [(CALL, quoted)], method={"paths": 2048})
    method = result.method.model_dump(exclude_none=True)
    again = price(CALL, result.model, [], **method).price
    assert again.value - quoted == pytest.approx(result.residuals[0], abs=1e-10)
    assert abs(result.residuals[0]) < 0.2 * again.std_error
    assert result.parameters["spot"].bias_bound > 0
    assert fit(model, ["spot"], [(CALL, quoted)], method=method).parameters == result.parameters
