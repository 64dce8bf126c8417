"""Many options at once, against one at a time and against integrals in many digits."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter

from greeksmith_engine.formulas.implied import deviation_near, implied_deviation
from greeksmith_engine.models import AnyModel
from greeksmith_engine.models.parameters import NOW
from greeksmith_engine.numerics.adjoint import Var, sweep
from tests.smiles import HESTON, MERTON, NIG, SABR, WILD_HESTON, exact
from tests.support import CALL, CURVES

MODELS = TypeAdapter(AnyModel)
SIGNS = np.array([1, -1, -1, 1, 1, -1, 1])
STRIKES = np.array([100, 60, 101, 70, 135, 140, 99.0])
EXPIRIES = np.array([1, 0.25, 0.01, 0.25, 0.25, 8, 0.01])


def strip(model, signs, strikes, expiries):
    """Today's prices, and their slopes by each field as a whole."""
    model = MODELS.validate_python(model)
    inputs = {name: Var(value[..., None], tracked=True) for name, value in model.values().items()}
    market = model.market(inputs | {NOW: Var(np.zeros(1))})
    values = market.options(signs, strikes, expiries)
    discounts = np.exp(-market.interest(expiries).value[:, 0])
    adjoints = sweep(values, discounts, len(signs))
    slopes = {
        name: adjoints[inputs[name]].real.reshape(-1, len(signs)).sum(0)
        for name in model.numeric_fields()
        if name != "rate"
    }
    return discounts * values.value, slopes


@pytest.mark.parametrize(
    "model",
    [
        HESTON | {"dividend_yield": {"times": [0.2, 2], "values": [0.01, 0.03]}},
        WILD_HESTON,
        HESTON | {"vol_of_vol": 0},
        NIG,
        MERTON,
        SABR | {"shift": 10},
        CURVES,
    ],
)
def test_a_strip_has_the_prices_and_slopes_of_its_options(model):
    prices, slopes = strip(model, SIGNS, STRIKES, EXPIRIES)
    for n, (sign, strike, expiry) in enumerate(zip(SIGNS, STRIKES, EXPIRIES, strict=True)):
        option = CALL | {"option": "call" if sign > 0 else "put", "strike": strike}
        alone = exact(option | {"expiry": expiry}, model, [f"d_{name}" for name in slopes])
        assert prices[n] == pytest.approx(alone.price.value, abs=1e-11)
        for name, slope in slopes.items():
            parts = [g.value for key, g in alone.greeks.items() if key.split("[")[0] == f"d_{name}"]
            assert slope[n] == pytest.approx(sum(parts), abs=1e-8), name


@given(
    st.floats(0.005, 1),
    st.floats(0, 20),
    st.floats(0, 3),
    st.floats(-0.95, 0.9),
    st.floats(-2.5, 1.3),
    st.floats(-4, 4),
)
def test_any_heston_strip_agrees_with_one_option(variance, kappa, xi, rho, log_expiry, reach):
    model = HESTON | {"variance": variance, "mean_reversion": kappa, "vol_of_vol": xi}
    model, expiry = model | {"correlation": rho}, 10**log_expiry
    strikes = 100 * np.exp(np.array([reach, -1, 1]) * min(np.sqrt(variance * expiry), 0.5))
    prices, _ = strip(model, np.ones(3, int), strikes, np.full(3, expiry))
    alone = exact(CALL | {"strike": strikes[0], "expiry": expiry}, model, []).price.value
    assert prices[0] == pytest.approx(alone, abs=1e-10)


def test_many_expiries_and_slow_decay_go_in_parts():
    model = WILD_HESTON | {"variance": 0.002, "correlation": -0.97}
    expiries, strikes = np.geomspace(0.003, 3, 150), 100 * np.exp(0.4 * np.sin(np.arange(150)))
    signs = np.where(strikes > 100, 1, -1)
    prices, slopes = strip(model, signs, strikes, expiries)
    for rows in np.arange(150).reshape(3, 50).T[::7]:
        few, their_slopes = strip(model, signs[rows], strikes[rows], expiries[rows])
        assert prices[rows] == pytest.approx(few, rel=1e-6, abs=0)
        for name, slope in their_slopes.items():
            assert slopes[name][rows] == pytest.approx(slope, rel=1e-5, abs=1e-11)


def test_far_wings_keep_their_digits_under_heston():
    """Lewis's integral of the textbook's characteristic function, with digits to spare."""
    model, expiry = HESTON | {"rate": 0, "dividend_yield": 0}, 0.02
    strikes = np.array([65.0, 130.0])
    prices, _ = strip(model, np.array([-1, 1]), strikes, np.full(2, expiry))
    assert prices.max() < 1e-18

    def integrand(u, strike):
        z, xi = mpmath.mpc(0.5, u), mpmath.mpf(0.4)
        b = 2 + mpmath.mpf(0.6) * xi * z
        d = mpmath.sqrt(b * b - xi * xi * z * (z - 1))
        g, decay = (b - d) / (b + d), mpmath.exp(-d * expiry)
        level = 0.16 * ((b - d) * expiry - 2 * mpmath.log((1 - g * decay) / (1 - g)))
        exponent = (level + 0.05 * (b - d) * (1 - decay) / (1 - g * decay)) / (xi * xi)
        return (mpmath.exp(exponent + z * mpmath.log(100 / strike)) / (z * (z - 1))).real

    with mpmath.workdps(42):
        cuts = [0, 0.5, 1, 2, 4, 8, 16, *range(32, 1400, 64)]
        for strike, found in zip(map(mpmath.mpf, strikes), prices, strict=True):
            integral = mpmath.quad(
                lambda u, k=strike: integrand(u, k), cuts, method="gauss-legendre"
            )
            reference = float(min(strike, 100) + strike * integral / mpmath.pi)
            assert found == pytest.approx(reference, rel=1e-8, abs=0)


@pytest.mark.parametrize("model", [HESTON, NIG | {"alpha": 90}])
def test_far_wings_keep_their_slopes(model):
    options = np.array([-1, 1]), np.array([65.0, 140.0]), np.full(2, 0.02)
    prices, slopes = strip(model, *options)
    assert (prices > 0).all()
    assert prices.max() < 1e-12
    for name, slope in slopes.items():
        step = 1e-6 * abs(model[name])
        up, down = (strip(model | {name: model[name] + h}, *options)[0] for h in (step, -step))
        assert slope / prices == pytest.approx((up - down) / (2 * step * prices), rel=1e-3), name


@given(st.floats(-25, 25), st.floats(-7, 0.7), st.floats(-3, 3))
def test_a_deviation_is_found_from_any_guess(reach, log_deviation, log_miss):
    deviation = np.array([10**log_deviation])
    forward, strike = np.ones(1), np.exp(reach * deviation)
    with mpmath.workdps(60):
        s, k, sign = mpmath.mpf(deviation[0]), mpmath.mpf(strike[0]), 1 if reach > 0 else -1
        d = -mpmath.log(k) / s + s / 2
        value = np.array([float(sign * (mpmath.ncdf(sign * d) - k * mpmath.ncdf(sign * (d - s))))])
    found = deviation_near(deviation * 10**log_miss, forward, strike, value)
    slowly = implied_deviation(forward, strike, value, np.minimum(forward, strike) - value)
    assert found == pytest.approx(slowly, rel=1e-9, abs=0)
    assert found == pytest.approx(deviation, rel=1e-7, abs=0)
