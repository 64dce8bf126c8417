"""A random factor of mean 1 and deviation r that is never negative.

Andersen's quadratic-exponential law, as a function of one normal. His scheme switches between its
two forms, and a pathwise derivative misses that jump; here they are blended over 1 < r² < 1.5.
"""

import math

import numpy as np

from engine.numerics.adjoint import Var
from engine.numerics.compiler import Array, fed, inline, kernel
from engine.numerics.elementary import real_log
from engine.numerics.functions import with_slopes
from engine.numerics.normal import real_cdf, real_density


@inline
def shock(r: float, z: float) -> tuple[float, float, float]:
    """The g of mean 0 and variance 1 in the factor 1 + r g, and its slopes by r and z."""
    # A squared normal, (c + r h z)².
    s = r if r < 1.25 else 1.25
    c_squared = math.sqrt(1.0 - 0.5 * s * s)
    c, h = math.sqrt(c_squared), 1.0 / math.sqrt(2.0 + 2.0 * c_squared)
    c_r = -0.25 * s / (c * c_squared)
    h_r = -2.0 * h * h * h * c * c_r
    near = 2.0 * c * h * z + s * h * h * (z * z - 1.0)
    near_r = 2.0 * (c_r * h + c * h_r) * z + (h + 2.0 * s * h_r) * h * (z * z - 1.0)
    near_z = 2.0 * h * (c + s * h * z)
    # An exponential with probability 1/q, and 0 otherwise.
    t = r if r > 1.0 else 1.0
    q, per_t, tail = 0.5 + 0.5 * t * t, 1.0 / t, real_cdf(-z) + 1e-300
    size = -real_log(q * tail)
    alive = 1.0 if size > 0.0 else 0.0
    far = (alive * size * q - 1.0) * per_t
    far_r = alive * (size - 1.0) - far * per_t
    far_z = alive * q * per_t * real_density(z) / tail

    share = 2.0 * (r * r - 1.0)
    share_r = 4.0 * r if (share > 0.0) & (share < 1.0) else 0.0
    share = 0.0 if share < 0.0 else 1.0 if share > 1.0 else share
    rest = 1.0 - share
    g_r = rest * near_r + share * far_r + share_r * (far - near)
    return rest * near + share * far, g_r, rest * near_z + share * far_z


def factor(r: Var, z: Var) -> Var:
    flat = (fed(part).ravel() for part in np.broadcast_arrays(r.value, z.value))
    value, by_r, by_z = _factor(*flat)
    return with_slopes(value, (r, by_r), (z, by_z))


@kernel
def _factor(r: Array, z: Array) -> tuple[Array, Array, Array]:
    value, by_r, by_z = np.empty(r.size), np.empty(r.size), np.empty(r.size)
    for p in range(r.size):
        g, g_r, g_z = shock(r[p], z[p])
        alive = 1.0 if 1.0 + r[p] * g > 1e-14 else 0.0
        value[p], by_r[p], by_z[p] = alive * (1.0 + r[p] * g), alive * (g + r[p] * g_r), r[p] * g_z
    return value, by_r, by_z
