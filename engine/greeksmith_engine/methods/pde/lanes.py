"""Greeks from a grid: by the spot from its nodes, by a parameter from a bumped copy, or lane."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from greeksmith_engine.models.parameters import NOW, Direction, Inputs
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.valuation.greeks import RequestedOutput
from greeksmith_engine.valuation.problem import PricingProblem

THETA = 3
"""The row of theta in a solver's readings, after the value, delta and gamma."""

Bump = tuple[Direction, float] | None

# As shares of a parameter's scale. All lanes share one grid, so only rounding limits a first bump.
FIRST_BUMP, SECOND_BUMP = 2e-7, 1.5e-3
_MOST_LANES = 16


@dataclass(frozen=True)
class Lanes:
    """Copies of a problem that are solved side by side. The first is not bumped."""

    problem: PricingProblem
    bumps: Sequence[Bump]
    stencils: dict[str, tuple[int, dict[int, float]]]
    """By figure: its row of the readings, and the weight of each lane."""

    def inputs(self, lanes: Sequence[int] | None = None) -> Inputs:
        """Return the parameters, with a last axis over some of the lanes, or all."""
        bumps = self.bumps if lanes is None else [self.bumps[lane] for lane in lanes]
        values = {
            name: np.repeat(value[..., None], len(bumps), -1)
            for name, value in self.problem.values.items()
        }
        for lane, bump in enumerate(bumps):
            if bump is not None:
                field = values[bump[0].field]
                field[..., lane] += bump[1] * bump[0].unit(field.shape[:-1])
        return {name: Var(value) for name, value in values.items()}

    def needing_solves(self, free_fields: Collection[str]) -> list[int]:
        """Return the lanes that need a solve of their own: all but those that bump these fields."""
        return [
            n for n, bump in enumerate(self.bumps) if not bump or bump[0].field not in free_fields
        ]

    def figures(self, readings: Array) -> dict[str, float]:
        """Return each figure from [row, lane] readings."""
        rows = readings.tolist()
        return {
            key: sum(weight * (rows[row][lane] - rows[row][0]) for lane, weight in weights.items())
            if weights
            else rows[row][0]
            for key, (row, weights) in self.stencils.items()
        }


def lanes_for(problem: PricingProblem, figures: Sequence[RequestedOutput]) -> Iterator[Lanes]:
    """Yield the sets of lanes that give the figures; several, if there are many parameters."""
    bumps: dict[Bump, int] = {None: 0}
    stencils: dict[str, tuple[int, dict[int, float]]] = {}
    for figure in figures:
        if len(bumps) >= _MOST_LANES:
            yield Lanes(problem, list(bumps), stencils)
            bumps, stencils = {None: 0}, {}
        others = [d for d in figure.by if not problem.is_spot(d) and d.field != NOW]
        row = THETA if figure.by and figure.by[0].field == NOW else figure.order - len(others)
        weights = {}
        if len(others) == 1:
            size = FIRST_BUMP * problem.scale(others[0])
            weights = {(others[0], size): 1 / size}
        elif others:
            size = SECOND_BUMP * problem.scale(others[0])
            weights = {(others[0], side * size): 1 / size**2 for side in (1, -1)}
        lanes = {bumps.setdefault(bump, len(bumps)): weight for bump, weight in weights.items()}
        stencils[figure.key] = (row, lanes)
    yield Lanes(problem, list(bumps), stencils)
