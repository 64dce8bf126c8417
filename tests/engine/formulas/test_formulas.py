"""Formulas against QuantLib, and their Greeks against bumps."""

import itertools
import math

import pytest
import QuantLib as ql  # noqa: N813
from hypothesis import given
from hypothesis import strategies as st

from tests.quantlib import KINDS, TODAY, process
from tests.support import CALL, CURVES, DIGITAL, MARKET, option, price, problem_of, values

EXPIRY = ql.EuropeanExercise(TODAY + 365)


def priced(peer, engine):
    peer.setPricingEngine(engine)
    return peer


def formula(instrument, model=MARKET, greeks=()):
    return values(price(instrument, model, greeks, type="analytic"))


@pytest.mark.parametrize("method", ["analytic", "quadrature"])
@pytest.mark.parametrize("strike", [60, 104, 300])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("payout", [None, "cash", "asset"])
def test_europeans_and_digitals(method, strike, kind, payout):
    payoff = {
        None: ql.PlainVanillaPayoff(KINDS[kind], strike),
        "cash": ql.CashOrNothingPayoff(KINDS[kind], strike, 1),
        "asset": ql.AssetOrNothingPayoff(KINDS[kind], strike),
    }[payout]
    peer = priced(ql.VanillaOption(payoff, EXPIRY), ql.AnalyticEuropeanEngine(process()))
    expected = {
        "price": peer.NPV(),
        "delta": peer.delta(),
        "gamma": peer.gamma(),
        "vega": peer.vega(),
        "theta": peer.theta(),
        "rho": peer.rho(),
        "dividend_rho": peer.dividendRho(),
        "dual_delta": peer.strikeSensitivity(),
    }
    instrument = (DIGITAL | {"payout": payout} if payout else CALL) | {
        "option": kind,
        "strike": strike,
    }
    found = values(price(instrument, greeks=list(expected)[1:], type=method))
    assert found == pytest.approx(expected, rel=1e-8, abs=1e-11)


@pytest.mark.parametrize(
    ("direction", "knock", "kind", "strike"),
    list(itertools.product(["up", "down"], ["in", "out"], KINDS, [80, 100, 125])),
)
def test_barriers(direction, knock, kind, strike):
    level = 118 if direction == "up" else 88
    barrier = getattr(ql.Barrier, direction.title() + knock.title())
    peer = ql.BarrierOption(barrier, level, 0, ql.PlainVanillaPayoff(KINDS[kind], strike), EXPIRY)
    ours = option(
        "barrier", option=kind, strike=strike, barrier=level, direction=direction, knock=knock
    )
    expected = priced(peer, ql.AnalyticBarrierEngine(process())).NPV()
    assert formula(ours)["price"] == pytest.approx(expected, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("strike", ["floating", 85, 120])
def test_lookbacks(kind, strike):
    extreme = 110 if (kind == "call") != (strike == "floating") else 92
    if strike == "floating":
        peer = ql.ContinuousFloatingLookbackOption(
            extreme, ql.FloatingTypePayoff(KINDS[kind]), EXPIRY
        )
        engine = ql.AnalyticContinuousFloatingLookbackEngine(process())
    else:
        peer = ql.ContinuousFixedLookbackOption(
            extreme, ql.PlainVanillaPayoff(KINDS[kind], strike), EXPIRY
        )
        engine = ql.AnalyticContinuousFixedLookbackEngine(process())
    ours = option("lookback", option=kind, strike=strike, running_extreme=extreme)
    assert formula(ours)["price"] == pytest.approx(priced(peer, engine).NPV(), rel=1e-10)


def test_a_lookback_is_smooth_through_zero_carry():
    lookback, greeks = option("lookback", strike=110), ["gamma", "rho", "vega"]
    low, level, high = (
        formula(lookback, MARKET | {"rate": 0.01 + h}, greeks) for h in (-5e-4, 0, 5e-4)
    )
    assert level == pytest.approx({key: (low[key] + high[key]) / 2 for key in low}, rel=1e-5)


def test_geometric_asian():
    days = [73, 146, 292]
    peer = ql.DiscreteAveragingAsianOption(
        ql.Average.Geometric,
        97 * 104,
        2,
        [TODAY + n for n in days],
        ql.PlainVanillaPayoff(ql.Option.Put, 102),
        EXPIRY,
    )
    engine = ql.AnalyticDiscreteGeometricAveragePriceAsianEngine(process())
    ours = option("asian", option="put", strike=102, average="geometric", past_fixings=[97, 104])
    found = formula(ours | {"fixings": [n / 365 for n in days]})
    assert found["price"] == pytest.approx(priced(peer, engine).NPV(), rel=1e-10)


def test_exchange_option():
    engine = ql.AnalyticEuropeanMargrabeEngine(process(110, 0.3), process(100, 0.2), 0.4)
    model = {
        "type": "multi_black_scholes",
        "spots": [110, 100],
        "volatilities": [0.3, 0.2],
        "dividend_yields": [0.01, 0.01],
        "correlation": 0.4,
        "rate": 0.03,
    }
    exchange = option("spread", strike=0)
    expected = priced(ql.MargrabeOption(1, 1, EXPIRY), engine).NPV()
    assert formula(exchange, model)["price"] == pytest.approx(expected, rel=1e-10)
    assert problem_of(formula, exchange, model, ["dual_delta"]).code == "not_applicable"


def test_curves_interpolate_totals_and_theta_keeps_forwards_with_their_dates():
    def totals(expiry):
        variance = 0.26**2 * 0.8 + (expiry - 0.8) / 1.2 * (0.25**2 * 2 - 0.26**2 * 0.8)
        return variance, 0.02 * 0.5 + (expiry - 0.5) * (0.04 * 1.5 - 0.02 * 0.5)

    def flat(passed):
        (variance, interest), left = totals(1), 1 - passed
        volatility = math.sqrt((variance - 0.3**2 * passed) / left)
        model = MARKET | {"volatility": volatility, "rate": (interest - 0.02 * passed) / left}
        return formula(CALL | {"expiry": left}, model)["price"]

    expected = {"price": flat(0), "theta": (flat(1e-5) - flat(-1e-5)) / 2e-5}
    assert formula(CALL, CURVES, ["theta"]) == pytest.approx(expected, rel=1e-7)


def test_the_knots_of_a_curve_add_up_to_the_parallel_greek():
    found = formula(CALL, CURVES, ["all"])
    assert sum(found[f"d_rate[{i}]"] for i in range(2)) == pytest.approx(found["rho"])
    assert sum(found[f"d_volatility[{i}]"] for i in range(3)) == pytest.approx(found["vega"])


@pytest.mark.parametrize(
    "instrument",
    [
        DIGITAL,
        option("barrier", barrier=130, direction="up", knock="in", rebate=2),
        option("lookback", strike="floating", running_extreme=90),
        option("asian", fixings=5, average="geometric", strike="floating", past_fixings=[98]),
    ],
)
def test_second_order_greeks_match_bumps(instrument):
    def slope(greek, field, h):
        up, down = (
            formula(instrument, MARKET | {field: MARKET[field] + x}, [greek]) for x in (h, -h)
        )
        return (up[greek] - down[greek]) / (2 * h)

    found = formula(instrument, greeks=["gamma", "vanna", "volga"])
    assert found["gamma"] == pytest.approx(slope("delta", "spot", 1e-3), rel=1e-6)
    assert found["vanna"] == pytest.approx(slope("delta", "volatility", 1e-5), rel=1e-6)
    assert found["volga"] == pytest.approx(slope("vega", "volatility", 1e-5), rel=1e-6)


def test_a_fixed_rule_declares_its_approximation_and_converges():
    few, many = (
        price(CALL, greeks=[], type="quadrature", rule="gauss_hermite", nodes=n).price
        for n in (5, 400)
    )
    exact = formula(CALL)["price"]
    assert few.bias == ["approximation"]
    assert abs(many.value - exact) < 0.02 < abs(few.value - exact)


@given(st.floats(0, 300), st.floats(0, 30), st.floats(0, 2), st.floats(-0.1, 0.2))
def test_put_call_parity(strike, expiry, volatility, rate):
    model, terms = (
        MARKET | {"volatility": volatility, "rate": rate},
        {"strike": strike, "expiry": expiry},
    )
    call, put = (formula(CALL | terms | {"option": kind}, model, ["delta"]) for kind in KINDS)
    forward = formula({"type": "forward"} | terms, model, ["delta"])
    assert {key: call[key] - put[key] for key in call} == pytest.approx(forward, abs=1e-8)


@given(st.floats(1, 99.99), st.floats(0, 200), st.floats(1e-4, 1), st.sampled_from(list(KINDS)))
def test_a_knock_out_lies_between_nothing_and_the_plain_option(level, strike, volatility, kind):
    model, terms = MARKET | {"volatility": volatility}, {"option": kind, "strike": strike}
    barrier = option("barrier", barrier=level, direction="down", knock="out", **terms)
    assert -1e-9 <= formula(barrier, model)["price"] <= formula(CALL | terms, model)["price"] + 1e-9
