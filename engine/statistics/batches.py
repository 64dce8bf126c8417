"""Sums over independent batches of paths: the summary that blocks are merged into.

Variances are taken from the batch means at the end, in two passes, so they stay accurate when the
mean dwarfs the spread. Memory depends on the number of batches, not of paths.
"""

import numpy as np

from engine.numerics.compiler import Array


class Batches:
    def __init__(self, rows: int, slots: int) -> None:
        self._sums = np.zeros((rows, slots))
        self._paths = np.zeros(slots)
        self._next = 0

    def add(self, sums: Array, paths_each: int) -> None:
        """Deal a block's [row, batch] sums to the next slots in turn."""
        count, size = sums.shape[1], len(self._paths)
        slots: slice | Array = slice(self._next, self._next + count)
        if self._next + count > size:
            slots = np.arange(self._next, self._next + count) % size
        self._sums[:, slots] += sums
        self._paths[slots] += paths_each
        self._next = (self._next + count) % size

    def means(self) -> tuple[Array, Array]:
        """Each row's mean in each batch that has paths, and each batch's share of all paths."""
        used = self._paths > 0
        paths = self._paths[used]
        return self._sums[:, used] / paths, paths / paths.sum()
