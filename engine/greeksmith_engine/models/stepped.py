"""The time grid of a scheme that is not exact."""

import copy
import math
from typing import Self

import numpy as np

from greeksmith_engine.market.schedules import MOST_DATES, future_grid, rows_of
from greeksmith_engine.models.base import Model, PathGenerator, Stepping
from greeksmith_engine.models.parameters import NOW, Inputs
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import differences
from greeksmith_engine.paths.timeline import Timeline
from greeksmith_engine.schema.refusals import LimitExceeded
from greeksmith_engine.streams.ordering import Driver

_MOST_DEFAULT_STEPS = 2000


class ChosenScheme(PathGenerator):
    """A `TimeStepped` generator; by default one that goes from date to date in single steps."""

    stepping = Stepping()

    def coarser(self) -> PathGenerator | None:
        """Return the scheme with half the steps, on the same normals; None if they are exact."""
        return None

    def covers(self, model: Model) -> bool:
        """Return whether this scheme still serves for a bumped model."""
        return True


class Stepped(ChosenScheme):
    """A discretised scheme: each span between dates or mandatory times is cut into equal steps."""

    bias = ("discretisation",)
    takes_complex = False

    def __init__(self, model: Model, timeline: Timeline, stepping: Stepping, needed: float) -> None:
        """Lay out the grid. `needed` steps keep an at-the-money bias within about 0.1%."""
        super().__init__(model, timeline)
        if timeline.continuous:
            needed = 2 * needed + 32  # the bridge holds the volatility still over a step
        steps = stepping.steps or 2 * math.ceil(min(needed, _MOST_DEFAULT_STEPS) / 2)
        if steps > MOST_DATES:
            raise LimitExceeded(
                f"{steps:,} steps are more than the limit of {MOST_DATES:,}.", field="method.steps"
            )
        self.stepping = Stepping(stepping.scheme or model.schemes[0], steps, stepping.halvable)
        mandatory_times = self.mandatory_times()
        cuts = np.append(
            0.0, future_grid([self.grid, mandatory_times[mandatory_times < self.grid[-1]]])
        )
        even = np.ceil(steps * np.diff(cuts) / cuts[-1] - 1e-9)
        counts = np.maximum(even, self.fewest_steps(cuts)).astype(int)
        counts += counts % 2 * stepping.halvable
        places = np.append(0, np.cumsum(counts))
        at_dates = places[1 + rows_of(self.grid, cuts[1:])]
        self._set_steps(
            np.interp(np.arange(places[-1] + 1), places, cuts), np.diff(at_dates, prepend=0)
        )
        self._merges_pairs = False

    def mandatory_times(self) -> Array:
        """Return the times, in years, that no step may straddle."""
        return np.array([])

    def fewest_steps(self, cuts: Array) -> Array:
        """Return the fewest steps between each two `cuts`, whatever the request's `steps`."""
        return np.ones(len(cuts) - 1)

    def _set_steps(self, ends: Array, counts: Array) -> None:
        self.ends, self.counts = ends, counts
        """Where the steps start and end, from 0; and how many lead to each date of the grid."""
        if self.timeline.continuous:
            self.grid, self.counts = ends[1:], np.ones(len(ends) - 1, int)

    def fine_driver(self) -> Driver:
        """Return a Brownian driver with one normal for every time step."""
        return Driver(np.diff(self.ends))

    def shifts(self, inputs: Inputs) -> Var:
        """Return how far each step's end moves as time passes, in years, as [end, 1].

        The steps before the first date shrink in proportion; later ones stay.
        """
        return inputs[NOW] * lift(np.maximum(1 - self.ends / self.grid[0], 0.0)[:, None])

    def step_lengths(self, inputs: Inputs) -> Var:
        """Return the length of each step in years, as [step, 1]."""
        return differences(self.shifts(inputs)) + np.diff(self.ends)[:, None]

    def coarser(self) -> Self:
        other = copy.copy(self)
        other._set_steps(self.ends[::2], self.counts // 2)
        other._merges_pairs = True
        return other

    def by_driver(self, normals: Var) -> list[Var]:
        parts = super().by_driver(normals)
        if not self._merges_pairs:
            return parts
        # A driver that stops one step short of the end has an odd step left over, which is dropped.
        fine = 2 * len(self.ends) - 2
        return [
            (part[: len(part) // 2 * 2 : 2] + part[1::2]) * 0.5**0.5
            if self._is_fine(n, len(part), fine)
            else part
            for n, part in enumerate(parts)
        ]

    def _is_fine(self, driver: int, steps: int, fine: int) -> bool:
        return steps == fine or (driver > 0 and steps == fine - 1)
