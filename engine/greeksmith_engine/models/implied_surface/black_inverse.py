"""Black's formula inverted quickly, for the thousands of quotes of a chain."""

import numpy as np

from greeksmith_engine.formulas.implied import implied_deviation
from greeksmith_engine.models.implied_surface.smiles import black_prices
from greeksmith_engine.numerics.compiler import Array

_MOST_STEPS, _SETTLED = 12, 1e-7


def black_deviations(forward: Array | float, strikes: Array, time_values: Array) -> Array:
    """Return the σ√T of undiscounted time values; NaN for one outside its bounds.

    It is Newton's method on the log of the price, which is concave in σ. Bisection takes the few
    that do not settle.
    """
    forwards = np.broadcast_to(forward, strikes.shape)
    room = np.minimum(forwards, strikes) - time_values
    is_valid = (time_values > 0) & (room > 0)
    with np.errstate(all="ignore"):
        scaled = np.where(is_valid, time_values / np.sqrt(forwards * strikes), np.nan)
        far = np.abs(np.log(strikes / forwards)) / np.sqrt(-2 * np.log(scaled))
        deviations = np.maximum(far, scaled * (2 * np.pi) ** 0.5)
        for _ in range(_MOST_STEPS):
            values, slopes = black_prices(forwards, strikes, deviations)
            steps = np.log(time_values / values) * values / slopes
            deviations = deviations + steps.clip(-deviations / 2, deviations)
            if not (is_left := is_valid & ~(np.abs(steps) <= _SETTLED * deviations)).any():
                return np.asarray(deviations)
        deviations[is_left] = implied_deviation(
            forwards[is_left], strikes[is_left], time_values[is_left], room[is_left]
        )
    return np.asarray(deviations)
