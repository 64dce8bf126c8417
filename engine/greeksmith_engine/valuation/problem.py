"""An instrument under a model: the function of the parameters that estimators differentiate."""

import copy
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from pydantic import ValidationError

from greeksmith_engine.instruments.base import Instrument
from greeksmith_engine.market.dates import SAME_TIME
from greeksmith_engine.models.base import Model, PathGenerator, Stepping
from greeksmith_engine.models.parameters import NOW, STRIKE, Direction, Inputs, Values, as_inputs
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.cancellation import checkpoint
from greeksmith_engine.paths.directions import Conditioning
from greeksmith_engine.paths.smoothing import Smoothing
from greeksmith_engine.paths.timeline import Smoothness
from greeksmith_engine.schema.refusals import InvalidRequest, NotApplicable
from greeksmith_engine.valuation.pilot import pilot

_UNSMOOTHED = Smoothing()


class PricingProblem:
    def __init__(
        self, contract: Instrument, model: Model, stepping: Stepping | None = None
    ) -> None:
        checkpoint()
        _check_fit(contract, model)
        self.contract, self.model = contract, model
        self.bumped_model = model
        """After `moved`, the model that `values` stand for."""
        self.instrument, self.notices = contract.resolve(model.spot_prices())
        if self.instrument.takes_logs and model.lowest_price() < 0:
            reason = "A geometric average needs positive prices, and this model's can be negative."
            raise NotApplicable(
                reason,
                alternatives=["an arithmetic average", "no shift"],
                field="instrument.average",
            )
        self._resolved, self._seed = self.instrument, 0
        self.timeline = self.instrument.timeline()
        self.horizon = float(self.timeline.observed.max(initial=0.0))
        strike = self.instrument.fixed_strike() or contract.fixed_strike() or 0.0
        self.values = model.values() | {NOW: np.zeros(()), STRIKE: np.array(strike)}
        self._stepping = stepping or Stepping()
        self._generator: PathGenerator | None = None
        self._constants: Inputs | None = None
        self._conditioning: list[Conditioning | None] = []

    @property
    def generator(self) -> PathGenerator:
        if self._generator is None:
            self._generator = self.model.path_generator(self.timeline, self._stepping)
        return self._generator

    @property
    def conditioning(self) -> Conditioning | None:
        if not self._conditioning:
            offer = None
            if self.generator.has_law:
                origin = Var(np.zeros((self.generator.dimensions, 1)))
                offer = self.instrument.conditioning(self.generator.law(self.constants(), origin))
            self._conditioning.append(offer)
        return self._conditioning[0]

    @property
    def is_deterministic(self) -> bool:
        return self.horizon == 0 or not self.model.price_std_dev(self.horizon).any()

    def stands_still_after(self, time: float) -> bool:
        """Whether an option has time left but no variance, which its formula would divide by."""
        if self.horizon <= time + SAME_TIME or self.instrument.smoothness() == Smoothness.SMOOTH:
            return False
        then, last = self.model.price_std_dev(time), self.model.price_std_dev(self.horizon)
        return bool((last <= then * (1 + 1e-12)).any())

    @property
    def formula_bias(self) -> tuple[str, ...]:
        linear = self.instrument.smoothness() == Smoothness.SMOOTH
        return () if linear else self.model.formula_bias

    def coefficients(self, inputs: Inputs) -> Inputs:
        return self.generator.coefficients(inputs) | {STRIKE: inputs[STRIKE]}

    def constants(self) -> Inputs:
        if self._constants is None:
            self._constants = self.coefficients(as_inputs(self.values))
        return self._constants

    def payoff(self, coefficients: Inputs, normals: Var, smoothing: Smoothing = _UNSMOOTHED) -> Var:
        paths = self.generator.paths(coefficients, normals)
        return self.instrument.payoff(paths, coefficients[STRIKE], smoothing)

    def price_scale(self, asset: int | None = None) -> float:
        """The distance in price over which the value changes its shape."""
        jumps = self.instrument.smoothness() == Smoothness.JUMPING
        observed = self.timeline.observed
        first = observed[observed > 0].min(initial=self.horizon)
        spreads = self.model.price_std_dev(first if jumps else self.horizon)
        heights = np.abs(self.model.spot_prices() - self.model.lowest_price())
        relative = spreads / heights  # a still asset meets the edges that the others move
        scales = heights * np.clip(np.maximum(relative, 0.25 * relative.max()), 1e-6, 0.5)
        return float(scales.mean() if asset is None else scales[asset])

    def scale(self, direction: Direction) -> float:
        """The same for any parameter."""
        field, named = direction.field, self.model.named_greeks
        if field in (STRIKE, named.get("delta")):
            return self.price_scale(direction.index[0] if direction.index else None)
        if field == NOW:
            return self._first_date()
        if field in (named.get("rho"), named.get("dividend_rho")):
            heights = self.model.spot_prices() - self.model.lowest_price()
            relative = np.mean(self.model.price_std_dev(self.horizon) / heights)
            return float(np.clip(relative / max(self.timeline.paid.max(), 1e-6), 1e-6, 0.25))
        return max(self.model.scale(direction, self.values), 1e-24)

    def is_spot(self, direction: Direction) -> bool:
        return direction.field == self.model.named_greeks.get("delta")

    def bumped(self, moves: Mapping[Direction, float]) -> "PricingProblem | None":
        """The same trade on the same grid with parameters bumped; None if they leave their
        range."""
        values = dict(self.values)
        for direction, size in moves.items():
            old = values[direction.field]
            values[direction.field] = old + size * direction.unit(old.shape)
        changed = {d.field: values[d.field] for d in moves if d.field not in (NOW, STRIKE)}
        try:
            model = self.model.with_values(changed) if changed else self.model
        except ValidationError:
            return None
        below = STRIKE in self.contract.price_fields and values[STRIKE] < model.lowest_price()
        if below or values[NOW] >= self._first_date() or not self.generator.covers(model):
            return None
        if self.contract.resolve(model.spot_prices())[0] != self._resolved:
            return None  # across a barrier
        other = self._with(values)
        other.bumped_model = model
        return other

    def stepping(self, *, simulated: bool) -> Stepping:
        """With the model's choices filled in, if there are any to make."""
        stepped = simulated and self.model.schemes and not self.is_deterministic
        return self.generator.stepping if stepped else self._stepping

    def fitted(self, seed: int) -> "PricingProblem":
        """With the holder's decisions fitted on paths of their own."""
        if not self._resolved.has_decisions or self.is_deterministic:
            return self
        other = self._with(self.values)
        other.instrument = self._resolved.fitted(pilot(self.generator, self.constants(), seed))
        other.timeline, other._seed = other.instrument.timeline(), seed
        other.horizon = float(other.timeline.observed.max())
        return other

    def refitted(self) -> "PricingProblem":
        other = self.fitted(self._seed)
        return other if other.horizon else self

    def under(self, model: Model) -> "PricingProblem":
        """The same dates and steps under other parameters."""
        other = self._with(self.values | model.values())
        other.model, other._conditioning = model, []
        other._generator = model.path_generator(self.timeline, self.generator.stepping)
        return other

    def refined(self, factor: int) -> "PricingProblem":
        stepping = self.generator.stepping
        return PricingProblem(
            self.contract, self.model, replace(stepping, steps=(stepping.steps or 1) * factor)
        )

    def with_instrument(self, control: Instrument) -> "PricingProblem":
        """Another instrument on these paths, conditioned in the same direction."""
        other = self._with(self.values | {STRIKE: np.array(control.fixed_strike() or 0.0)})
        other.contract = other.instrument = control
        other._conditioning = [self.conditioning]
        return other

    def on(self, generator: PathGenerator) -> "PricingProblem":
        """This trade under another scheme that takes the same normals."""
        other = self._with(self.values)
        same_dates = len(generator.grid) == len(self.generator.grid)
        other._generator, other._conditioning = generator, [self.conditioning] * same_dates
        return other

    def _with(self, values: Values) -> "PricingProblem":
        _ = self.generator  # so that the copy shares it
        other = copy.copy(self)
        other.values, other._constants = values, None
        return other

    def _first_date(self) -> float:
        times = [self.timeline.observed, self.timeline.paid]
        times += [self.generator.grid] if self.horizon else []
        later = np.concatenate([*times, self.model.curve_knots()])
        return float(later[later > 0].min(initial=1.0))


def _check_fit(instrument: Instrument, model: Model) -> None:
    if instrument.is_on_rates() != model.is_of_rates:
        subject, cure = ("rates", "hull_white") if instrument.is_on_rates() else ("prices", "swap")
        reason = f"This {instrument.type} is on {subject}, which {model.type} does not move."
        raise NotApplicable(reason, alternatives=[cure], field="instrument.type")
    offered = len(model.spot_prices())
    if (needed := instrument.assets_needed(offered)) != offered:
        raise NotApplicable(
            f"This {instrument.type} is on {needed} asset{'s' * (needed != 1)} "
            f"and the model has {offered}.",
            alternatives=[
                "black_scholes" if needed == 1 else f"multi_black_scholes with {needed} spots"
            ],
            field="instrument.type",
        )
    lowest = model.lowest_price()
    for field in instrument.price_fields:
        value = getattr(instrument, field)
        if isinstance(value, float | tuple) and np.min(value, initial=lowest) < lowest:
            message = f"must be at least {lowest:g}, the lowest price in {model.type}"
            raise InvalidRequest.at(f"instrument.{field}", message)
