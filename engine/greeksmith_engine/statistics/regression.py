"""Least squares across paths."""

import numpy as np

from greeksmith_engine.numerics.cancellation import checkpoint
from greeksmith_engine.numerics.compiler import Array


def least_squares(basis: Array, target: Array) -> Array:
    """Return the [function] coefficients that fit a [function, path] basis to a [path] target.

    A pseudo-inverse handles functions that are zero or collinear.
    """
    checkpoint()
    gram = basis @ basis.T
    sizes = np.sqrt(np.diag(gram))
    sizes[sizes == 0] = 1.0
    inverse = np.linalg.pinv(gram / np.outer(sizes, sizes), rcond=1e-12, hermitian=True)
    return np.asarray(inverse @ (basis @ target / sizes) / sizes)


def solution_by_batch(matrix: Array, target: Array, shares: Array) -> Array:
    """Return the [unknown, batch] least-squares solution of matrix × x = target.

    `matrix` is [equation, unknown, batch], `target` [equation, batch], and `shares` each batch's
    fraction of the paths. The mean system is solved, and each batch adds its first-order effect on
    that solution (the delta method).
    """
    mean, wanted = matrix @ shares, target @ shares
    # A square system is the same in any units, and rows of one size keep its digits.
    rows = (
        np.abs(mean).max(1).clip(1e-300) if mean.shape[0] == mean.shape[1] else np.ones(len(mean))
    )
    columns = np.abs(mean / rows[:, None]).max(0).clip(1e-300)
    inverse = np.linalg.pinv(mean / rows[:, None] / columns, rcond=1e-13) / rows / columns[:, None]
    x = inverse @ wanted
    errors, left = matrix - mean[..., None], wanted - mean @ x
    moves = inverse @ (target - wanted[:, None] - np.einsum("rcb,c->rb", errors, x))
    return np.asarray(
        x[:, None] + moves + inverse @ inverse.T @ np.einsum("rcb,r->cb", errors, left)
    )
