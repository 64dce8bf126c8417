"""The commonest request, a European on flat numbers, in microseconds.

These are the Black–Scholes–Merton Greeks written out. The sweep of the general formula gives the
same figures, and takes whatever this declines.
"""

import math

from greeksmith_engine.instruments.base import Instrument
from greeksmith_engine.instruments.european import European
from greeksmith_engine.models.base import Model
from greeksmith_engine.models.black_scholes import BlackScholes
from greeksmith_engine.valuation.greeks import DEFAULT_GREEKS, PRICE

_ROOT_HALF, _ROOT_TWO_PI = math.sqrt(0.5), math.sqrt(2 * math.pi)
_SMALLEST, _LARGEST = 1e-6, 1e12


def vanilla(
    option: Instrument, model: Model, greeks: tuple[str, ...] | None
) -> dict[str, float] | None:
    """Return a European's price and Greeks by key, or None if this shortcut does not apply.

    Greeks are plain derivatives, with theta per year. For a call, the price is S exp(-qT) Φ(d₁) - K
    exp(-rT) Φ(d₂) (Black and Scholes, 1973; Merton, 1973).
    """
    if (
        type(option) is not European
        or type(model) is not BlackScholes
        or option.payment is not None
        or model.dividends
    ):
        return None
    r, q, sigma = model.rate, model.dividend_yield, model.volatility
    if not (isinstance(r, float) and isinstance(q, float) and isinstance(sigma, float)):
        return None
    s, k, t, sign = model.spot, option.strike, option.expiry, option.sign
    if min(s, k, t, sigma) < _SMALLEST or max(s, k) > _LARGEST:
        return None
    deviation = sigma * math.sqrt(t)
    d1 = (math.log(s / k) + (r - q) * t) / deviation + deviation / 2
    d2, prepaid_forward = d1 - deviation, s * math.exp(-q * t)
    asset_term = sign * prepaid_forward * math.erfc(-sign * d1 * _ROOT_HALF) / 2
    cash_term = sign * k * math.exp(-r * t) * math.erfc(-sign * d2 * _ROOT_HALF) / 2
    density = prepaid_forward * math.exp(-d1 * d1 / 2) / _ROOT_TWO_PI
    vega = density * math.sqrt(t)
    known = {
        "delta": asset_term / s,
        "gamma": density / (s * s * deviation),
        "vega": vega,
        "theta": q * asset_term - r * cash_term - vega * sigma / (2 * t),
        "rho": t * cash_term,
        "dividend_rho": -t * asset_term,
        "dual_delta": -cash_term / k,
        "vanna": -density * d2 / (s * sigma),
        "volga": vega * d1 * d2 / sigma,
    }
    names = DEFAULT_GREEKS if greeks is None else greeks
    if not known.keys() >= set(names):
        return None
    return {PRICE.key: max(asset_term - cash_term, 0.0)} | {name: known[name] for name in names}
