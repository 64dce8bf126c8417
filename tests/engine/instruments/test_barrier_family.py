"""Double barriers, touches and rebates at the hit: formulas, grids and paths agree."""

import math

import pytest
import QuantLib as ql  # noqa: N813

from tests import quantlib
from tests.support import (
    KNOCK_OUT,
    MARKET,
    assert_agree,
    figures,
    option,
    price,
    problem_of,
    values,
)

CORRIDOR = option("double_barrier", strike=95, lower=75, upper=140, knock="out")
TOUCH = {"type": "touch", "expiry": 1, "upper": 125, "cash": 10}
REBATE = KNOCK_OUT | {"monitoring": "continuous", "rebate": 3, "rebate_paid": "hit"}
TRADES = [
    CORRIDOR,
    CORRIDOR | {"knock": "in", "option": "put", "rebate": 2},
    TOUCH | {"paid": "hit"},
    TOUCH | {"paid": "hit", "lower": 80},
    TOUCH | {"pays_if": "untouched", "lower": 80, "payment": 1.2},
    REBATE,
]
DEAR_MONEY = MARKET | {"rate": 0.15}
EXPIRY = quantlib.TODAY + 365


def test_formulas_match_quantlib():
    call, european = ql.PlainVanillaPayoff(ql.Option.Call, 95), ql.EuropeanExercise(EXPIRY)
    corridor = ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, 75, 140, 0, call, european)
    corridor.setPricingEngine(ql.AnalyticDoubleBarrierEngine(quantlib.process()))
    rebate = ql.BarrierOption(ql.Barrier.DownOut, 88, 3, call, european)
    rebate.setPricingEngine(ql.AnalyticBarrierEngine(quantlib.process()))
    touch = ql.VanillaOption(
        ql.CashOrNothingPayoff(ql.Option.Call, 125, 10), ql.AmericanExercise(quantlib.TODAY, EXPIRY)
    )
    touch.setPricingEngine(ql.AnalyticDigitalAmericanEngine(quantlib.process()))
    ours = [price(t, type="analytic") for t in (CORRIDOR, REBATE | {"strike": 95}, TRADES[2])]
    theirs = [corridor.NPV(), rebate.NPV(), touch.NPV()]
    assert [result.price.value for result in ours] == pytest.approx(theirs, rel=1e-9)


@pytest.mark.parametrize("trade", TRADES)
def test_the_formula_lies_within_the_grids_bounds(trade):
    exact = values(price(trade, DEAR_MONEY, type="analytic"))
    for key, figure in figures(price(trade, DEAR_MONEY, type="pde")).items():
        assert figure.ci_low <= exact[key] <= figure.ci_high, key


@pytest.mark.parametrize("dividends", [[], [{"time": 0.4, "amount": 9}]])
@pytest.mark.parametrize("monitoring", ["continuous", 5])
@pytest.mark.parametrize("trade", TRADES)
def test_paths_agree_with_the_grid(trade, monitoring, dividends):
    trade, model = trade | {"monitoring": monitoring}, DEAR_MONEY | {"dividends": dividends}
    paths = price(trade, model, ["delta", "vega"], type="monte_carlo", paths=32768)
    grid = price(trade, model, ["delta", "vega"], type="pde")
    assert_agree(paths, grid, relative=0.05, slack=0.004, floor=0.1)


def test_a_spot_past_a_level_is_paid_now_and_an_earlier_hit_has_been_paid():
    assert price(TRADES[2], MARKET | {"spot": 130}).price.value == 10
    assert price(TRADES[2] | {"knocked": True}).price.value == 0
    assert price(TOUCH | {"knocked": True}).price.value == pytest.approx(10 * math.exp(-0.03))


@pytest.mark.parametrize(
    ("trade", "field"),
    [
        (REBATE | {"knock": "in"}, "rebate_paid"),
        (TOUCH | {"paid": "hit", "pays_if": "untouched"}, "paid"),
        (CORRIDOR | {"lower": 140}, "upper"),
    ],
)
def test_contradictory_terms_are_refused(trade, field):
    assert problem_of(price, trade).errors[0].field == f"instrument.{field}"
