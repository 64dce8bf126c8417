"""A digital priced as the ramp that covers it."""

import itertools
import math

import pytest

from greeksmith_engine.models import MODELS
from greeksmith_engine.schema.choices import type_name
from tests.support import DIGITAL, MARKET, assert_near, option, price, problem_of, values

RAMPS = [
    DIGITAL | {"option": kind, "ramp_covers": side, "ramp_width": 4} | terms
    for kind, side, terms in itertools.product(
        ["call", "put"], ["short", "long"], [{"cash": 3}, {"cash": -3}, {"payout": "asset"}]
    )
]
GREEKS = ["delta", "gamma", "vega", "dual_delta"]


@pytest.mark.parametrize("ramp", RAMPS)
def test_it_covers_the_digital_at_every_price_and_differs_only_beside_the_strike(ramp):
    side, gaps = 1 if ramp["ramp_covers"] == "short" else -1, []
    for spot in (50, 95, 98, 102, 105, 200):
        covered, plain = (
            price(ramp | {"expiry": 0, "ramp_width": width}, MARKET | {"spot": spot}, []).price
            for width in (4, 0)
        )
        gaps.append(side * (covered.value - plain.value))
    assert sorted(gaps) == pytest.approx([0] * 5 + [abs(ramp.get("cash", 100)) / 2])


@pytest.mark.parametrize("ramp", RAMPS)
def test_formula_quadrature_and_paths_agree(ramp):
    truth = values(price(ramp, MARKET, GREEKS, type="analytic"))
    assert values(price(ramp, MARKET, GREEKS, type="quadrature")) == pytest.approx(truth, rel=1e-7)
    paths = price(ramp, MARKET, ["delta"], paths=8192, estimator="pathwise")
    assert_near(paths.greeks["delta"], truth["delta"], precision=0.1 * abs(truth["delta"]))
    for key, estimate in price(ramp, MARKET, GREEKS, paths=1024).greeks.items():
        assert_near(estimate, truth[key], precision=0.05 * abs(truth[key]))


@pytest.mark.parametrize("kind", [k for k in MODELS if {"spot", "forward"} & set(k.model_fields)])
def test_it_is_a_spread_of_calls_under_every_model(kind):
    model = {"type": type_name(kind), **next(iter(kind.examples.values()))}
    spot = model.get("spot") or model["forward"]
    methods = [{"paths": 256, "variance_reduction": [], "estimate_bias": False}]
    methods += [{"type": "analytic"}] * (model["type"] in ("heston", "merton", "sabr"))
    for method in methods:
        low, high = (
            price(option("european", strike=k * spot), model, [], **method).price.value
            for k in (0.9, 1)
        )
        ramp = price(DIGITAL | {"strike": spot, "ramp_width": 0.1 * spot}, model, [], **method)
        assert ramp.price.value == pytest.approx((low - high) / (0.1 * spot), rel=1e-7)


@pytest.mark.parametrize("terms", [{"strike": 3}, {"strike": 0, "ramp_covers": "long"}])
def test_a_ramp_at_the_lowest_price(terms):
    ramp, model = DIGITAL | {"ramp_width": 5} | terms, MARKET | {"spot": 2}
    truth = values(price(ramp, model, GREEKS, type="quadrature"))
    ours = values(price(ramp, model, GREEKS, type="analytic"))
    assert ours == pytest.approx(truth, abs=1e-8)


def test_widths():
    relative = price(DIGITAL | {"ramp_width": "4%"}, greeks=[])
    assert relative.price == price(DIGITAL | {"ramp_width": 4}, greeks=[]).price
    for terms in ({"ramp_width": 1e-9}, {"ramp_width": "101%", "payout": "asset"}):
        assert problem_of(price, DIGITAL | terms).errors[0].field == "instrument.ramp_width"


@pytest.mark.parametrize("method", [{"type": "analytic"}, {"paths": 256}])
def test_a_later_payment_is_discounted(method):
    now, later = (
        values(price(RAMPS[0] | {"payment": t}, MARKET, ["delta"], **method)) for t in (1, 2)
    )
    assert later == pytest.approx({key: value * math.exp(-0.03) for key, value in now.items()})
