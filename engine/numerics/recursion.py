"""The adjoint of a recursion in one variable."""

import numpy as np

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
