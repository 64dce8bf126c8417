"""Dividends on dates, against quadrature, QuantLib's grid and bumps on the same paths."""

import math

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import greeksmith
from greeksmith_engine.models import BlackScholes
from greeksmith_engine.numerics.adjoint import Var
from tests import quantlib
from tests.support import (
    ASIAN,
    CALL,
    DIGITAL,
    KNOCK_OUT,
    MARKET,
    assert_agree,
    assert_near,
    figures,
    option,
    price,
    problem_of,
    values,
)

CURVES = {"spot": 100, "rate": 0.03, "dividend_yield": 0.01}
HESTON = CURVES | {
    "type": "heston",
    "variance": 0.05,
    "mean_reversion": 2,
    "long_run_variance": 0.06,
    "vol_of_vol": 0.3,
    "correlation": -0.6,
}
MERTON = MARKET | {
    "type": "merton",
    "jump_intensity": 0.8,
    "jump_mean": -0.1,
    "jump_volatility": 0.1,
}
NIG = CURVES | {"type": "nig", "alpha": 12, "beta": -4, "delta": 0.5}
FLAT = CURVES | {
    "type": "local_volatility",
    "surface": {"times": [1], "spots": [100], "values": [[0.25]]},
}
SKEW = FLAT | {"surface": {"times": [1], "spots": [40, 160], "values": [[0.4, 0.15]]}}
CASH = [{"time": 0.4, "amount": 6}]
FRACTION = [{"time": 0.4, "fraction": 0.06}]
MIXED = [{"time": 0.8, "fraction": 0.03}, *CASH, {"time": 0.4, "fraction": 0.01}]
PUT = option("european", option="put")
WATCHED = KNOCK_OUT | {"monitoring": "continuous"}
GREEKS = ["delta", "gamma", "vega", "theta", "rho", "d_dividends"]
PATHS = {"type": "monte_carlo", "paths": 2**15}


def paying(dividends, model=MARKET):
    return model | {"dividends": dividends}


def black(spot, years, volatility, rate, *, sign, strike, digital=False):
    forward, deviation = spot * math.exp((rate - 0.01) * years), volatility * years**0.5
    d2 = math.log(max(forward, 1e-300) / strike) / deviation - deviation / 2
    cash, shares = (math.erfc(-sign * d / 2**0.5) / 2 for d in (d2, d2 + deviation))
    return math.exp(-rate * years) * (
        cash if digital else sign * (forward * shares - strike * cash)
    )


def by_quadrature(amount, **terms):
    """The figures of an option of one year, over the price just before a dividend at 0.4."""

    def value(spot=100.0, volatility=0.25, rate=0.03, now=0.0, amount=amount):
        years = 0.4 - now
        drift, deviation = (rate - 0.01 - volatility**2 / 2) * years, volatility * years**0.5

        def integrand(z):
            after = max(spot * math.exp(drift + deviation * z) - amount, 0.0)
            return black(after, 0.6, volatility, rate, **terms) * math.exp(-z * z / 2)

        kink = np.clip((math.log(amount / spot) - drift) / deviation, -8, 8)
        total = integrate.quad(integrand, -9, 9, points=[kink], epsabs=1e-11, epsrel=1e-11)[0]
        return math.exp(-rate * years) * total / math.sqrt(2 * math.pi)

    def slope(name, at, step):
        return (value(**{name: at + step}) - value(**{name: at - step})) / (2 * step)

    return {
        "price": value(),
        "delta": slope("spot", 100, 0.01),
        "gamma": (value(100.1) - 2 * value() + value(99.9)) / 0.01,
        "vega": slope("volatility", 0.25, 1e-4),
        "theta": slope("now", 0, 1e-4),
        "rho": slope("rate", 0.03, 1e-4),
        "d_dividends[0]": slope("amount", amount, 0.01),
    }


def assert_all_near(result, truths, relative, slack=1e-4):
    for key, estimate in figures(result).items():
        size = abs(truths[key])
        assert_near(estimate, truths[key], precision=relative * size, slack=slack * size)


@pytest.mark.parametrize("estimator", ["auto", "likelihood_ratio"])
@pytest.mark.parametrize(
    ("instrument", "amount", "terms"),
    [
        (CALL, 6, {"sign": 1, "strike": 100}),
        (DIGITAL, 6, {"sign": 1, "strike": 100, "digital": True}),
        (PUT | {"strike": 15}, 90, {"sign": -1, "strike": 15}),  # a quarter of paths end at 0
    ],
)
def test_a_cash_dividend_agrees_with_quadrature(instrument, amount, terms, estimator):
    model = paying([{"time": 0.4, "amount": amount}])
    # The score by a dividend is wild where it takes nearly all of the price.
    greeks = GREEKS[:-1] if estimator != "auto" and amount > 50 else GREEKS
    result = price(instrument, model, greeks, estimator=estimator, **PATHS)
    assert_all_near(result, by_quadrature(amount, **terms), 0.2 if instrument is DIGITAL else 0.05)


def test_the_score_by_a_dividend_counts_the_paths_that_it_takes_to_0():
    digital = DIGITAL | {"option": "put", "strike": 5, "expiry": 0.4}
    model = paying([{"time": 0.4, "amount": 90}])
    result = price(digital, model, ["d_dividends"], estimator="likelihood_ratio", **PATHS)
    truth = price(digital | {"strike": 95}, MARKET, ["dual_delta"]).greeks["dual_delta"].value
    assert_near(result.greeks["d_dividends[0]"], truth, precision=0.01 * truth)


def test_the_floor_gives_a_forward_a_gamma():
    forward = {"type": "forward", "strike": 0, "expiry": 0.4}
    result = price(forward, paying([{"time": 0.4, "amount": 90}]), ["delta", "gamma"])
    assert_agree(result, price(CALL | {"strike": 90, "expiry": 0.4}), relative=0.01)


def test_a_flat_surface_agrees_with_quadrature():
    result = price(CALL, paying(CASH, FLAT), GREEKS, **PATHS)
    assert_all_near(result, by_quadrature(6, sign=1, strike=100), 0.05, slack=5e-3)


@pytest.mark.parametrize("model", [MARKET, HESTON, MERTON, NIG], ids=lambda model: model["type"])
def test_fractions_keep_the_formula_of_a_lower_spot(model):
    exact = price(CALL, paying(FRACTION, model), ["delta", "theta", "d_dividends"])
    lower = values(price(CALL, model | {"spot": 94}, ["delta", "theta"]))
    assert exact.method.type == "analytic"
    by_spot = {"delta": 0.94 * lower["delta"], "d_dividends[0]": -100 * lower["delta"]}
    assert values(exact) == pytest.approx(lower | by_spot, rel=1e-9)
    # An amount of 0 makes the paths stop at the dividends.
    for dividends in (FRACTION, [*FRACTION, {"time": 0.7, "amount": 0}]):
        result = price(
            CALL, paying(dividends, model), ["delta", "theta", "d_dividends[0]"], **PATHS
        )
        assert_agree(result, exact, relative=0.02, slack=2e-3)


@pytest.mark.parametrize("model", [MARKET, HESTON, MERTON, NIG], ids=lambda model: model["type"])
def test_cash_on_the_expiry_raises_the_strike(model):
    result = price(CALL, paying([{"time": 1, "amount": 6}], model), ["delta", "gamma"], **PATHS)
    assert_agree(result, price(CALL | {"strike": 106}, model), relative=0.05, slack=2e-3)


@pytest.mark.parametrize(
    ("instrument", "model"),
    [
        (ASIAN, MARKET),
        (WATCHED, MARKET),
        (option("lookback", option="put"), MARKET),
        (WATCHED, HESTON),
        (WATCHED, SKEW),
        (PUT, SKEW),
    ],
)
def test_adjoints_agree_with_bumps_on_the_same_paths(instrument, model):
    greeks, method = ["delta", "vega", "rho", "d_dividends"], {"paths": 512, "estimate_bias": False}
    adjoint, bumped = (
        values(price(instrument, paying(MIXED, model), greeks, estimator=estimator, **method))
        for estimator in ("pathwise", {"type": "finite_difference", "bump": 1e-7})
    )
    assert adjoint == pytest.approx(bumped, rel=1e-3)


def on_quantlibs_grid(claim, engine):
    dividends = ql.DividendVector([quantlib.TODAY + 146], [6.0])
    claim.setPricingEngine(engine(quantlib.process(), dividends, 400, 800))
    return claim.NPV()


def test_a_bermudan_agrees_with_quantlibs_grid():
    dates = ql.BermudanExercise([quantlib.TODAY + days for days in (73, 219, 365)])
    put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100), dates)
    truth = on_quantlibs_grid(put, ql.FdBlackScholesVanillaEngine)
    bermudan = option("bermudan", option="put", exercises=[0.2, 0.6, 1])
    for model in (
        MARKET,
        HESTON | {"variance": 0.0625, "long_run_variance": 0.0625, "vol_of_vol": 0},
    ):
        result = price(bermudan, paying(CASH, model), [], **PATHS)
        assert_near(result.price, truth, precision=0.03, slack=0.02)


@pytest.mark.parametrize(("direction", "level"), [("down", 88), ("up", 125)])
@pytest.mark.parametrize("dividends", [CASH, FRACTION], ids=["cash", "fraction"])
def test_a_watched_barrier_sees_both_ends_of_a_drop(direction, level, dividends):
    barrier = WATCHED | {"direction": direction, "barrier": level}
    nodes, weights = np.polynomial.legendre.leggauss(24)
    dropped = (lambda s: s - 6) if dividends is CASH else (lambda s: 0.94 * s)
    lowest = level + 6 if dividends is CASH else level / 0.94
    low, high = np.log([lowest, 220] if direction == "down" else [50, level])
    logs, variance, edge = (low + high + nodes * (high - low)) / 2, 0.025, math.log(level)
    survives = 1 - np.exp(-2 * (math.log(100) - edge) * (logs - edge) / variance)
    density = stats.norm.pdf(logs, math.log(100) + 0.008 - variance / 2, variance**0.5)
    later = [
        price(barrier | {"expiry": 0.6}, MARKET | {"spot": dropped(spot)}, []).price.value
        for spot in np.exp(logs)
    ]
    truth = math.exp(-0.012) * (high - low) / 2 * (weights * survives * density) @ later
    result = price(barrier, paying(dividends), [], paths=2**15)
    assert_near(result.price, truth, precision=0.005 * truth)


def test_a_drop_through_a_barrier_on_the_expiry_is_a_jump():
    barrier, model = WATCHED | {"strike": 60}, paying([{"time": 1, "amount": 15}])
    assert "jump" in problem_of(price, barrier, model, ["delta"], estimator="pathwise").detail
    # It pays the last price less 75, if that is above 103 and 88 was never touched.
    above, rebates = (
        price(WATCHED | {"strike": strike}, MARKET, ["delta"]) for strike in (103, 103.01)
    )
    truths = {
        key: value + 28 * (value - values(rebates)[key]) / 0.01
        for key, value in values(above).items()
    }
    assert_all_near(price(barrier, model, ["delta"], paths=2**15), truths, 0.02, slack=1e-3)


def test_a_sure_path_drops_too():
    still = paying(CASH) | {"volatility": 0, "rate": 0, "dividend_yield": 0}
    call = values(price(CALL | {"strike": 90}, still, ["delta", "d_dividends"]))
    assert call == pytest.approx({"price": 4, "delta": 1, "d_dividends[0]": -1})
    assert price(WATCHED | {"strike": 90, "barrier": 95}, still, []).price.value == 0
    rising = still | {"rate": 0.1}  # the highest price is the one just before the drop
    highest = price(option("lookback", expiry=0.5), rising, []).price.value
    assert highest == pytest.approx(math.exp(-0.05) * 100 * math.expm1(0.04))


def test_dividends_that_change_nothing_keep_the_formula():
    idle = [{"time": 0, "amount": 3}, {"time": 0.5, "amount": 0}, {"time": 1.5, "amount": 3}]
    result = price(CALL, paying(idle), type="analytic")
    assert values(result) == pytest.approx(values(price(CALL)), rel=1e-12)
    slopes = values(price(CALL, paying(idle), ["d_dividends"]))
    assert slopes["d_dividends[0]"] == slopes["d_dividends[2]"] == 0
    assert -0.6 < slopes["d_dividends[1]"] < -0.4
    assert not any("dividends" in key for key in price(CALL, MARKET, ["all"]).greeks)


@pytest.mark.parametrize(
    ("instrument", "dividends", "method"),
    [
        (CALL, CASH, "analytic"),
        (CALL, CASH, "quadrature"),
        ({"type": "forward", "strike": 100, "expiry": 1}, CASH, "analytic"),
        (ASIAN | {"average": "geometric"}, CASH, "analytic"),
        (WATCHED, FRACTION, "analytic"),
        (option("lookback"), [{"time": 1, "fraction": 0.02}], "analytic"),
    ],
)
def test_a_formula_that_is_not_exact_is_refused(instrument, dividends, method):
    assert "dividend" in problem_of(price, instrument, paying(dividends), type=method).detail


@pytest.mark.parametrize("reduction", ["parity", "control_variate", "importance"])
def test_variance_reductions_leave_the_value_alone(reduction):
    model = paying([{"time": 0.4, "amount": 50}]) | {"volatility": 0.8}
    asian = ASIAN | {"strike": 60}
    result = price(asian, model, ["delta"], variance_reduction=[reduction], paths=2**14)
    plain = price(asian, model, ["delta"], variance_reduction=[], paths=2**15)
    assert_agree(result, plain, relative=0.02)


@pytest.mark.parametrize(
    "dividend",
    [{}, {"amount": 1, "fraction": 0.1}, {"amount": -1}, {"amount": "2%"}, {"fraction": 1}],
)
def test_a_bad_dividend_is_refused(dividend):
    problem = problem_of(price, CALL, paying([{"time": 0.5} | dividend]))
    assert problem.errors[0].field.startswith("model.dividends[0].")


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(1, 4), st.booleans(), st.floats(0, 0.9)), min_size=1))
def test_drops_are_paid_by_time_and_then_as_listed(entries):
    dividends = [
        {"time": time, **({"amount": 60 * size} if cash else {"fraction": size})}
        for time, cash, size in entries
    ]
    drops = BlackScholes.model_validate(paying(dividends)).drops()
    left = 100.0
    for dividend in sorted(dividends, key=lambda dividend: dividend["time"]):
        left = max(left * (1 - dividend.get("fraction", 0)) - dividend.get("amount", 0), 0)
    shares = drops.shares_left(Var(np.full((len(drops.times), 1), 100.0)))
    assert 100 * shares.value[-1, 0] == pytest.approx(left, abs=1e-9)


@pytest.mark.parametrize("mode", ["revalue", "reweight"])
def test_a_scenario_moves_a_dividend(mode):
    book = {"positions": [{"instrument": CALL}], "model": paying(CASH), "greeks": [], "mode": mode}
    result = greeksmith.scenarios(book | {"scenarios": [{"shift": {"dividends[0]": 4}}]})
    truth = by_quadrature(10, sign=1, strike=100)["price"]
    assert_near(result.scenarios[0].price, truth, precision=0.01)


@pytest.mark.parametrize("dividends", [CASH, FRACTION], ids=["cash", "fraction"])
@pytest.mark.parametrize("instrument", [CALL, WATCHED], ids=["call", "barrier"])
def test_discounted_exposure_of_a_bought_option_is_its_price(instrument, dividends):
    book = {"positions": [{"instrument": instrument}], "model": paying(dividends)}
    book["counterparty"] = {"hazard_rate": 0.02, "recovery": 0.4}
    result = greeksmith.exposure(book | {"times": [0.2, 0.4, 0.7], "method": {"paths": 2**14}})
    truth = price(instrument, paying(dividends), []).price.value
    for point in result.profile:
        assert_near(point.discounted_epe, truth, precision=0.05, slack=0.01 * truth)


@pytest.mark.parametrize("dividends", [CASH, FRACTION], ids=["cash", "fraction"])
@pytest.mark.parametrize("instrument", [CALL, WATCHED | {"barrier": 80}], ids=["call", "barrier"])
def test_var_takes_a_dividend_after_its_horizon(instrument, dividends):
    book = {"positions": [{"instrument": instrument}], "model": paying(dividends), "levels": [0.95]}
    result = greeksmith.var(book | {"horizon": 0.04})
    later = paying([dividends[0] | {"time": 0.36}]) | {"spot": 100 - 5 * stats.norm.ppf(0.95)}
    today = price(instrument, paying(dividends), []).price.value
    truth = today - price(instrument | {"expiry": 0.96}, later, []).price.value
    assert_near(result.var[0], truth, precision=0.02, slack=0.01 * truth)
    assert "within the horizon" in problem_of(greeksmith.var, book | {"horizon": 0.4}).detail


def test_a_quoted_volatility_is_on_the_forward_less_the_dividends():
    forward = 100 * math.exp(0.02) - 6 * math.exp(0.012)
    quoted = black(forward * math.exp(-0.02), 1, 0.3, 0.03, sign=1, strike=100)
    quotes = [{"instrument": CALL, "implied_volatility": 0.3}]
    fit = greeksmith.calibrate(
        {"model": paying(CASH), "quotes": quotes, "parameters": ["volatility"]}
    )
    assert_near(price(CALL, fit.model, []).price, quoted, precision=2e-3, slack=2e-3)
