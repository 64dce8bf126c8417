"""The adjoint of a recursion in one variable."""

from collections.abc import Sequence

import numpy as np

from greeksmith_engine.numerics.adjoint import Var, derive
from greeksmith_engine.numerics.compiler import Array, kernel, kernel_input


def recursion_vjp(bar: Array, slopes: Array) -> Array:
    """Return the [step, path] total adjoints of a recursion's states x.

    `bar` holds their direct adjoints and slopes[k] = ∂x[k]/∂x[k-1], both [step, path].
    """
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
    """Return [step, path] states that a kernel has computed, as a differentiable `Var`.

    `by_state[k]` is the derivative of state k by the state before it, which for k = 0 is `start`.
    `partials[i][k]` is its derivative by the i-th coefficient at step k. All are [step, path].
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
