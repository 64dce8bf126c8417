"""The adjoint of a recursion in one variable."""

from collections.abc import Sequence

import numpy as np

from greeksmith_engine.numerics.adjoint import Var, derive
from greeksmith_engine.numerics.compiler import Array, kernel, kernel_input


def recursion_vjp(bar: Array, slopes: Array) -> Array:
    """Each step's whole adjoint, given its direct one and slopes[k] = ∂x[k]/∂x[k-1]."""
    kind = np.result_type(bar, slopes)
    return _recursion_vjp(kernel_input(bar, kind), kernel_input(slopes, kind))


@kernel
def _recursion_vjp(bar: Array, slopes: Array) -> Array:
    total = bar.copy()
    for k in range(len(total) - 1, 0, -1):
        earlier, later, slope = total[k - 1], total[k], slopes[k]
        for p in range(earlier.size):
            earlier[p] += later[p] * slope[p]
    return total


def recursion(
    states: Array,
    by_state: Array,
    start: Var,
    coefficients: Sequence[Var],
    partials: Sequence[Array],
) -> Var:
    """[step, path] states that a kernel has worked out, with their slopes.

    `partials[i][k]` is the slope of state k by the i-th coefficient at step k.
    """

    def real_vjp(bar: Array, batches: int) -> list[Array | None]:
        total = recursion_vjp(bar, by_state)
        in_batches = total.reshape(len(states), -1, batches)

        def share(coefficient: Var, partial: Array) -> Array | None:
            if not coefficient.tracked:
                return None
            if coefficient.shape[-1] > 1:
                return np.asarray(total * partial)
            return np.asarray(
                np.einsum("kpb,kpb->kb", in_batches, partial.reshape(in_batches.shape))
            )

        return [total[0] * by_state[0], *map(share, coefficients, partials)]

    def vjp(bar: Array, batches: int) -> list[Array | None]:
        shares = real_vjp(bar.real, batches)
        if bar.dtype.kind != "c":
            return shares
        stepped = zip(shares, real_vjp(bar.imag, batches), strict=True)
        return [None if a is None or b is None else a + 1j * b for a, b in stepped]

    return derive(states, (start, *coefficients), vjp)
