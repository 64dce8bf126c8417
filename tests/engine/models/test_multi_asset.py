"""Named assets under their own models."""

import numpy as np
import pytest

import greeksmith
from greeksmith_engine.schema.refusals import InvalidRequest
from tests.support import (
    CALL,
    CURVES,
    MARKET,
    THREE_ASSETS,
    assert_near,
    figures,
    option,
    price,
    values,
)
from tests.surfaces import HESTON, OTHER, PAIR, STILL_HESTON, displaced, flat, joined

QUANTO = {"fx_volatility": 0.15, "correlation": -0.5}
SPREAD = option("spread", strike=5)
NOTE = {
    "type": "autocallable",
    "initial_levels": [100, 90],
    "observations": 3,
    "expiry": 1.5,
    "notional": 100,
    "autocall_level": 1,
    "coupon": 0.03,
    "coupon_level": 0.8,
    "protection_level": 0.7,
}
WORST_TOUCH = {"type": "script", "events": [{"dates": [1], "code": "pay(100 * all(lowest > 75))"}]}


def numbered(result):
    return {key.replace("A", "0").replace("B", "1"): x for key, x in figures(result).items()}


def book(positions, model, greeks=(), **method):
    return greeksmith.portfolio(
        {"positions": positions, "model": model, "greeks": greeks, "method": method}
    )


@pytest.mark.parametrize("trade", [SPREAD, NOTE, option("rainbow", of="worst")])
def test_lognormal_assets_give_what_multi_black_scholes_gives(trade):
    greeks = ["delta", "gamma", "vega", "theta", "rho", "dividend_rho", "d_correlation"]
    found = numbered(price(trade, joined(MARKET, OTHER), greeks, paths=2048))
    truths = values(price(trade, PAIR, greeks, paths=2048))
    assert {key: x.value for key, x in found.items()} == pytest.approx(truths, rel=1e-6)


@pytest.mark.parametrize(
    ("trade", "second", "greeks"),
    [
        (SPREAD, STILL_HESTON, ["delta", "gamma", "vega[A]", "theta", "rho", "d_correlation"]),
        (NOTE, OTHER, ["delta", "gamma[A,A]", "gamma[B,B]", "vega", "d_correlation"]),
        (NOTE, STILL_HESTON, ["delta"]),
        (WORST_TOUCH, OTHER, []),
    ],
)
def test_flat_smiles_on_joint_steps_give_it_too(trade, second, greeks):
    names = [name.replace("A", "0").replace("B", "1") for name in greeks]
    truths = figures(price(trade, PAIR, names, seed=1))
    found = numbered(price(trade, joined(flat(MARKET), second), greeks, paths=2**14))
    for key, truth in truths.items():
        slack = found[key].bias_bound + (truth.bias_bound or 0)
        assert slack < 0.25 * abs(truth.value), key
        assert_near(found[key], truth, precision=0.1 * abs(truth.value), slack=slack)


def test_every_adjoint_of_the_joint_steps_is_the_slope_of_a_bump():
    dividends = [{"time": 0.4, "amount": 2}]
    smile = displaced(times=[0.5, 1], shares=[0.8, 1.05, 1.2], dividends=dividends)
    model = joined(CURVES | {"dividends": dividends}, HESTON, smile, quanto=QUANTO)
    basket = option("basket", weights=[0.4, 0.3, 0.3], strike=0)
    method = {"paths": 64, "steps": 8, "sampler": "pseudo", "variance_reduction": []}
    adjoint, bumped = (
        values(price(basket, model, ["all"], estimator=estimator, **method))
        for estimator in ("pathwise", "finite_difference")
    )
    assert {"d_correlation", "d_correlation[B]", "d_surface[C,1,2]", "d_volatility[A,1]"} < set(
        adjoint
    )
    assert adjoint == pytest.approx(bumped, rel=0.01, abs=2e-3)


@pytest.mark.parametrize("own", [OTHER, flat(OTHER), STILL_HESTON])
def test_a_quanto_lowers_the_drift_and_the_outer_rate_discounts(own):
    model = joined(own | {"rate": 0.01}, quanto=QUANTO, rate=0.05)
    truth = price(CALL, OTHER | {"rate": 0.05, "dividend_yield": 0.04 - 0.075 * 0.35}, ["delta"])
    found, expected = price(CALL, model, ["delta", "rho"], paths=2**14), values(truth)
    assert values(found) == pytest.approx(
        {"price": expected["price"], "delta[A]": expected["delta"], "rho": -expected["price"]},
        rel=4e-3,
    )


def test_a_heston_asset_keeps_its_own_law_on_the_joint_steps():
    alone = option("basket", weights=[0, 1], option="put", strike=85)
    truth = price(option("european", option="put", strike=85), HESTON | {"rate": 0.03}, []).price
    found = price(alone, joined(MARKET, HESTON | {"rate": 0.03}), [], paths=2**15).price
    assert_near(found, truth, precision=0.02, slack=found.bias_bound)


def test_curves_of_volatility_have_their_true_covariance():
    curve = OTHER | {"volatility": {"times": [0.5, 1], "values": [0.1, 0.3]}}
    late = (2 * 0.3**2 - 0.1**2) ** 0.5
    correlation = 0.5 * (0.1 + late) / 2 / 0.3
    truth = price(
        SPREAD, PAIR | {"volatilities": [0.25, 0.3], "correlation": correlation}, []
    ).price
    assert_near(price(SPREAD, joined(MARKET, curve), []).price, truth, precision=0.01)


def test_a_watched_path_meets_the_price_before_and_after_a_dividend():
    stock = MARKET | {"dividends": [{"time": 0.5, "amount": 8}]}
    script = {"type": "script", "events": [{"dates": [1], "code": "pay(highest[0] < 115)"}]}
    touch = {"type": "touch", "expiry": 1, "upper": 115, "pays_if": "untouched"}
    found = price(script, joined(stock, OTHER), [], paths=2**15).price
    assert_near(
        found, price(touch, stock, [], type="pde").price, precision=0.003, slack=found.bias_bound
    )


def test_an_asset_alone_keeps_its_formula_and_grid_without_a_correlation():
    model = joined(MARKET, HESTON, correlation=None)
    american = option("american", option="put")
    result = book(
        [{"instrument": american, "asset": "A"}, {"instrument": CALL, "asset": "B"}],
        model,
        ["delta"],
        type="best",
    )
    assert not result.run.paths
    call = values(price(CALL, HESTON, ["delta"]))
    put = values(price(american, MARKET, ["delta"]))
    assert values(result) == pytest.approx(
        {
            "price": put["price"] + call["price"] * np.exp(-0.01),
            "delta[A]": put["delta"],
            "delta[B]": call["delta"] * np.exp(-0.01),
        },
        rel=1e-3,
    )
    with pytest.raises(InvalidRequest, match="correlation"):
        price(SPREAD, model)


@pytest.mark.parametrize(
    ("model", "assets"),
    [
        (joined(OTHER, HESTON, MARKET), ["C", 0]),
        (
            THREE_ASSETS
            | {
                "spots": [90, 7, 100],
                "volatilities": [0.35, 1, 0.25],
                "dividend_yields": [0, 0, 0.01],
                "correlation": 0.5,
            },
            [2, 0],
        ),
    ],
)
def test_assets_place_a_trade_in_a_larger_model(model, assets):
    found = list(
        values(
            book([{"instrument": SPREAD, "assets": assets}], model, ["delta", "d_correlation"])
        ).values()
    )
    truth = list(values(price(SPREAD, PAIR, ["delta", "d_correlation"])).values())
    assert found[:5] == pytest.approx([truth[0], truth[2], 0, truth[1], truth[3]], rel=1e-4)


@pytest.mark.parametrize(
    ("place", "message"),
    [({"asset": "FTSE"}, "FTSE"), ({"assets": ["A", 0]}, "twice"), ({"asset": 2}, "below 2")],
)
def test_a_wrong_place_is_refused(place, message):
    with pytest.raises(InvalidRequest, match=message):
        book([{"instrument": CALL} | place], joined(MARKET, OTHER))


def test_names_keep_their_spelling_and_may_be_digits():
    model = joined(MARKET, OTHER)
    model["assets"][0]["name"], model["assets"][1]["name"] = "S&P 500-x", 7203
    result = book(
        [{"instrument": CALL | {"strike": "100%"}, "asset": "7203"}],
        model,
        ["Delta[ S&P 500-x ]", "delta[7203]"],
    )
    truth = price(CALL | {"strike": 90}, OTHER).greeks["delta"].value
    assert [x.value for x in result.greeks.values()] == pytest.approx([0, truth])


@pytest.mark.parametrize(
    ("scenario", "first", "second"),
    [
        ({"scale": {"spot": 0.9}}, {"spot": 90}, {"spot": 86.4}),
        ({"set": {"spot[B]": "50%"}}, {}, {"spot": 48}),
        ({"set": {"spot": [80, 70]}}, {"spot": 80}, {"spot": 70}),
        ({"scale": {"volatility": 2}}, {"volatility": 0.5}, {"variance": 0.2}),
        (
            {"set": {"volatility[B]": 0.3, "correlation[B]": 0}},
            {},
            {"variance": 0.09, "correlation": 0},
        ),
        ({"shift": {"correlation": 0.1, "rate[A]": 0.01}}, {"rate": 0.04}, {}),
    ],
)
def test_scenarios_move_assets_by_name(scenario, first, second):
    positions = [{"instrument": CALL, "asset": name} for name in "AB"]
    moved = greeksmith.scenarios(
        {
            "positions": positions,
            "model": joined(MARKET, HESTON),
            "scenarios": [scenario],
            "greeks": [],
        }
    )
    truth = book(positions, joined(MARKET | first, HESTON | second)).price.value
    assert moved.scenarios[0].price.value == pytest.approx(truth, rel=1e-9)


@pytest.mark.parametrize("trade", [NOTE, option("asian", fixings=3)])
def test_the_returned_method_repeats_the_figures(trade):
    model = joined(flat(MARKET), OTHER) if trade is NOTE else joined(HESTON)
    first = price(trade, model, ["delta"], paths=1024)
    again = greeksmith.price(
        {"instrument": trade, "model": model, "greeks": ["delta"], "method": first.method}
    )
    assert figures(again) == figures(first)


def test_a_trade_on_one_asset_has_the_bumped_greeks_of_that_asset_alone():
    method = {"paths": 512, "estimator": "finite_difference"}
    for own in (flat(MARKET), STILL_HESTON, MARKET):
        found, truth = (
            price(CALL, model, ["gamma", "rho"], type="monte_carlo", **method)
            for model in (joined(own), own)
        )
        assert list(values(found).values()) == pytest.approx(list(values(truth).values()), rel=1e-6)


def test_an_asset_without_volatility_has_a_vega_on_joint_steps():
    still = OTHER | {"volatility": 0}
    found = price(SPREAD, joined(flat(MARKET), still), ["vega[B]"], paths=4096)
    truth = price(SPREAD, joined(MARKET, still), ["vega[B]"])
    assert_near(found.greeks["vega[B]"], truth.greeks["vega[B]"], precision=0.5, slack=0.1)


@pytest.mark.parametrize("method", [{"paths": 256}, {"tolerance": {"relative": 0.05}}])
def test_a_book_may_start_with_a_trade_on_fewer_assets_than_the_next(method):
    model, first = joined(MARKET, OTHER), {"instrument": option("asian", fixings=2), "asset": "A"}
    found = book([first, {"instrument": SPREAD}], model, ["delta"], **method)
    truth = price(SPREAD, model, ["delta"]).greeks["delta[B]"]
    assert_near(found.greeks["delta[B]"], truth, precision=0.02)


def test_an_estimator_may_be_named_for_a_greek_that_only_one_asset_has():
    positions = [{"instrument": CALL, "asset": name} for name in "AB"]
    method = {"type": "monte_carlo", "paths": 256, "estimators": {"d_surface": "pathwise"}}
    found = book(positions, joined(MARKET, flat(OTHER)), ["d_surface"], **method)
    assert found.positions[1].greeks["d_surface[B,1,1]"].estimator == "pathwise"


def test_each_asset_hedges_its_own_delta():
    model = joined(MARKET, OTHER)
    hedges = [{"instrument": {"type": "underlying"}, "asset": name} for name in "BA"]
    request = {"positions": [{"instrument": SPREAD}], "hedges": hedges, "model": model}
    found = greeksmith.hedge(request | {"neutralize": ["delta"]})
    deltas = price(SPREAD, model, ["delta"]).greeks
    for quantity, name in zip(found.quantities, "BA", strict=True):
        assert_near(quantity, -deltas[f"delta[{name}]"].value, precision=1e-3, slack=1e-3)


@pytest.mark.parametrize(("typed", "meant"), [("gamma[B,A]", "gamma[A,B]"), ("vega[a]", "vega[A]")])
def test_a_key_in_another_order_or_case_is_pointed_to_the_right_one(typed, meant):
    with pytest.raises(InvalidRequest) as refusal:
        price(SPREAD, joined(MARKET, OTHER), [typed])
    assert f"did you mean '{meant}'" in str(refusal.value)


@pytest.mark.parametrize("own", [flat(OTHER), STILL_HESTON | {"vol_of_vol": 0.001}])
@pytest.mark.parametrize(("side", "correlation"), [("call", 0.9), ("put", -0.5)])
def test_a_quanto_american_on_a_random_volatility_is_valued_on_a_grid(own, side, correlation):
    quanto, trade = QUANTO | {"correlation": correlation}, option("american", option=side)
    found, truth = (
        values(price(trade, joined(model, quanto=quanto), ["delta", "gamma", "theta", "rho"]))
        for model in (own, OTHER)
    )
    assert found == pytest.approx(truth, rel=3e-3)


@pytest.mark.parametrize("quanto", [QUANTO, None])
def test_on_a_grid_an_assets_vegas_by_quote_add_up_to_its_vega(quanto):
    model = joined(displaced(times=[0.5, 1], shares=[0.7, 0.85, 1, 1.15, 1.3]), quanto=quanto)
    found = values(price(CALL, model, ["vega", "d_surface"], type="pde"))
    by_quote = sum(value for key, value in found.items() if key.startswith("d_surface"))
    assert by_quote == pytest.approx(found["vega[A]"], rel=1e-3)


@pytest.mark.parametrize("own", [displaced(times=[1], shares=[0.7, 1, 1.3]), HESTON])
def test_a_quanto_under_a_smile_has_one_value_on_grids_and_paths(own):
    model, greeks = joined(own, quanto=QUANTO), ["delta", "vega"]
    truths = values(price(CALL, model, greeks, type="pde"))
    for key, found in figures(price(CALL, model, greeks, paths=8192)).items():
        size = abs(truths[key])
        assert_near(found, truths[key], precision=0.02 * size, slack=0.003 * size)
