"""The bivariate normal distribution function, with its derivatives."""

import numpy as np
from scipy import special

from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import cdf, density, maximum, sqrt, with_slopes

_FAR = 40.0  # beyond this a normal tail is 0 in floating point
_NEAR_ZERO = 1e-100


def conditional_score(x: Var, y: Var, correlation: Var) -> Var:
    """Return (y - ρx) / √(1 - ρ²), whose Φ is P(Y < y | X = x). It stays finite at ρ = ±1."""
    return (y - correlation * x) / _residual_deviation(correlation)


def bivariate_cdf(x: Var, y: Var, correlation: Var) -> Var:
    """Return P(X < x, Y < y) for correlated standard normals, to about 1e-15 in absolute terms.

    Arguments broadcast, and may carry a complex step. The value comes from Owen's (1956) T
    function. Its slope by the correlation is the density (Plackett, 1954).
    """
    a, b, rho = x.detached(), y.detached(), correlation.detached()
    score = conditional_score(a, b, rho)
    slopes = [
        (x, (density(a) * cdf(score)).value),
        (y, (density(b) * cdf(conditional_score(b, a, rho))).value),
        (correlation, (density(a) * density(score) / _residual_deviation(rho)).value),
    ]
    value = _probability(x.real, y.real, correlation.real)
    for argument, slope in slopes:
        if argument.value.dtype.kind == "c":
            value = value + 1j * argument.value.imag * slope.real
    return with_slopes(value, *slopes)


def _residual_deviation(correlation: Var) -> Var:
    return sqrt(maximum((1 - correlation) * (1 + correlation), lift(1e-16)))


def _probability(x: Array, y: Array, rho: Array) -> Array:
    x, y = (np.where(np.abs(z) < _NEAR_ZERO, _NEAR_ZERO, z.clip(-_FAR, _FAR)) for z in (x, y))
    rho = rho.clip(-1, 1)
    root = np.sqrt(np.maximum((1 - rho) * (1 + rho), _NEAR_ZERO))
    below_x, below_y = special.ndtr(x), special.ndtr(y)
    owen = special.owens_t(x, (y - rho * x) / (x * root))
    owen = owen + special.owens_t(y, (x - rho * y) / (y * root))
    value = 0.5 * (below_x + below_y) - owen - 0.5 * (x * y < 0)
    # Fréchet's bounds keep the rounding of the sum out of a far tail.
    lowest = np.maximum(below_x - special.ndtr(-y), 0)
    return np.asarray(np.clip(value, lowest, np.minimum(below_x, below_y)))
