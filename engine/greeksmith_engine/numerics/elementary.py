"""exp and log for kernels. The C library's versions are calls, which do not vectorise."""

import math

import numpy as np

from greeksmith_engine.numerics.compiler import Array, inline, kernel
from greeksmith_engine.numerics.intrinsics import as_bits, as_float, polynomial, with_complex_step

_LOG2_E = 1.4426950408889634
_LN2_HIGH = 0.693147180369123816490  # ends in zero bits, so n * _LN2_HIGH is exact
_LN2_LOW = 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = 0x4338000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13))
_ATANH_SERIES = tuple(2 / (2 * n + 1) for n in range(10))


@inline
def real_exp(x: float) -> float:
    """Return exp(x) as 2^n e^r with |r| <= ln(2)/2: 0 below -708, infinity above 709.4."""
    x = -709.0 if x < -709.0 else x
    x = 709.9 if x > 709.9 else x
    shifted = x * _LOG2_E + _ROUNDER
    n = shifted - _ROUNDER
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    result: float = polynomial(r, _EXP_SERIES) * as_float((as_bits(shifted) + 1023) << 52)
    return result


@inline
def real_log(x: float) -> float:
    """Return log(x) for a positive x that is not subnormal.

    With x = 2^n m and m near 1, it is n ln 2 + 2 atanh((m - 1)/(m + 1)).
    """
    n = (as_bits(x) - _SQRT_HALF_BITS) >> 52
    m = as_float(as_bits(x) - (n << 52))
    s = (m - 1.0) / (m + 1.0)
    power = as_float(n + _ROUNDER_BITS) - _ROUNDER
    result: float = power * _LN2_HIGH + (s * polynomial(s * s, _ATANH_SERIES) + power * _LN2_LOW)
    return result


@inline
def _real_sqrt(x: float) -> float:
    return math.sqrt(x)


@inline
def _real_reciprocal(x: float) -> float:
    return 1.0 / x


# Complex division branches, so kernels multiply by this instead.
reciprocal = with_complex_step(_real_reciprocal, lambda _x, value: -value * value)
exp = with_complex_step(real_exp, lambda _x, value: value)
log = with_complex_step(real_log, lambda x, _value: 1.0 / x)
sqrt = with_complex_step(_real_sqrt, lambda _x, value: 0.5 / value if value > 0.0 else 0.0)


@kernel
def exp_each(x: Array) -> Array:
    """Return exp of a flat array, real or carrying a complex step."""
    out = np.empty(x.size, x.dtype)
    for i in range(x.size):
        out[i] = exp(x[i])
    return out


@kernel
def exprel_each(x: Array) -> tuple[Array, Array]:
    """Return (exp(x) - 1) / x and its derivative, for a flat array.

    Near 0, where both are 0/0, they come from a series.
    """
    value, slope = np.empty(x.size, x.dtype), np.empty(x.size, x.dtype)
    for i in range(x.size):
        y = x[i]
        small = abs(y.real) < 0.03
        per_y, grown = reciprocal(y + small), exp(y)
        rest = 1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720 + y * (1 / 5040)))))
        value[i] = 1 + y * rest if small else (grown - 1) * per_y
        slope[i] = value[i] - rest if small else (grown - value[i]) * per_y
    return value, slope
