"""European options under a local volatility, by a fine implicit grid: a reference for paths."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded


def local_volatility_option(model, sign, strike, expiry, nodes=4001, steps=400):
    """Return the price, delta and gamma, extrapolated from two numbers of time steps."""
    coarse, fine = (_solve(model, sign, strike, expiry, nodes, n) for n in (steps, 2 * steps))
    return dict(zip(("price", "delta", "gamma"), 2 * fine - coarse, strict=True))


def _solve(model, sign, strike, expiry, nodes, steps):
    surface, rate = model["surface"], model["rate"]
    prices = strike * np.exp(np.linspace(-2.5, 2.5, nodes))
    spacing, growth = 5 / (nodes - 1), rate - model.get("dividend_yield", 0)
    rows = np.array([np.interp(prices, surface["spots"], row) for row in surface["values"]])
    cuts = [0, *(time for time in surface["times"] if 0 < time < expiry), expiry]
    each = steps // (len(cuts) - 1)
    ends = np.interp(np.arange(each * (len(cuts) - 1) + 1) / each, range(len(cuts)), cuts)
    values = np.maximum(sign * (prices - strike), 0)
    for start, end in zip(ends[-2::-1], ends[:0:-1], strict=True):
        weights = [np.interp((start + end) / 2, surface["times"], e) for e in np.eye(len(rows))]
        variance = (weights @ rows) ** 2
        diffusion = (end - start) * variance / (2 * spacing**2)
        drift = (end - start) * (growth - variance / 2) / (2 * spacing)
        diffusion[[0, -1]] = drift[[0, -1]] = 0
        up, down = -diffusion - drift, drift - diffusion
        bands = [np.roll(up, 1), 1 + 2 * diffusion, np.roll(down, -1)]
        values = solve_banded((1, 1), bands, values)
    curve = CubicSpline(prices, values * np.exp(-rate * expiry))
    return np.array([curve(model["spot"], order) for order in range(3)])
