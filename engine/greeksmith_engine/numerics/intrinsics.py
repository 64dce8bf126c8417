"""Machine-level building blocks that keep a loop free of calls and branches."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import types
from numba.extending import intrinsic, overload

from greeksmith_engine.numerics.compiler import OPTIONS, inline

Scalar = Callable[[Any], Any]
_FUSE = ("contract",)


def _bit_cast(source: Any, target: Any) -> Scalar:
    def typer(_context: Any, _value: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return cast(Scalar, intrinsic(typer))


as_float = _bit_cast(types.int64, types.float64)
as_bits = _bit_cast(types.float64, types.int64)


def _estrin(_context: Any, _x: Any, coefficients: Any) -> Any:
    """Evaluate a polynomial by Estrin's scheme (1960): pair the terms, then pair the pairs.

    Horner's rule would wait on every product in turn.
    """

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        power, packed = arguments
        terms = [builder.extract_value(packed, n) for n in range(coefficients.count)]
        while len(terms) > 1:
            pairs = [
                builder.fadd(low, builder.fmul(high, power, flags=_FUSE), flags=_FUSE)
                for low, high in zip(terms[::2], terms[1::2], strict=False)
            ]
            terms, power = pairs + terms[2 * len(pairs) :], builder.fmul(power, power)
        return terms[0]

    return types.float64(types.float64, coefficients), generate


# Coefficients run from the constant term up. A `for` over the tuple would stop vectorisation.
polynomial = cast(Callable[[Any, tuple[float, ...]], Any], intrinsic(_estrin))


def with_complex_step(real: Scalar, slope: Callable[[Any, Any], Any]) -> Scalar:
    """Return a real function extended, inside kernels, to x + ih for infinitesimal h.

    `slope(x, f(x))` is the derivative. The result is f(x) + ih f'(x).
    """
    compiled_slope = inline(slope)

    def function(x: Any) -> Any:
        return real(np.real(x))

    def of_real(x: Any) -> Any:
        return real(x)

    def of_complex(x: Any) -> Any:
        value = real(x.real)
        return complex(value, x.imag * compiled_slope(x.real, value))

    def choose(x: Any) -> Any:
        return of_complex if isinstance(x, types.Complex) else of_real

    overload(function, jit_options={**OPTIONS, "forceinline": True})(choose)
    return function
