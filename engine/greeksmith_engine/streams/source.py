"""A stream: the standard normals that a seed and a sampler stand for."""

import hashlib
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

import numpy as np

from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.normal import quantile_in_place
from greeksmith_engine.streams.philox import fill_normals
from greeksmith_engine.streams.sobol import MOST_DIMENSIONS, direction_numbers, fill_sobol


class Lane(IntEnum):
    """Independent streams under one seed."""

    MAIN = 0
    PILOT = 1
    FIRST_SUBSTREAM = 2
    """Finite differences without common numbers count up from here."""


@dataclass(frozen=True)
class Stream:
    """An endless table of standard normals, fixed by these fields and addressed by path."""

    seed: int
    sampler: Literal["pseudo", "sobol"]
    dimensions: int
    replicates: int = 1
    """For Sobol: path p is point p // replicates of scramble p % replicates."""
    lane: int = Lane.MAIN

    @property
    def id(self) -> str:
        """A short hash that is equal for streams of the same numbers."""
        name = (self.seed, self.sampler, self.dimensions, self.replicates, int(self.lane))
        return hashlib.sha256(repr(name).encode()).hexdigest()[:16]

    def normals(self, first_path: int, paths: int) -> Array:
        """Return the [dimension, path] normals of `paths` paths from `first_path`, by inversion.

        For Sobol both must be multiples of `replicates`. Dimensions beyond Sobol's table are
        pseudo-random.
        """
        block = np.empty((self.dimensions, paths))
        lane = int(self.lane)
        sobol = min(self.dimensions, MOST_DIMENSIONS) if self.sampler == "sobol" else 0
        if sobol:
            point = first_path // self.replicates
            directions = direction_numbers(sobol)
            fill_sobol(block[:sobol], directions, self.seed, lane, self.replicates, point)
            quantile_in_place(block[:sobol].reshape(-1))
        if sobol < self.dimensions:
            fill_normals(block[sobol:], self.seed, lane, sobol, first_path)
        return block
