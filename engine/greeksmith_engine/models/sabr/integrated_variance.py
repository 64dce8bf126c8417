"""The law of ∫α² dt over a step, given α at both ends.

With x the change in log α and v = ν √dt, write the integral as α² dt × exprel(2x) × exp(h). The law
of h has a known Laplace transform (Matsumoto and Yor). Inverting it for every path would be slow,
so its quantile is fitted once for each v, as a polynomial in the two normals behind the step.
"""

import functools

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from greeksmith_engine.numerics import laplace
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import with_slopes

_SERIES_BELOW = 0.06  # the inversion needs 5/v terms, and the series errs by less than v³/100
_END_REACH, _END_DEGREE = 7.0, 24
_OWN_REACH, _OWN_DEGREE = 5.0, 8
_BUMP = 1e-3


def log_excess(v: Var, of_end: Array, own: Array) -> Var:
    """h, from the normal that drove the volatility and one of its own."""
    size = float(f"{v.real[0]:.10e}")
    if size < _SERIES_BELOW:
        return v * (v * lift(1 / 6 + (own * own - 1) / 30) + lift(own / np.sqrt(3)))
    ends = chebyshev.chebvander(np.clip(of_end / _END_REACH, -1, 1), _END_DEGREE)
    owns = chebyshev.chebvander(np.clip(own / _OWN_REACH, -1, 1), _OWN_DEGREE)
    value, slope = (np.einsum("pj,pj->p", ends @ table, owns) for table in _tables(size))
    return with_slopes(value, (v, slope))


@functools.lru_cache(maxsize=256)
def _tables(v: float) -> tuple[Array, Array]:
    """The polynomial's coefficients, and their slopes in v."""
    ends = chebyshev.chebpts1(_END_DEGREE + 1)
    targets = _OWN_REACH * chebyshev.chebpts1(2 * _OWN_DEGREE)
    x = np.abs(v * _END_REACH * ends - v * v / 2)[:, None] + 1e-3
    deviations = v * np.sqrt(x / np.tanh(x) - 1) / x
    terms = int(20 + 3 / deviations.min())
    # A first look over a wide range tells where the quantiles wanted lie.
    h = deviations * np.linspace(-8, 14, 45)
    scores = np.maximum.accumulate(_scores(v, ends, h, terms).clip(-5.4, 5.4), axis=1)
    h = np.array([np.interp(targets, *row) for row in zip(scores, h, strict=True)])

    def fit(at: float) -> Array:
        rows = zip(_scores(at, ends, h, terms) / _OWN_REACH, h, strict=True)
        by_end = [chebyshev.chebfit(*row, _OWN_DEGREE, w=np.exp(-(targets**2) / 8)) for row in rows]
        return np.asarray(chebyshev.chebfit(ends, by_end, _END_DEGREE))

    low, high = fit(v * (1 - _BUMP)), fit(v * (1 + _BUMP))
    return fit(v), (high - low) / (2 * _BUMP * v)


def _scores(v: float, ends: Array, h: Array, terms: int) -> Array:
    """Φ⁻¹ of the distribution function of h, for [end, point]."""
    x = (v * _END_REACH * ends - v * v / 2)[:, None]

    def transform(theta: Array) -> Array:
        """Of 1 / (ν² ∫α² dt / α²)."""
        far = np.arccosh(theta * np.exp(-x[..., None]) + np.cosh(x[..., None]))
        return np.asarray(np.exp((x[..., None] ** 2 - far * far) / (2 * v * v)))

    above = laplace.distribution(transform, np.exp(-h) / (v * v * special.exprel(2 * x)), terms)
    return -np.asarray(special.ndtri(above.clip(1e-12, 1 - 1e-12)))
