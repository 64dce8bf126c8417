"""Black's formula inverted quickly, for the thousands of quotes of a chain."""

import numpy as np

from greeksmith_engine.formulas.implied import deviation_near
from greeksmith_engine.numerics.compiler import Array


def black_deviations(forward: Array | float, strikes: Array, time_values: Array) -> Array:
    """Return the σ√T of undiscounted time values; NaN for one outside its bounds."""
    is_valid = (time_values > 0) & (time_values < np.minimum(forward, strikes))
    terms = [np.broadcast_to(x, strikes.shape)[is_valid] for x in (forward, strikes, time_values)]
    scaled, deviations = terms[2] / np.sqrt(terms[0] * terms[1]), np.full(strikes.shape, np.nan)
    # The larger of the limits far from the money and at it.
    far = np.abs(np.log(terms[1] / terms[0])) / np.sqrt(-2 * np.log(scaled))
    deviations[is_valid] = deviation_near(np.maximum(far, scaled * (2 * np.pi) ** 0.5), *terms)
    return deviations
