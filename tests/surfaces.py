"""Markets with smiles whose true local volatility is known."""

import numpy as np

from greeksmith_engine.formulas.implied import implied_deviation
from greeksmith_engine.models.implied_surface.smiles import black_prices
from tests.support import MARKET, THREE_ASSETS

TIMES, SHARES = [0.25, 0.5, 1, 2], np.arange(0.55, 1.61, 0.075)
SHIFT, SHIFTED_VOLATILITY = 60, 0.15
HESTON = {
    "type": "heston",
    "spot": 96,
    "rate": 0.02,
    "variance": 0.05,
    "mean_reversion": 2,
    "long_run_variance": 0.06,
    "vol_of_vol": 0.45,
    "correlation": -0.7,
}
OTHER = MARKET | {"spot": 90, "volatility": 0.35, "dividend_yield": 0}
PAIR = THREE_ASSETS | {
    "spots": [100, 90],
    "volatilities": [0.25, 0.35],
    "dividend_yields": [0.01, 0],
    "correlation": 0.5,
}
STILL_HESTON = HESTON | {
    "spot": 90,
    "rate": 0.03,
    "variance": 0.35**2,
    "long_run_variance": 0.35**2,
    "vol_of_vol": 0,
}


def displaced(spot=100, times=TIMES, shares=SHARES, **fields):
    """The quotes of dS = 0.15 (S + 60) dW, with no carry."""
    strikes, rows = spot * np.asarray(shares), []
    for time in times:
        values = black_prices(spot + SHIFT, strikes + SHIFT, SHIFTED_VOLATILITY * time**0.5)[0]
        room = np.minimum(strikes, spot) - values
        rows.append(
            implied_deviation(np.full(len(strikes), spot), strikes, values, room) / time**0.5
        )
    surface = {
        "times": list(times),
        "strikes": strikes.round(9).tolist(),
        "values": np.array(rows).tolist(),
    }
    return {
        "type": "implied_surface",
        "spot": spot,
        "rate": 0.02,
        "dividend_yield": 0.02,
        "surface": surface,
    } | fields


def flat(market, times=(0.5, 1.5), shares=(0.7, 1, 1.3)):
    """A Black-Scholes market as a surface of quotes."""
    fields = {name: value for name, value in market.items() if name != "volatility"}
    values = [[market["volatility"]] * len(shares) for _ in times]
    surface = {
        "times": list(times),
        "strikes": [market["spot"] * s for s in shares],
        "values": values,
    }
    return fields | {"type": "implied_surface", "surface": surface}


def requoted(model, changes):
    """The model with some quotes replaced, by row and column."""
    values = [list(row) for row in model["surface"]["values"]]
    for (row, column), value in changes.items():
        values[row][column] = value
    return model | {"surface": model["surface"] | {"values": values}}


def joined(*models, quanto=None, **fields):
    """Assets named A, B and so on. The last may be a quanto."""
    assets = [{"name": "ABCD"[n], "model": model} for n, model in enumerate(models)]
    assets[-1]["quanto"] = quanto
    return {"type": "multi_asset", "assets": assets, "rate": 0.03, "correlation": 0.5} | fields
