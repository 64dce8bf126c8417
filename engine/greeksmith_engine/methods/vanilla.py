"""The commonest request, a European on flat numbers, in microseconds.

These are the Black–Scholes–Merton Greeks written out. The sweep of the general formula gives the
same figures, and takes whatever this declines.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from greeksmith_engine.instruments.base import Instrument
from greeksmith_engine.instruments.european import European
from greeksmith_engine.models.base import Model
from greeksmith_engine.models.black_scholes import BlackScholes
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.valuation.greeks import DEFAULT_GREEKS, PRICE

_ROOT_HALF, _ROOT_TWO_PI = math.sqrt(0.5), math.sqrt(2 * math.pi)
_SMALLEST, _LARGEST = 1e-6, 1e12
_OF_NUMBERS = (math.sqrt, math.log, math.exp, math.erfc)
_OF_ARRAYS = (np.sqrt, np.log, np.exp, special.erfc)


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
    formulas = _formulas(_OF_NUMBERS, sign, s, k, sigma, r, q, t)
    names = DEFAULT_GREEKS if greeks is None else greeks
    if PRICE.key in names or not formulas.keys() >= set(names):
        return None
    return {PRICE.key: max(formulas[PRICE.key](), 0.0)} | {name: formulas[name]() for name in names}


def vanilla_columns(sign: int, columns: Sequence[Array], keys: Sequence[str]) -> Array | None:
    """Return the [figure, trade] figures of Europeans, or None if a key has no formula here.

    The columns are the spot, strike, volatility, rate, dividend yield and expiry. A trade that
    `vanilla` would decline gets NaN.
    """
    s, k, sigma, _, _, t = columns
    formulas = _formulas(_OF_ARRAYS, sign, *columns)
    if not formulas.keys() >= set(keys):
        return None
    table = np.array([formulas[key]() for key in keys])
    table[0] = np.maximum(table[0], 0.0)
    if min(s.min(), k.min(), t.min(), sigma.min()) < _SMALLEST or max(s.max(), k.max()) > _LARGEST:
        table[:, (np.min([s, k, t, sigma], 0) < _SMALLEST) | (np.maximum(s, k) > _LARGEST)] = np.nan
    return table


def _formulas(
    functions: Sequence[Callable[[Any], Any]], sign: int, *terms: Any
) -> dict[str, Callable[[], Any]]:
    (sqrt, log, exp, erfc), (s, k, sigma, r, q, t) = functions, terms
    root = sqrt(t)
    deviation = sigma * root
    d1 = (log(s / k) + (r - q) * t) / deviation + deviation / 2
    d2, prepaid_forward = d1 - deviation, s * exp(-q * t)
    asset_term = sign * prepaid_forward * erfc(-sign * d1 * _ROOT_HALF) / 2
    cash_term = sign * k * exp(-r * t) * erfc(-sign * d2 * _ROOT_HALF) / 2
    density = prepaid_forward * exp(-d1 * d1 / 2) / _ROOT_TWO_PI
    vega = density * root
    return {
        PRICE.key: lambda: asset_term - cash_term,
        "delta": lambda: asset_term / s,
        "gamma": lambda: density / (s * s * deviation),
        "vega": lambda: vega,
        "theta": lambda: q * asset_term - r * cash_term - vega * sigma / (2 * t),
        "rho": lambda: t * cash_term,
        "dividend_rho": lambda: -t * asset_term,
        "dual_delta": lambda: -cash_term / k,
        "vanna": lambda: -density * d2 / (s * sigma),
        "volga": lambda: vega * d1 * d2 / sigma,
    }
