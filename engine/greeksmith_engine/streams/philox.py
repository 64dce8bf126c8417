"""The counter-based generator Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011)."""

from typing import Any

import numpy as np

from greeksmith_engine.numerics.compiler import Array, inline, kernel
from greeksmith_engine.numerics.intrinsics import as_float
from greeksmith_engine.numerics.normal import quantile_in_place

# The 32-bit words live in 64-bit integers, where a product is one vector instruction.
_WORD = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)
_MULTIPLIERS = (np.uint64(0xD2511F53), np.uint64(0xCD9E8D57))
_KEY_STEPS = (np.uint64(0x9E3779B9), np.uint64(0xBB67AE85))
_ONE_BITS = np.uint64(0x3FF0000000000000)


@inline
def philox(a: Any, b: Any, c: Any, d: Any, key_0: Any, key_1: Any) -> tuple[Any, Any, Any, Any]:
    """Return four random 32-bit words for the counter (a, b, c, d) under a two-word key."""
    for _ in range(10):
        left, right = _MULTIPLIERS[0] * (a & _WORD), _MULTIPLIERS[1] * (c & _WORD)
        a, b, c, d = (right >> _HALF) ^ b ^ key_0, right, (left >> _HALF) ^ d ^ key_1, left
        key_0, key_1 = key_0 + _KEY_STEPS[0], key_1 + _KEY_STEPS[1]
    return a & _WORD, b & _WORD, c & _WORD, d & _WORD


@inline
def uniform(high: Any, low: Any) -> Any:
    """Return the midpoint of one of 2⁵² equal cells of (0, 1), chosen by two 32-bit words."""
    mantissa = ((high << _HALF) | low) >> np.uint64(12)
    return as_float(np.int64(mantissa | _ONE_BITS)) - (1.0 - 2.0**-53)


@kernel
def fill_normals(out: Array, seed: int, lane: int, first_dimension: int, first_path: int) -> None:
    """Fill `out`, [dimension, path], with standard normals.

    One counter, (path, dimension pair, lane), gives two numbers, so `first_dimension` must be even.
    """
    dimensions, paths = out.shape
    key_0, key_1 = np.uint64(seed) & _WORD, np.uint64(seed) >> _HALF
    spare = np.empty(paths)
    for row in range(0, dimensions, 2):
        even = out[row]
        odd = out[row + 1] if row + 1 < dimensions else spare
        pair = np.uint64((first_dimension + row) // 2)
        for p in range(paths):
            path = np.uint64(first_path + p)
            a, b, c, d = philox(path & _WORD, path >> _HALF, pair, np.uint64(lane), key_0, key_1)
            even[p] = uniform(a, b)
            odd[p] = uniform(c, d)
        quantile_in_place(even)
        if row + 1 < dimensions:
            quantile_in_place(odd)
