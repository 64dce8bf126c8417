"""The standard normal density, distribution and quantile, without branches."""

import math

import numpy as np

from greeksmith_engine.numerics.compiler import Array, inline, kernel
from greeksmith_engine.numerics.elementary import real_exp, real_log
from greeksmith_engine.numerics.intrinsics import polynomial, with_complex_step

_PEAK = 1 / math.sqrt(2 * math.pi)
_CHUNK = 512

# fmt: off
# Chebyshev fit of (x + 5) exp(x²/2) Φ(-x) in t = (x - 5)/(x + 5), for 0 <= x <= 39.
_TAIL = (
    0.769193049750063, -0.6653825028900567, 0.49530561596997413, -0.3135331566712971,
    0.1650203661705007, -0.06911863870647982, 0.020795066797569855, -0.002993376769094473,
    -0.0007978693748911934, 0.000544899062695852, -5.937586616736071e-05, -4.9762853165030135e-05,
    1.668170360977268e-05, 3.981182741532577e-06, -2.7703209441469523e-06, -3.374965203524632e-07,
    4.3443907263764586e-07, 4.375841598285575e-08, -6.667529339227571e-08, -1.0618274174239376e-08,
    7.630410417873182e-09, 2.224938767716443e-09,
)
# The three rational functions of Wichura's algorithm AS 241.
_CENTRE_TOP = (
    3.3871328727963666080, 133.14166789178437745, 1971.5909503065514427, 13731.693765509461125,
    45921.953931549871457, 67265.770927008700853, 33430.575583588128105, 2509.0809287301226727,
)
_CENTRE_BOTTOM = (
    1.0, 42.313330701600911252, 687.18700749205790830, 5394.1960214247511077,
    21213.794301586595867, 39307.895800092710610, 28729.085735721942674, 5226.4952788528545610,
)
_NEAR_TOP = (
    1.42343711074968357734, 4.63033784615654529590, 5.76949722146069140550, 3.64784832476320460504,
    1.27045825245236838258, 0.241780725177450611770, 2.27238449892691845833e-2,
    7.74545014278341407640e-4,
)
_NEAR_BOTTOM = (
    1.0, 2.05319162663775882187, 1.67638483018380384940, 0.689767334985100004550,
    0.148103976427480074590, 1.51986665636164571966e-2, 5.47593808499534494600e-4,
    1.05075007164441684324e-9,
)
_FAR_TOP = (
    6.65790464350110377720, 5.46378491116411436990, 1.78482653991729133580, 0.296560571828504891230,
    2.65321895265761230930e-2, 1.24266094738807843860e-3, 2.71155556874348757815e-5,
    2.01033439929228813265e-7,
)
_FAR_BOTTOM = (
    1.0, 0.599832206555887937690, 0.136929880922735805310, 1.48753612908506148525e-2,
    7.86869131145613259100e-4, 1.84631831751005468180e-5, 1.42151175831644588870e-7,
    2.04426310338993978564e-15,
)
# fmt: on


@inline
def real_density(x: float) -> float:
    """Return the standard normal density φ(x)."""
    return _PEAK * real_exp(-0.5 * x * x)


@inline
def real_cdf(x: float) -> float:
    """Return Φ(x), with a small relative error all the way down the lower tail."""
    a = abs(x)
    a = 39.0 if a > 39.0 else a
    scale = 1.0 / (a + 5.0)
    tail: float = real_exp(-0.5 * a * a) * polynomial((a - 5.0) * scale, _TAIL) * scale
    return tail if x < 0.0 else 1.0 - tail


@inline
def real_quantile(p: float) -> float:
    """Return Φ⁻¹(p), by algorithm AS 241 (Wichura, 1988).

    Computing every branch and then selecting is cheaper than jumping.
    """
    q = p - 0.5
    tail = p if q < 0.0 else 1.0 - p
    r = math.sqrt(-real_log(1e-305 if tail < 1e-305 else tail))
    near_top, near_bottom = polynomial(r - 1.6, _NEAR_TOP), polynomial(r - 1.6, _NEAR_BOTTOM)
    far_top, far_bottom = polynomial(r - 5.0, _FAR_TOP), polynomial(r - 5.0, _FAR_BOTTOM)
    c = 0.180625 - q * q
    centre_top, centre_bottom = q * polynomial(c, _CENTRE_TOP), polynomial(c, _CENTRE_BOTTOM)
    top: float = math.copysign(near_top if r <= 5.0 else far_top, q)
    bottom: float = near_bottom if r <= 5.0 else far_bottom
    top = centre_top if c >= 0.0 else top
    bottom = centre_bottom if c >= 0.0 else bottom
    return top / bottom


density = with_complex_step(real_density, lambda x, value: -x * value)
cdf = with_complex_step(real_cdf, lambda x, _value: real_density(x))
quantile = with_complex_step(real_quantile, lambda _p, value: 1.0 / real_density(value))


@kernel
def density_each(x: Array) -> Array:
    """Return φ of a flat array, real or carrying a complex step."""
    out = np.empty(x.size, x.dtype)
    for i in range(x.size):
        out[i] = density(x[i])
    return out


@kernel
def cdf_each(x: Array) -> Array:
    """Return Φ of a flat array, real or carrying a complex step."""
    out = np.empty(x.size, x.dtype)
    for i in range(x.size):
        out[i] = cdf(x[i])
    return out


@kernel
def quantile_in_place(p: Array) -> None:
    """Overwrite a flat array of probabilities with Φ⁻¹ of them (Wichura, 1988).

    A first pass applies the cheap central formula to all, a second the full one to the 15% in a
    tail.
    """
    places, tails = np.empty(_CHUNK, np.uint64), np.empty(_CHUNK)
    for start in range(0, p.size, _CHUNK):
        chunk = p[start : start + _CHUNK]
        in_tail = np.uint64(0)
        for i in range(chunk.size):
            places[in_tail], tails[in_tail] = i, chunk[i]
            in_tail += np.uint64(abs(chunk[i] - 0.5) > 0.425)
        for i in range(chunk.size):
            q = chunk[i] - 0.5
            c = 0.180625 - q * q
            chunk[i] = q * polynomial(c, _CENTRE_TOP) / polynomial(c, _CENTRE_BOTTOM)
        for i in range(int(in_tail)):
            tails[i] = real_quantile(tails[i])
        for i in range(int(in_tail)):
            chunk[places[i]] = tails[i]
