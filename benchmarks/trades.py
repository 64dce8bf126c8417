"""Trades that several benchmarks share."""

from typing import Any

from benchmarks.harness import ASIAN, MARKET
from greeksmith_engine.models.heston import Heston

Request = dict[str, Any]


def option(kind: str, **fields: Any) -> Request:
    instrument = {"type": kind, "option": "call", "strike": 100, "expiry": 1} | fields
    return {"instrument": instrument, "model": MARKET}


def several(kind: str, assets: int, **fields: Any) -> Request:
    model = {
        "type": "multi_black_scholes",
        "spots": [100] * assets,
        "volatilities": [0.3] * assets,
        "correlation": 0.4,
        "rate": 0.04,
    }
    return option(kind, **fields) | {"model": model}


WEEKLY_ASIAN: Request = {"instrument": ASIAN, "model": MARKET}
DISCRETE_BARRIER = option("barrier", barrier=85, direction="down", knock="out", monitoring=12)
DIGITAL = option("digital")


def basket(assets: int) -> Request:
    return several("basket", assets, weights=[1 / assets] * assets)


HESTON = {"type": "heston", **Heston.examples["plain"], "dividend_yield": 0}
SABR = {
    "type": "sabr",
    "forward": 100,
    "alpha": 0.3,
    "beta": 0.8,
    "vol_of_vol": 0.5,
    "correlation": -0.2,
    "rate": 0,
}
