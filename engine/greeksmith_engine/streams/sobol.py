"""Sobol points under a hash-based Owen scramble (Laine and Karras, 2011; Burley, 2020)."""

import functools
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import scipy

from greeksmith_engine.numerics.compiler import Array, inline, kernel
from greeksmith_engine.streams.philox import philox, uniform

MOST_DIMENSIONS = 21_200
_BITS = 32
_WORD = np.uint64(0xFFFFFFFF)
_SCRAMBLE_LANE = np.uint64(1 << 31)


def _joe_kuo_parameters() -> tuple[Array, Array]:
    """Return the [dimension] primitive polynomials and [dimension, degree] initial numbers.

    They come from a private file of SciPy's. Its public `qmc.Sobol` does not give them, and
    `scipy.stats` is slow to import.
    """
    path = Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz"
    try:
        with np.load(path) as data:
            return data["poly"], data["vinit"]
    except (OSError, EOFError, KeyError, ValueError, BadZipFile) as fault:
        raise RuntimeError(
            f"Greeksmith cannot read Sobol's direction numbers from SciPy {scipy.__version__}: "
            f"{fault}. Install another version of SciPy."
        ) from fault


@functools.cache
def _table(dimensions: int) -> Array:
    """Return [dimension, bit] direction numbers, by Sobol's recurrence."""
    polynomials, initial = (column[:dimensions] for column in _joe_kuo_parameters())
    degrees = np.log2(polynomials).astype(int)
    odd = np.ones((dimensions, _BITS), np.int64)
    for degree in range(1, degrees.max() + 1):
        rows = degrees == degree
        taps, m = polynomials[rows], odd[rows]
        m[:, :degree] = initial[rows, :degree]
        for bit in range(degree, _BITS):
            m[:, bit] = m[:, bit - degree]
            for back in range(1, degree + 1):
                m[:, bit] ^= ((taps >> (degree - back)) & 1) * (m[:, bit - back] << back)
        odd[rows] = m
    return (odd << np.arange(_BITS - 1, -1, -1)).astype(np.uint64)


def direction_numbers(dimensions: int) -> Array:
    """Return the [dimension, bit] direction numbers of Joe and Kuo (2008), as 32-bit words."""
    size = min(max(128, 1 << (dimensions - 1).bit_length()), MOST_DIMENSIONS)
    return _table(size)[:dimensions]


@inline
def _swap(x: Any, mask: int, width: int) -> Any:
    return ((x >> np.uint64(width)) & np.uint64(mask)) | ((x & np.uint64(mask)) << np.uint64(width))


@inline
def _reverse(x: Any) -> Any:
    x = _swap(_swap(_swap(x, 0x55555555, 1), 0x33333333, 2), 0x0F0F0F0F, 4)
    return _swap(_swap(x, 0x00FF00FF, 8), 0x0000FFFF, 16)


@inline
def _scramble(x: Any, shift: Any, odd: Any, second_shift: Any) -> Any:
    """Permute bit-reversed digits. Carries run upward, so a digit depends only on earlier ones."""
    x = (x ^ ((x & _WORD) * np.uint64(0x3D20ADEA))) + shift
    x = (x & _WORD) * (odd & _WORD)
    x ^= (x & _WORD) * np.uint64(0x05526C56)
    x += second_shift
    x ^= (x & _WORD) * np.uint64(0x53A22864)
    return x & _WORD


@kernel
def fill_sobol(
    out: Array, directions: Array, seed: int, lane: int, replicates: int, first_point: int
) -> None:
    """Fill `out`, [dimension, point × replicate], with uniforms from `first_point` on.

    Each replicate is an independent scramble of the same points.
    """
    dimensions, paths = out.shape
    key_0, key_1 = np.uint64(seed) & _WORD, np.uint64(seed) >> np.uint64(32)
    shifts = np.empty(replicates, np.uint64)
    odds = np.empty(replicates, np.uint64)
    second_shifts = np.empty(replicates, np.uint64)
    for dimension in range(dimensions):
        for r in range(replicates):
            shifts[r], odd, second_shifts[r], _ = philox(
                np.uint64(r), np.uint64(0), np.uint64(dimension),
                np.uint64(lane) | _SCRAMBLE_LANE, key_0, key_1,
            )  # fmt: skip
            odds[r] = odd | np.uint64(1)
        point = np.uint64(0)
        for bit in range(_BITS):
            if ((first_point ^ (first_point >> 1)) >> bit) & 1:
                point ^= directions[dimension, bit]
        for index in range(paths // replicates):
            digits = _reverse(point)
            row = out[dimension, index * replicates : (index + 1) * replicates]
            for r in range(replicates):
                high = _reverse(_scramble(digits, shifts[r], odds[r], second_shifts[r]))
                row[r] = uniform(high, np.uint64(1 << 31))  # half a cell keeps it off 0
            bit = 0
            while ((first_point + index) >> bit) & 1:
                bit += 1
            point ^= directions[dimension, bit]  # Gray code order
