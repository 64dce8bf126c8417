"""The smile models' formulas against independent values."""

import math

import pytest
import QuantLib as ql  # noqa: N813
from scipy import integrate, stats

from tests.smiles import (
    HESTON,
    MERTON,
    NIG,
    SABR,
    WILD_HESTON,
    exact,
    peer_market,
    peer_price,
)
from tests.support import (
    CALL,
    DIGITAL,
    MARKET,
    problem_of,
    values,
)


@pytest.mark.parametrize("model", [HESTON, WILD_HESTON, WILD_HESTON | {"correlation": 0.7}])
@pytest.mark.parametrize(("days", "strike"), [(2, 101), (365, 80), (365 * 30, 150)])
def test_hestons_integral(model, days, strike):
    fields = ("variance", "mean_reversion", "long_run_variance", "vol_of_vol", "correlation")
    peer = ql.HestonModel(ql.HestonProcess(*peer_market(), *map(model.get, fields)))
    expected = peer_price(ql.AnalyticHestonEngine(peer, 1e-12, 100_000), strike, days)
    found = exact(CALL | {"strike": strike, "expiry": days / 365}, model, []).price.value
    assert found == pytest.approx(expected, rel=1e-7)


def test_heston_without_vol_of_vol_is_black_scholes():
    still = HESTON | {"variance": 0.0625, "vol_of_vol": 0, "mean_reversion": 0}
    greeks = ["delta", "gamma", "vega", "theta", "volga"]
    assert values(exact(DIGITAL, still, greeks)) == pytest.approx(
        values(exact(DIGITAL, MARKET, greeks)), rel=1e-7
    )


def test_nig_against_its_density():
    drift = 0.02 + 0.4 * (math.sqrt(144 - 16) - math.sqrt(144 - 25))
    law = stats.norminvgauss(12 * 0.4, -5 * 0.4, drift, 0.4)
    expected = integrate.quad(lambda x: 100 * math.expm1(x) * law.pdf(x), 0, 5)[0] * math.exp(-0.03)
    assert exact(CALL, NIG).price.value == pytest.approx(expected, rel=1e-8)


def test_merton_against_quantlib():
    process = ql.BatesProcess(*peer_market(), 0.18**2, 1, 0.18**2, 1e-4, 0, 0.8, -0.12, 0.15)
    assert exact(CALL, MERTON).price.value == pytest.approx(
        peer_price(ql.BatesEngine(ql.BatesModel(process))), rel=1e-6
    )


@pytest.mark.parametrize("strike", [60, 99.5, 100, 100 + 1e-9, 104, 160])
@pytest.mark.parametrize("beta", [0, 0.8, 1])
def test_hagans_expansion(strike, beta):
    model = SABR | {"beta": beta, "alpha": 0.2 * 110 ** (1 - beta), "shift": 10}
    volatility = ql.shiftedSabrVolatility(strike, 100, 1, model["alpha"], beta, 0.5, -0.3, 10)
    expected = ql.blackFormula(ql.Option.Call, strike, 100, volatility, math.exp(-0.03), 10)
    found = exact(CALL | {"strike": strike}, model, ["gamma"])
    # QuantLib leaves out a term of fourth order in the moneyness.
    assert found.price.value == pytest.approx(expected, rel=1e-3 if abs(strike - 100) > 5 else 1e-8)
    assert found.price.bias == ["approximation"]


def test_hagan_is_refused_where_it_turns_negative():
    model = SABR | {"vol_of_vol": 2, "correlation": -0.99}
    assert "not positive" in problem_of(exact, CALL | {"expiry": 30}, model).detail


@pytest.mark.parametrize("model", [HESTON, NIG, MERTON, SABR], ids=lambda model: model["type"])
def test_a_formulas_greeks_match_bumps(model):
    found = values(exact(CALL, model, [f"d_{name}" for name in model if name != "type"]))
    for name in set(model) - {"type"}:
        up, down = (
            exact(CALL, model | {name: model[name] + h}, []).price.value for h in (1e-5, -1e-5)
        )
        assert found[f"d_{name}"] == pytest.approx((up - down) / 2e-5, rel=1e-5)
