"""A netting set's value along paths of the model."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from greeksmith_engine.models.base import Model, Stepping
from greeksmith_engine.models.parameters import Direction, Inputs
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import stack
from greeksmith_engine.paths.observations import Paths
from greeksmith_engine.paths.timeline import Timeline
from greeksmith_engine.pricing.positions import Book, Position
from greeksmith_engine.risk.exposure.position import ExposurePosition
from greeksmith_engine.valuation.dated_model import DatedModel

_ROUNDING = 1e-13


class NettingSet:
    """Positions whose values are summed at each of `times`, in years, on shared paths."""

    def __init__(
        self, positions: Sequence[Position], model: Model, times: Array, stepping: Stepping
    ) -> None:
        self._requested, self.times = positions, times
        self.positions = self._placed(model, [stepping] * len(positions))
        timelines = [position.observed_so_far() for position in self.positions]
        continuous, dates = (
            any(needed.continuous for needed in timelines),
            times if times.any() else [1.0],
        )
        timeline = Timeline(
            np.concatenate([dates, *(needed.observed for needed in timelines)]),
            np.concatenate([dates, *(needed.paid for needed in timelines)]),
            continuous,
            continuous,
        )
        self.problem = DatedModel(model, timeline, stepping)
        self.work = (
            self.problem.generator.work
            + sum(position.work for position in self.positions)
            + 8 * len(times)
        )
        self.preparation = sum(position.preparation for position in self.positions)

    def _placed(self, model: Model, steppings: Sequence[Stepping]) -> list[ExposurePosition]:
        holdings = Book.of(self._requested, model, [], steppings).holdings(self._requested)
        return [
            ExposurePosition(trade.problem, assets, quantity, self.times, stepping)
            for (trade, assets, quantity), stepping in zip(holdings, steppings, strict=False)
        ]

    def bumped(self, moves: Mapping[Direction, float]) -> "NettingSet | None":
        """Return a copy with bumped parameters, on the same dates and steps.

        It is None if a parameter leaves its range or a spot crosses a barrier.
        """
        if (problem := self.problem.bumped(moves)) is None:
            return None
        other = copy.copy(self)
        other.problem = problem
        steppings = [position.stepping for position in self.positions]
        other.positions = self._placed(problem.bumped_model, steppings * len(self._requested))
        spots = problem.bumped_model.spot_prices(), self.problem.model.spot_prices()
        for position in self.positions:
            after, before = (
                position.problem.contract.resolve(s[position.assets])[0] for s in spots
            )
            if after != before:
                return None
        return other

    def prepare(self, seed: int) -> None:
        """Fit the regressions of the positions that have no formula."""
        for position in self.positions:
            position.prepare(seed)

    @property
    def bias(self) -> tuple[str, ...]:
        """Return the kinds of bias in its values: the scheme's, and any regression's."""
        regressed = any(position.is_regressed for position in self.positions)
        return self.problem.generator.bias + ("regression",) * regressed

    @property
    def jumps(self) -> bool:
        """Return whether any position's value can jump as the path moves."""
        return any(position.problem.traits.value_jumps for position in self.positions)

    def may_be(self, sign: int, time: float) -> bool:
        """Return whether its contracts allow a value of this sign at this time."""
        return any(
            position.is_live(time) and sign * position.quantity * position.problem.traits.sign >= 0
            for position in self.positions
        )

    def along(self, paths: Paths, inputs: Inputs) -> tuple[Var, Var]:
        """Return the netted value and the discount factor to today, each as [time, path]."""
        market = self.problem.model.market(inputs)
        position_paths = [paths.of_assets(position.assets) for position in self.positions]
        zero = Var(np.zeros(paths.price(self.problem.generator.grid[-1]).shape))
        rows = []
        for time in self.times.tolist():
            total, gross = zero, zero.value
            for position, asset_paths in zip(self.positions, position_paths, strict=True):
                if position.is_live(time):
                    value = position.quantity * position.value(time, asset_paths, market)
                    total, gross = total + value, gross + np.abs(value.real)
            # What offsets exactly must not leave an exposure made of rounding.
            rows.append(total * ~(np.abs(total.real) <= _ROUNDING * gross))
        return stack(rows), paths.discounts(self.times)
