"""A netting set's value along paths of the model."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from greeksmith_engine.instruments.base import Instrument
from greeksmith_engine.models.base import Model, Stepping
from greeksmith_engine.models.parameters import Direction, Inputs
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import stack
from greeksmith_engine.paths.observations import Paths
from greeksmith_engine.paths.timeline import Timeline
from greeksmith_engine.pricing.positions import Book, Position
from greeksmith_engine.risk.exposure.position import Holding
from greeksmith_engine.valuation.problem import Valuation

_ROUNDING = 1e-13


class _Watch(Instrument, arbitrary_types_allowed=True):
    """Stands for the whole set where an instrument is needed to ask a model for paths."""

    type: Literal["netting_set"] = "netting_set"
    dates: Timeline
    on_rates: bool

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    def is_on_rates(self) -> bool:
        return self.on_rates

    def assets_needed(self, offered: int) -> int:
        return offered

    def timeline(self) -> Timeline:
        return self.dates


class NettingSet:
    def __init__(
        self, positions: Sequence[Position], model: Model, times: Array, stepping: Stepping
    ) -> None:
        self._positions, self.times = positions, times
        self.holdings = self._holdings(model, [stepping] * len(positions))
        asked = [holding.remembered() for holding in self.holdings]
        continuous, dates = any(one.continuous for one in asked), times if times.any() else [1.0]
        timeline = Timeline(
            np.concatenate([dates, *(one.observed for one in asked)]),
            np.concatenate([dates, *(one.paid for one in asked)]),
            continuous,
            continuous,
        )
        self.valuation = Valuation(
            _Watch(dates=timeline, on_rates=model.is_of_rates), model, stepping
        )
        self.work = (
            self.valuation.dynamics.work + sum(one.work for one in self.holdings) + 8 * len(times)
        )
        self.preparation = sum(holding.preparation for holding in self.holdings)

    def _holdings(self, model: Model, steppings: Sequence[Stepping]) -> list[Holding]:
        held = Book.of(self._positions, model, [], steppings).holdings(self._positions)
        return [
            Holding(trade.valuation, assets, quantity, self.times, stepping)
            for (trade, assets, quantity), stepping in zip(held, steppings, strict=False)
        ]

    def moved(self, moves: Mapping[Direction, float]) -> "NettingSet | None":
        """On the same dates and steps; None if a parameter leaves its range or crosses a
        barrier."""
        if (valuation := self.valuation.moved(moves)) is None:
            return None
        other = object.__new__(NettingSet)
        vars(other).update(vars(self), valuation=valuation)
        steppings = [holding.stepping for holding in self.holdings]
        other.holdings = self._holdings(valuation.bumped_model, steppings * len(self._positions))
        spots = valuation.bumped_model.spot_prices(), self.valuation.model.spot_prices()
        for holding in self.holdings:
            after, before = (holding.valuation.contract.given(s[holding.assets])[0] for s in spots)
            if after != before:
                return None
        return other

    def prepare(self, seed: int) -> None:
        for holding in self.holdings:
            holding.prepare(seed)

    @property
    def bias(self) -> tuple[str, ...]:
        regressed = any(holding.is_regressed for holding in self.holdings)
        return self.valuation.dynamics.bias + ("regression",) * regressed

    @property
    def jumps(self) -> bool:
        return any(one.valuation.instrument.remembers_events for one in self.holdings)

    def may_be(self, sign: int, time: float) -> bool:
        """Whether its contracts allow a value of this sign."""
        return any(
            one.is_live(time)
            and sign * one.quantity * one.valuation.instrument.sign_of_value() >= 0
            for one in self.holdings
        )

    def along(self, paths: Paths, inputs: Inputs) -> tuple[Var, Var]:
        """The value and the discount factor, each as [time, path]."""
        market = self.valuation.model.market(inputs)
        own = [paths.of_assets(holding.assets) for holding in self.holdings]
        nothing = Var(np.zeros(paths.price(self.valuation.dynamics.grid[-1]).shape))
        rows = []
        for time in self.times.tolist():
            total, gross = nothing, nothing.value
            for holding, its in zip(self.holdings, own, strict=True):
                if holding.is_live(time):
                    value = holding.quantity * holding.value(time, its, market)
                    total, gross = total + value, gross + np.abs(value.real)
            # What offsets exactly must not leave an exposure made of rounding.
            rows.append(total * ~(np.abs(total.real) <= _ROUNDING * gross))
        return stack(rows), paths.discounts(self.times)
