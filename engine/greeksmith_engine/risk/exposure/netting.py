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
    def __init__(
        self, positions: Sequence[Position], model: Model, times: Array, stepping: Stepping
    ) -> None:
        self._requested, self.times = positions, times
        self.positions = self._placed(model, [stepping] * len(positions))
        asked = [position.observed_so_far() for position in self.positions]
        continuous, dates = any(one.continuous for one in asked), times if times.any() else [1.0]
        timeline = Timeline(
            np.concatenate([dates, *(one.observed for one in asked)]),
            np.concatenate([dates, *(one.paid for one in asked)]),
            continuous,
            continuous,
        )
        self.problem = DatedModel(model, timeline, stepping)
        self.work = (
            self.problem.generator.work + sum(one.work for one in self.positions) + 8 * len(times)
        )
        self.preparation = sum(position.preparation for position in self.positions)

    def _placed(self, model: Model, steppings: Sequence[Stepping]) -> list[ExposurePosition]:
        held = Book.of(self._requested, model, [], steppings).holdings(self._requested)
        return [
            ExposurePosition(trade.problem, assets, quantity, self.times, stepping)
            for (trade, assets, quantity), stepping in zip(held, steppings, strict=False)
        ]

    def bumped(self, moves: Mapping[Direction, float]) -> "NettingSet | None":
        """On the same dates and steps; None if a parameter leaves its range or crosses a
        barrier."""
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
        for position in self.positions:
            position.prepare(seed)

    @property
    def bias(self) -> tuple[str, ...]:
        regressed = any(position.is_regressed for position in self.positions)
        return self.problem.generator.bias + ("regression",) * regressed

    @property
    def jumps(self) -> bool:
        return any(one.problem.traits.value_jumps for one in self.positions)

    def may_be(self, sign: int, time: float) -> bool:
        """Whether its contracts allow a value of this sign."""
        return any(
            one.is_live(time) and sign * one.quantity * one.problem.traits.sign >= 0
            for one in self.positions
        )

    def along(self, paths: Paths, inputs: Inputs) -> tuple[Var, Var]:
        """The value and the discount factor, each as [time, path]."""
        market = self.problem.model.market(inputs)
        own = [paths.of_assets(position.assets) for position in self.positions]
        nothing = Var(np.zeros(paths.price(self.problem.generator.grid[-1]).shape))
        rows = []
        for time in self.times.tolist():
            total, gross = nothing, nothing.value
            for position, its in zip(self.positions, own, strict=True):
                if position.is_live(time):
                    value = position.quantity * position.value(time, its, market)
                    total, gross = total + value, gross + np.abs(value.real)
            # What offsets exactly must not leave an exposure made of rounding.
            rows.append(total * ~(np.abs(total.real) <= _ROUNDING * gross))
        return stack(rows), paths.discounts(self.times)
