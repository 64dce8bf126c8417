"""SABR: a forward with constant elasticity and a lognormal volatility."""

import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from greeksmith_engine.market.curves import Rates
from greeksmith_engine.models.base import Model, PathGenerator, Stepping
from greeksmith_engine.models.parameters import Direction, Inputs, Values
from greeksmith_engine.models.sabr.exact import Exact
from greeksmith_engine.models.sabr.hagan import HaganMarket
from greeksmith_engine.models.sabr.reflecting import (
    ReflectedEuler,
    ReflectedExact,
    ReflectedLamperti,
    ReflectedMarket,
    no_carry,
)
from greeksmith_engine.models.sabr.steps import Euler, Lamperti
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.market import Market
from greeksmith_engine.paths.timeline import Timeline
from greeksmith_engine.schema.intake import Intake
from greeksmith_engine.schema.levels import SignedSpot
from greeksmith_engine.schema.numbers import Correlation, NonNegative, Number, Numeric, VolOfVol
from greeksmith_engine.schema.spec import Spelt, reject


class Sabr(Model):
    """dF = α (F + shift)^β dW, dα = ν α dZ, absorbed or reflected at -shift."""

    examples: ClassVar = {
        "plain": {
            "forward": 100,
            "alpha": 2.5,
            "beta": 0.5,
            "vol_of_vol": 0.4,
            "correlation": -0.3,
            "rate": 0.03,
        }
    }
    synonyms: ClassVar = Model.synonyms | {
        "spot": "forward",
        "nu": "vol_of_vol",
        "volvol": "vol_of_vol",
        "volatility": "alpha",
        "displacement": "shift",
    }
    named_greeks: ClassVar = {"delta": "forward", "vega": "alpha", "rho": "rate"}
    schemes = ("lamperti", "exact", "euler")
    formula_bias = ("approximation",)

    type: Literal["sabr"] = "sabr"
    forward: SignedSpot
    """F today. Delta and gamma are by it, with `alpha` held."""
    alpha: NonNegative
    """α today, per year, in the unit of F^(1 - β)."""
    beta: Annotated[float, Field(ge=0, le=1), Numeric]
    """β: 0 is normal and 1 lognormal."""
    vol_of_vol: VolOfVol
    """ν, per year."""
    correlation: Correlation
    """Of the forward and its volatility."""
    shift: Number = 0.0
    """Added to the forward and to strikes, so that they can go down to -shift."""
    rate: Rates
    """For discounting only: continuously compounded, per year, or a curve of zero rates."""
    boundary: Annotated[Literal["absorbing", "reflecting"], Spelt] = "absorbing"
    """What the forward does at -shift. Reflecting needs a `beta` below ½. It makes the forward's
    mean rise, so that parity does not hold."""

    @model_validator(mode="after")
    def _check_floor(self) -> Self:
        if self.forward + self.shift < 1e-18:
            reject("forward", f"must be above -shift, {self.lowest_price():g}; raise the shift")
        if self.boundary == "reflecting" and self.beta >= 0.5:
            message = f"reflecting needs a beta below 0.5, not {self.beta:g}; use absorbing"
            reject("boundary", message)
        return self

    def settled(self, intake: Intake) -> Self:
        """Return the model, with a doubt about an alpha or a shift that looks like a percentage."""
        if (
            self.beta
            and (volatility := self.alpha * (self.forward + self.shift) ** (self.beta - 1)) >= 5
        ):
            intake.doubt("alpha", f"{self.alpha:g} is taken as a volatility of {volatility:.0%}")
        if self.shift >= 0.5 and abs(self.forward) < 0.25:
            intake.doubt("shift", f"{self.shift:g} is in the forward's unit; 2% is 0.02")
        return super().settled(intake)

    def lowest_price(self) -> float:
        return 0.0 - self.shift

    def scale(self, direction: Direction, values: Values) -> float:
        height = self.forward + self.shift
        scales = {"shift": 0.5 * height, "beta": 1 / (2 + abs(math.log(height))), "vol_of_vol": 0.5}
        return scales.get(direction.field) or super().scale(direction, values)

    def price_std_dev(self, time: float) -> Array:
        return np.array([self.alpha * (self.forward + self.shift) ** self.beta * math.sqrt(time)])

    def heavy_tail(self, time: float) -> str | None:
        high_vol_of_vol = self.vol_of_vol**2 * time * self.price_std_dev(time)[0] > 0.5 * (
            self.forward + self.shift
        )
        if self.beta == 1 and self.correlation > -(0.5**0.5) and high_vol_of_vol:
            return "With beta 1 and this correlation the forward has no finite variance"
        return None

    def market(self, inputs: Inputs) -> Market:
        if self.boundary == "reflecting":
            return ReflectedMarket(
                spots=inputs["forward"][None],
                interest=self.term_structure("rate", inputs).total,
                carry=no_carry,
                floor=-inputs["shift"],
                proportional=False,
            )
        return HaganMarket(
            spots=inputs["forward"][None],
            interest=self.term_structure("rate", inputs).total,
            carry=lambda times: Var(np.zeros((len(times), 1, 1))),
            floor=-inputs["shift"],
            inputs=inputs,
        )

    def path_generator(self, timeline: Timeline, stepping: Stepping) -> PathGenerator:
        reflects = self.boundary == "reflecting"
        if stepping.scheme == "exact":
            return (ReflectedExact if reflects else Exact)(self, timeline, stepping)
        horizon = float(timeline.observed.max())
        relative = float(self.price_std_dev(horizon)[0]) / (self.forward + self.shift)
        log_vol_variance, closeness = self.vol_of_vol**2 * horizon, (1 - self.beta) * relative
        # Near absorption the steps are of first order only.
        needed = 8 + log_vol_variance * (10 + 30 * min(2 * closeness, 1)) + 60 * closeness
        if stepping.scheme == "euler":
            return (ReflectedEuler if reflects else Euler)(
                self, timeline, stepping, 50 + 3 * needed
            )
        if reflects:  # its steps are exact while the volatility stands still
            near_floor = 40 * min(2 * closeness, 1) * math.sqrt(log_vol_variance)
            return ReflectedLamperti(
                self, timeline, stepping, 8 + 20 * log_vol_variance + near_floor
            )
        return Lamperti(self, timeline, stepping, needed)
