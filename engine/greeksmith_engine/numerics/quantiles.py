"""Drawing by inversion from distributions whose quantiles are slow to compute.

The log of the quantile is a smooth function of a normal. It is tabulated once for each shape, with
its slope in the shape, and read off by cubic interpolation to about nine digits.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import special

from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array, kernel, kernel_input
from greeksmith_engine.numerics.functions import exp, with_slopes

_REACH, _PER_UNIT = 12, 64
_NODES = np.linspace(-_REACH, _REACH, 2 * _REACH * _PER_UNIT + 1)
_BUMP = 1e-5

LogQuantile = Callable[[float, Array], Array]


def gamma(shapes: Var, normals: Array) -> Var:
    """Return [step, path] gamma draws of scale 1, differentiable in their [step, 1] shapes.

    Each is the quantile at Φ of one of the [step, path] normals.
    """
    return _draw(_log_gamma, shapes, normals)


def inverse_gaussian(shapes: Var, normals: Array) -> Var:
    """Return [step, path] inverse Gaussian draws of mean 1 and variance 1 / shape.

    The arguments are those of `gamma`.
    """
    return _draw(_log_inverse_gaussian, shapes, normals)


def _draw(law: LogQuantile, shapes: Var, normals: Array) -> Var:
    # Steps of one length differ by rounding, which must not cost a table each.
    rounded = [float(f"{shape:.10e}") for shape in np.broadcast_to(shapes.real[:, 0], len(normals))]
    distinct, rows = np.unique(rounded, return_inverse=True)
    tables = np.array([_table(law, float(shape)) for shape in distinct])
    logs, slopes = _interpolate(tables, rows, kernel_input(normals))
    return exp(with_slopes(logs, (shapes, slopes)))


@functools.lru_cache(maxsize=1024)
def _table(law: LogQuantile, shape: float) -> Array:
    """Return [2, node]: the log quantile, and its derivative by the shape."""
    low, middle, high = (law(shape * (1 + bump), _NODES) for bump in (-_BUMP, 0, _BUMP))
    return np.array([middle, (high - low) / (2 * _BUMP * shape)])


@kernel
def _interpolate(tables: Array, rows: Array, z: Array) -> tuple[Array, Array]:
    """Return [step, path] log quantiles and their slopes in the shape, by Lagrange's cubic."""
    values, slopes, last = np.empty(z.shape), np.empty(z.shape), tables.shape[2] - 3
    for k in range(len(z)):
        f, g = tables[rows[k], 0], tables[rows[k], 1]
        for p in range(z.shape[1]):
            place = (min(max(z[k, p], -_REACH), _REACH) + _REACH) * _PER_UNIT
            i = min(max(int(place), 1), last)
            t = place - i
            a, b = -t * (t - 1) * (t - 2) / 6, (t + 1) * (t - 1) * (t - 2) / 2
            c, d = -(t + 1) * t * (t - 2) / 2, (t + 1) * t * (t - 1) / 6
            values[k, p] = a * f[i - 1] + b * f[i] + c * f[i + 1] + d * f[i + 2]
            slopes[k, p] = a * g[i - 1] + b * g[i] + c * g[i + 1] + d * g[i + 2]
    return values, slopes


def _log_gamma(shape: float, z: Array) -> Array:
    tail = special.ndtr(-np.abs(z))
    quantile = np.where(z < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail))
    # Near 0 the distribution function is x^shape / Γ(shape + 1), whose inverse cannot underflow.
    near_zero = (special.log_ndtr(z) + special.gammaln(shape + 1)) / shape
    return np.where(near_zero < -35, near_zero, np.log(np.maximum(quantile, 1e-300)))


def _log_inverse_gaussian(shape: float, z: Array) -> Array:
    """With a, b = √shape (√y ∓ 1/√y), P(Y <= y) = φ(a) (R(-a) + R(b)), R being Mills's ratio."""
    side = np.where(z < 0, -1.0, 1.0)
    target = special.log_ndtr(-np.abs(z))
    low, high = np.full(z.shape, -_REACH - 2.0), np.full(z.shape, _REACH + 2.0)
    for _ in range(64):
        a = (low + high) / 2
        b = np.sqrt(a * a + 4 * shape)
        mills = special.erfcx(side * a / np.sqrt(2)) - side * special.erfcx(b / np.sqrt(2))
        log_tail = np.log(np.maximum(mills, 1e-300) / 2) - a * a / 2
        too_far = side * (log_tail - target) < 0
        low, high = np.where(too_far, low, a), np.where(too_far, a, high)
    return np.asarray(2 * np.arcsinh(a / (2 * np.sqrt(shape))))
