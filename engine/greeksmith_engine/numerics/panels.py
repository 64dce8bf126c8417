"""Composite Gauss-Legendre rules."""

import numpy as np

from greeksmith_engine.numerics.compiler import Array

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def panels(cuts: Array) -> tuple[Array, Array]:
    """Return flat nodes and weights: a 16-point Gauss-Legendre rule between each two cuts."""
    half = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + half * (1 + _POINTS)).ravel(), (half * _WEIGHTS).ravel()
