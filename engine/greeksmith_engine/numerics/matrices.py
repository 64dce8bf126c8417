"""Functions of a correlation matrix, and their action on blocks of normals."""

import numpy as np

from greeksmith_engine.numerics.adjoint import Var, derive
from greeksmith_engine.numerics.compiler import Array

SINGULAR_BELOW = 1e-10


def symmetric_root(matrix: Var) -> Var:
    """Return the symmetric square root of an [n, n, 1] matrix, in the same shape.

    The last axis may instead run over several complex steps from one matrix.

    Unlike a Cholesky or eigenvector factor it is continuous in the matrix, singular or not, so a
    bump keeps the paths close. Its slope solves R dR + dR R = dC in the eigenbasis.
    """
    eigenvalues, basis = np.linalg.eigh(matrix.real[..., 0])
    roots = np.sqrt(np.where(eigenvalues > 1e-14, eigenvalues, 0.0))
    root = ((basis * roots) @ basis.T)[..., None]
    if matrix.value.dtype.kind != "c":
        return Var(root)
    sums = roots[:, None] + roots
    steps = basis.T @ np.moveaxis(matrix.value.imag, -1, 0) @ basis
    slopes = basis @ (steps / np.where(sums > 0, sums, np.inf)) @ basis.T
    return Var(root + 1j * np.moveaxis(slopes, 0, -1))


def _batch_outer(left: Array, right: Array, batches: int) -> Array:
    """Σ left[t, i, p] right[t, j, p] over t and the paths p of each batch."""

    def by_batch(block: Array) -> Array:
        steps, size, _ = block.shape
        turned = block.reshape(steps, size, -1, batches).transpose(3, 1, 0, 2)
        return turned.reshape(batches, size, -1).copy()

    return np.moveaxis(by_batch(left) @ by_batch(right).transpose(0, 2, 1), 0, -1)


def multiply(matrix: Var, block: Var) -> Var:
    """Return a shared [n, n, 1] matrix times each column of a [step, n, path] block."""
    square = matrix.value[..., 0]

    def vjp(bar: Array, batches: int) -> tuple[Array | None, Array | None]:
        spread = np.broadcast_to(block.value, bar.shape)
        return (
            _batch_outer(bar, spread, batches) if matrix.tracked else None,
            square.T @ bar if block.tracked else None,
        )

    return derive(square @ block.value, (matrix, block), vjp)


def inverse(matrix: Var) -> Var:
    """Return the inverse of an [n, n, 1] matrix, in the same shape."""
    inverted = np.linalg.inv(matrix.value[..., 0])

    def vjp(bar: Array, _batches: int) -> tuple[Array]:
        return (np.moveaxis(-inverted.T @ np.moveaxis(bar, -1, 0) @ inverted.T, 0, -1),)

    return derive(inverted[..., None], (matrix,), vjp)


def log_determinant(matrix: Var) -> Var:
    """Return the log determinant of a positive definite [n, n, 1] matrix, with shape [1]."""
    square = matrix.value[..., 0]
    inverted = np.linalg.inv(square)
    value = np.array([np.linalg.slogdet(square.real)[1]])
    if square.dtype.kind == "c":
        value = value + 1j * np.trace(inverted.real @ square.imag)
    return derive(value, (matrix,), lambda bar, _: (inverted.T[..., None] * bar,))
