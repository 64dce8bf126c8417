"""The adjoint of a recursion in one variable."""

from collections.abc import Sequence

import numpy as np

from engine.numerics.adjoint import Var, derive
from engine.numerics.compiler import Array, fed, kernel


def pull_back(bar: Array, slopes: Array) -> Array:
    """Each step's whole adjoint, given its direct one and slopes[k] = ∂x[k]/∂x[k-1]."""
    kind = np.result_type(bar, slopes)
    return _pull_back(fed(bar, kind), fed(slopes, kind))


@kernel
def _pull_back(bar: Array, slopes: Array) -> Array:
    total = bar.copy()
    for k in range(len(total) - 1, 0, -1):
        earlier, later, slope = total[k - 1], total[k], slopes[k]
        for p in range(earlier.size):
            earlier[p] += later[p] * slope[p]
    return total


def recursion(
    states: Array, by_state: Array, coefficients: Sequence[Var], partials: Sequence[Array]
) -> Var:
    """[step, path] states that a kernel has worked out from a fixed start, with their slopes.

    `partials[i][k]` is the slope of state k by row k of the i-th shared coefficient.
    """

    def real_pull(bar: Array, batches: int) -> list[Array | None]:
        total = pull_back(bar, by_state).reshape(len(states), -1, batches)
        return [
            np.einsum("kpb,kpb->kb", total, partial.reshape(total.shape)) if one.tracked else None
            for one, partial in zip(coefficients, partials, strict=True)
        ]

    def pull(bar: Array, batches: int) -> list[Array | None]:
        shares = real_pull(bar.real, batches)
        if bar.dtype.kind != "c":
            return shares
        stepped = zip(shares, real_pull(bar.imag, batches), strict=True)
        return [None if a is None or b is None else a + 1j * b for a, b in stepped]

    return derive(states, coefficients, pull)
