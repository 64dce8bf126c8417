"""Value at risk, against quadrature over the move and repricing of the aged contract."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import greeksmith
from greeksmith_engine.execution.runtime import Runtime
from greeksmith_engine.statistics.quantiles import Window, nearby
from greeksmith_service.core.operations import VAR
from tests.support import (
    CALL,
    MARKET,
    PLAIN,
    THREE_ASSETS,
    assert_near,
    option,
    price,
    problem_of,
    warnings_of,
)

HORIZON, SHARE = 0.04, {"type": "underlying"}
STEP = 100 * 0.25 * HORIZON**0.5


def held(instrument, quantity=1, asset=0):
    return {"instrument": instrument, "quantity": quantity, "asset": asset}


def body(positions, levels=(), thresholds=(), model=MARKET, returns=None, **method):
    fields = {"levels": levels, "thresholds": thresholds, "returns": returns, "model": model}
    return {
        "positions": positions,
        "horizon": HORIZON,
        "method": {"paths": 2**15} | method,
    } | fields


def var(*arguments, **keywords):
    return greeksmith.var(body(*arguments, **keywords))


def black(spot, strike, time, sign):
    deviation, forward = 0.25 * time**0.5, np.maximum(spot, 1e-9) * np.exp(0.02 * time)
    d = np.log(forward / strike) / deviation + deviation / 2
    legs = forward * special.ndtr(sign * d) - strike * special.ndtr(sign * (d - deviation))
    return np.exp(-0.03 * time) * sign * legs


BOOKS = {  # quantity, strike, expiry, sign
    "both tails": [(-1, 100, 0.25, 1), (-1.2, 100, 0.25, -1)],
    "long gamma, short wings": [
        (1, 100, 0.1, 1),
        (1, 100, 0.1, -1),
        (-30, 122, 0.05, 1),
        (-30, 80, 0.05, -1),
    ],
    "a cliff behind a slope": [(1, 90, 0.5, 1), (-400, 121, 0.041, 1)],
    "long straddle": [(1, 100, 0.25, 1), (1, 100, 0.25, -1)],
}


@pytest.mark.parametrize("freedom", [None, 4])
@pytest.mark.parametrize("name", BOOKS)
def test_books_that_delta_and_gamma_describe_well_or_badly(name, freedom):
    law = stats.t(freedom, scale=(1 - 2 / freedom) ** 0.5) if freedom else stats.norm()
    edges = np.sinh(np.linspace(-9, 9, 400_001))
    moves, masses = (edges[1:] + edges[:-1]) / 2, np.abs(np.diff(law.sf(np.abs(edges))))
    spots = np.maximum(100 + STEP * moves, 0)
    losses = sum(
        n * (black(100, k, t, s) - black(spots, k, t - HORIZON, s)) for n, k, t, s in BOOKS[name]
    )
    order = np.argsort(-losses)
    losses, masses = losses[order], masses[order]
    levels, above = [0.95, 0.99999], np.cumsum(masses)
    threshold = losses[np.searchsorted(above, 1e-3 if name == "long straddle" else 2e-6)]
    positions = [
        held(option("european", strike=k, expiry=t, option="call" if s > 0 else "put"), n)
        for n, k, t, s in BOOKS[name]
    ]
    returns = freedom and {"type": "student_t", "degrees_of_freedom": freedom}
    result = var(positions, levels, [threshold], returns=returns)
    truth = masses[losses >= threshold].sum()
    assert_near(
        result.exceedance[0],
        truth,
        precision=0.04 * truth,
        slack=0.02 * truth * (name == "long straddle") + 1e-3 * truth,
    )
    for n, level in enumerate(levels):
        quantile = losses[np.searchsorted(above, 1 - level)]
        shortfall = quantile + masses @ np.maximum(losses - quantile, 0) / (1 - level)
        assert_near(result.var[n], quantile, precision=0.02 * quantile, slack=1e-3 * quantile)
        assert_near(
            result.expected_shortfall[n],
            shortfall,
            precision=0.02 * shortfall,
            slack=2e-4 * shortfall,
        )


def test_any_one_of_many_assets_can_make_the_loss():
    model = THREE_ASSETS | {"spots": [100] * 12, "volatilities": [0.25] * 12, "correlation": 0}
    digital = option("digital", option="put", strike=75, expiry=HORIZON)
    result = var([held(digital, -1, n) for n in range(12)], [], [0.5], model)
    truth = 12 * special.ndtr(-25 / STEP)
    assert_near(result.exceedance[0], truth, precision=0.03 * truth)


def test_a_linear_book_on_several_assets_is_normal():
    units = np.array([3, -2, 1]) * np.array(THREE_ASSETS["spots"]) * THREE_ASSETS["volatilities"]
    deviation = (units @ THREE_ASSETS["correlation"] @ units * HORIZON) ** 0.5
    positions = [held(SHARE, n, asset) for asset, n in enumerate([3, -2, 1])]
    for method in ({}, {"sampler": "pseudo"}, {"variance_reduction": ["antithetic", "stratified"]}):
        result = var(positions, [0.99], [], THREE_ASSETS, **method)
        assert_near(result.var[0], deviation * special.ndtri(0.99), precision=0.02 * deviation)


LATER = [0.3, 0.6, 1]
AGED = [t - HORIZON for t in LATER]
NOTE = {
    "type": "autocallable",
    "notional": 100,
    "initial_levels": [100],
    "expiry": 1,
    "coupon": 0,
    "autocall_level": 1.05,
    "protection_level": 0.8,
}
DOWN = {"barrier": 92, "direction": "down", "rebate": 1, "knock": "out"}
AGEING = {  # a contract whose value rises with the spot, and what a spot makes of it
    "discrete barrier": (
        option("barrier", monitoring=[HORIZON, *LATER], **DOWN),
        lambda s: {"monitoring": AGED, "knocked": s <= 92},
    ),
    "asian": (
        option("asian", fixings=[0, HORIZON, *LATER]),
        lambda s: {"fixings": AGED, "past_fixings": [100, s]},
    ),
    "geometric": (
        option("asian", fixings=[HORIZON, *LATER], average="geometric"),
        lambda s: {"fixings": AGED, "past_fixings": [s]},
    ),
    "lookback": (option("lookback", monitoring=LATER), lambda s: {"monitoring": AGED}),
    "bermudan": (option("bermudan", exercises=LATER), lambda s: {"exercises": AGED}),
    "autocallable": (
        NOTE | {"observations": [HORIZON, *LATER]},
        lambda s: {"observations": [0] * (s >= 105) + AGED},
    ),
}


@pytest.mark.parametrize("name", AGEING)
@pytest.mark.parametrize(
    ("quantity", "level"), [(1, 0.9), pytest.param(-1, 0.999, marks=pytest.mark.slow)]
)
def test_revaluation_matches_the_price_of_the_aged_contract(name, quantity, level):
    contract, changes = AGEING[name]
    spot = float(100 - quantity * STEP * special.ndtri(level))
    aged = contract | {"expiry": 1 - HORIZON} | changes(spot)
    today, then = price(contract, greeks=[]).price, price(aged, MARKET | {"spot": spot}, []).price
    found = var([held(contract, quantity)], [level]).var[0]
    assert bool(found.bias) == bool(found.bias_bound) == (name != "geometric")
    truth, bound = quantity * (today.value - then.value), found.bias_bound or 0
    assert bound < 0.012 * abs(truth)
    assert_near(found, truth, precision=0.02, slack=bound + 3 * (today.std_error + then.std_error))


def test_an_expiry_within_the_horizon_pays_at_face_value():
    contract = option("european", expiry=0.01)
    truth = STEP / 2 * special.ndtri(0.99) - black(100, 100, 0.01, 1)
    assert_near(var([held(contract, -1)], [0.99]).var[0], truth, precision=0.005)
    worthless = var([held(contract)], [0.99], [5])
    assert worthless.var[0].value == pytest.approx(black(100, 100, 0.01, 1))
    assert (worthless.var[0].std_error, warnings_of(worthless)) == (0, ["no_hits"])


def test_regression_on_several_assets_matches_formulas():
    """The best and the worst of two add up to the two; a tiny strike hides Margrabe's formula."""
    model = THREE_ASSETS | {"spots": [100, 95], "volatilities": [0.3, 0.2], "correlation": 0.4}
    pairs = [
        ([held(option("spread", strike=1e-9))], [held(option("spread", strike=0))]),
        (
            [held(option("rainbow", of=of)) for of in ("best", "worst")],
            [held(CALL, 1, n) for n in (0, 1)],
        ),
    ]
    for fitted, exact in pairs:
        found, truth = (
            var(book, [0.999], [], model).expected_shortfall[0] for book in (fitted, exact)
        )
        assert (found.bias, truth.bias) == (["regression"], [])
        assert_near(found, truth, precision=0.02, slack=0.01 * truth.value)


def test_nothing_moves_without_time_or_volatility():
    assert greeksmith.var(body([held(CALL)], [0.99]) | {"horizon": 0}).var[0].value == 0
    still = var([held(CALL)], [0.99], model=MARKET | {"volatility": 0})
    worth = [100 * (np.exp(-0.01 * t) - np.exp(-0.03 * t)) for t in (1, 1 - HORIZON)]
    assert still.var[0].value == pytest.approx(worth[0] - worth[1])


def test_the_returned_method_repeats_the_bits_on_any_threads():
    first = body([held(CALL, -1)], [0.99], [9], tolerance={"relative": 2e-3}, paths=2**20)
    found = VAR.run(first, Runtime.local(threads=1))
    again = VAR.run(first | {"method": found.method}, Runtime.local(threads=3))
    assert (found.var, found.expected_shortfall) == (again.var, again.expected_shortfall)
    assert found.exceedance == again.exceedance
    assert found.exceedance[0].ci_high < 1.002 * found.exceedance[0].value
    capped = var([held(CALL, -1)], [0.99], tolerance={"relative": 1e-7}, **PLAIN)
    assert warnings_of(capped) == ["tolerance_not_met"]


def test_mistakes_are_named():
    assert "0.2" in problem_of(var, [held(CALL)], [99]).detail
    few = {"type": "student_t", "degrees_of_freedom": 2}
    assert (
        problem_of(var, [held(CALL)], [0.9], returns=few).errors[0].field
        == "returns.degrees_of_freedom"
    )
    merton = MARKET | {
        "type": "merton",
        "jump_intensity": 1,
        "jump_mean": 0,
        "jump_volatility": 0.1,
    }
    assert "black_scholes" in problem_of(var, [held(CALL)], [0.9], model=merton).alternatives
    assert problem_of(var, [held(CALL)], [0.9], paths=2**31).code == "limit_exceeded"


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.floats(0.05, 0.99), st.sampled_from([0, 1, 9]))
def test_a_narrowing_window_gives_the_quantile_of_all_the_paths(seed, level, digits):
    random, window, paths, seen = np.random.default_rng(seed), Window(level, 32), np.zeros(32), []
    for _ in range(6):
        values, weights = random.normal(size=4096).round(digits), random.uniform(0.5, 1.5, 4096)
        window.add(nearby(values, weights, 32, window.low, window.high), np.arange(32))
        paths += 128
        window.narrow(paths)
        seen.append([values, weights])
    values, weights = np.hstack(seen)
    order = np.argsort(-values)
    truth = values[order][np.searchsorted(np.cumsum(weights[order]), (1 - level) * len(values))]
    found = window.quantile(paths, 0.95)
    assert window.holds(paths)
    assert found.low <= found.value == truth <= found.high
    excess = weights @ np.maximum(values - truth, 0) / len(values)
    assert found.shortfall.mean() == pytest.approx(truth + excess / (1 - level))


def test_a_total_loss_reaches_a_threshold_that_equals_it():
    book = {"positions": [{"instrument": {"type": "underlying"}}], "horizon": 1}
    found = greeksmith.var(book | {"model": MARKET | {"volatility": 0.6}, "thresholds": [100]})
    assert_near(found.exceedance[0], stats.norm.cdf(-1 / 0.6), precision=1e-4)


def test_the_regression_follows_the_curvature_of_a_hedged_basket():
    """All its risk is in the small loss of time value where the basket stands still."""
    basket = {"type": "basket", "option": "call", "strike": 100, "weights": [0.5, 0.5], "expiry": 1}
    model = THREE_ASSETS | {"spots": [100, 100], "volatilities": [0.3, 0.2], "correlation": 0.4}
    today, aged = (price(basket | {"expiry": t}, model, ["delta"]) for t in (1, 0.96))
    hedges = [
        {"instrument": {"type": "underlying"}, "asset": n, "quantity": -delta.value}
        for n, delta in enumerate(today.greeks.values())
    ]
    book = {"positions": [{"instrument": basket}, *hedges], "model": model}
    found = greeksmith.var(book | {"horizon": 0.04, "levels": [0.99]})
    assert found.var[0].value == pytest.approx(today.price.value - aged.price.value, rel=0.03)
