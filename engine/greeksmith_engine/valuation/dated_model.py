"""A model on a timeline: its paths, and how far each of its parameters should be bumped."""

import copy
from collections.abc import Mapping
from typing import Self

import numpy as np
from pydantic import ValidationError

from greeksmith_engine.models.base import Model, PathGenerator, Stepping
from greeksmith_engine.models.parameters import NOW, STRIKE, Direction, Inputs, Values, as_inputs
from greeksmith_engine.models.protocols import TimeStepped
from greeksmith_engine.paths.timeline import Timeline


class DatedModel:
    """A model with the dates that are asked of it. One trade or a whole netting set may ask."""

    def __init__(self, model: Model, timeline: Timeline, stepping: Stepping | None) -> None:
        self.model, self.timeline = model, timeline
        self.bumped_model = model
        """After `bumped`, the model that `values` stand for."""
        self.horizon = float(timeline.observed.max(initial=0.0))
        """The last time at which a price is read, in years."""
        self.values = model.values() | {NOW: np.zeros(()), STRIKE: np.zeros(())}
        self._stepping = stepping or Stepping()
        self._generator: PathGenerator | None = None
        self._constants: Inputs | None = None

    @property
    def generator(self) -> PathGenerator:
        """Return the map from normals to paths, which is built on first use."""
        if self._generator is None:
            self._generator = self.model.path_generator(self.timeline, self._stepping)
        return self._generator

    @property
    def is_deterministic(self) -> bool:
        """Return whether only one path is possible."""
        return self.horizon == 0 or not self.model.price_std_dev(self.horizon).any()

    def coefficients(self, inputs: Inputs) -> Inputs:
        """Return what all paths share, and the strike, at the given parameters."""
        return self.generator.coefficients(inputs) | {STRIKE: inputs[STRIKE]}

    def constants(self) -> Inputs:
        """Return `coefficients` at `values`, without derivatives."""
        if self._constants is None:
            self._constants = self.coefficients(as_inputs(self.values))
        return self._constants

    def price_scale(self, asset: int | None = None) -> float:
        """Return the distance in price over which a value changes its shape."""
        std_devs = self.model.price_std_dev(self._shaping_time())
        heights = np.abs(self.model.spot_prices() - self.model.lowest_price())
        relative = std_devs / heights  # a still asset meets the kinks that the others move
        scales = heights * np.clip(np.maximum(relative, 0.25 * relative.max()), 1e-6, 0.5)
        return float(scales.mean() if asset is None else scales[asset])

    def _shaping_time(self) -> float:
        return self.horizon

    def scale(self, direction: Direction) -> float:
        """Return the move in a parameter, in its own unit, over which a value changes shape."""
        field, named = direction.field, self.model.named_greeks
        if field in (STRIKE, named.get("delta")):
            return self.price_scale(direction.index[0] if direction.index else None)
        if field == NOW:
            return self._first_date()
        behind = self.model.field_behind
        if behind(field) in (behind(named.get("rho", "")), named.get("dividend_rho")):
            heights = self.model.spot_prices() - self.model.lowest_price()
            relative = np.mean(self.model.price_std_dev(self.horizon) / heights)
            return float(np.clip(relative / max(self.timeline.paid.max(), 1e-6), 1e-6, 0.25))
        return max(self.model.scale(direction, self.values), 1e-24)

    def is_spot(self, direction: Direction) -> bool:
        """Return whether the direction moves the field that delta is taken by."""
        return direction.field == self.model.named_greeks.get("delta")

    def _first_date(self) -> float:
        times = [self.timeline.observed, self.timeline.paid]
        times += [self.generator.grid] if self.horizon else []
        later = np.concatenate([*times, self.model.curve_knots()])
        return float(later[later > 0].min(initial=1.0))

    def bumped(self, moves: Mapping[Direction, float]) -> Self | None:
        """Return a copy on the same steps with parameters moved; None if they leave their range."""
        values = dict(self.values)
        for direction, size in moves.items():
            old = values[direction.field]
            values[direction.field] = old + size * direction.unit(old.shape)
        changed = {d.field: values[d.field] for d in moves if d.field not in (NOW, STRIKE)}
        try:
            model = self.model.with_values(changed) if changed else self.model
        except ValidationError:
            return None
        if values[NOW] >= self._first_date():
            return None
        if isinstance(self.generator, TimeStepped) and not self.generator.covers(model):
            return None
        other = self._with(values)
        other.bumped_model = model
        return other

    def on(self, generator: PathGenerator) -> "DatedModel":
        """Return a copy under another generator for the same timeline."""
        other = self._with(self.values)
        other._generator = generator
        return other

    def _with(self, values: Values) -> Self:
        _ = self.generator  # so that the copy shares it
        other = copy.copy(self)
        other.values, other._constants = values, None
        return other
