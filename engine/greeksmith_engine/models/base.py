"""What every model says about itself. It knows no instrument and draws no numbers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from greeksmith_engine.market.curves import Curve, TermStructure, knots
from greeksmith_engine.market.schedules import future_grid
from greeksmith_engine.models.parameters import NOW, Direction, Inputs, Values
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import differences, exp
from greeksmith_engine.paths.market import Market
from greeksmith_engine.paths.observations import PathContext, Paths
from greeksmith_engine.paths.timeline import Timeline
from greeksmith_engine.schema.spec import Spec
from greeksmith_engine.streams.ordering import Driver


@dataclass(frozen=True)
class Stepping:
    """How a stepped model is to be simulated. None leaves the choice to the model."""

    scheme: str | None = None
    steps: int | None = None
    halvable: bool = False
    """Whether every date needs an even number of steps before it, for the coarser grid."""


class Model(Spec):
    synonyms: ClassVar[dict[str, str]] = {
        "s0": "spot",
        "s": "spot",
        "price": "spot",
        "sigma": "volatility",
        "vol": "volatility",
        "r": "rate",
        "interest_rate": "rate",
        "risk_free_rate": "rate",
        "q": "dividend_yield",
        "dividend": "dividend_yield",
        "kappa": "mean_reversion",
        "rho": "correlation",
    }
    named_greeks: ClassVar[dict[str, str]] = {
        "delta": "spot",
        "vega": "volatility",
        "rho": "rate",
        "dividend_rho": "dividend_yield",
    }
    """The field that each of these Greeks moves, if the model has it."""
    schemes: ClassVar[tuple[str, ...]] = ()
    """The default first; none if the steps are exact."""
    formula_bias: ClassVar[tuple[str, ...]] = ()
    is_of_rates: ClassVar[bool] = False
    """Whether it moves interest rates, and has no asset but the bank account."""

    type: str

    def values(self) -> Values:
        fields = ((name, value) for name, value in self if name != "type")
        return {name: np.array(getattr(value, "values", value), float) for name, value in fields}

    def with_values(self, changes: Values) -> Self:
        """A copy with some numbers changed, validated like a request."""
        fields: dict[str, Any] = dict(self)
        for name, value in changes.items():
            old, new = fields[name], value.tolist()
            fields[name] = dict(old, values=new) if isinstance(old, Spec) else new
        return self.model_validate(fields)

    def spot_prices(self) -> Array:
        return np.array(getattr(self, self.named_greeks["delta"]), float, ndmin=1)

    def field_behind(self, name: str) -> str:
        """The field that a name in `named_greeks` moves."""
        return name

    def scale(self, direction: Direction, values: Values) -> float:
        """How far a parameter must move to change the shape of prices."""
        if direction.field == "correlation":
            return 0.25
        return direction.size(values) or 0.01

    def marginal(self, asset: int) -> "tuple[Model, Callable[[Direction], Direction | None]]":
        """The model of one asset, and what each direction is in it; None if it has no effect."""
        return self, lambda direction: direction

    def correlation_root(self) -> Array:
        """Each row is the unit mix of a step's normals that drives one asset."""
        return np.ones((1, 1))

    def is_flat_lognormal(self) -> bool:
        """Whether it is one random lognormal asset, with a plain number in every field."""
        return False

    def lowest_price(self) -> float:
        return 0.0

    def directions(self, field: str, *, by_element: bool) -> list[Direction]:
        """The ways in which a field can move. A curve moves as one, unless `by_element`."""
        value = getattr(self, field, 0.0)
        if isinstance(value, float) or (isinstance(value, Spec) and not by_element):
            return [Direction(field)]
        shape = np.shape(getattr(value, "values", value))
        return [Direction(field, index) for index in np.ndindex(shape)]

    @abstractmethod
    def price_std_dev(self, time: float) -> Array:
        """Return roughly the standard deviation of each asset's price at a time, as [asset].

        It is a scale for defaults, and is 0 only if nothing is random.
        """

    def heavy_tail(self, time: float) -> str | None:
        """Why the mean of simulated prices at a time has no trustworthy error, if it has none."""
        return None

    @abstractmethod
    def path_generator(self, timeline: Timeline, stepping: Stepping) -> "PathGenerator":
        """Return the map from normals to paths that hold the timeline's dates."""

    @abstractmethod
    def market(self, inputs: Inputs) -> Market:
        """Return what formulas can use at the given parameters: curves, and any option prices."""

    def term_structure(self, field: str, inputs: Inputs) -> TermStructure:
        return TermStructure(knots(getattr(self, field)), inputs[field], inputs[NOW])

    def curve_knots(self) -> Array:
        curves = [value for _, value in self if isinstance(value, Curve)]
        return np.concatenate([np.array([]), *(knots(curve) for curve in curves)])


def elapsed(times: Array, inputs: Inputs) -> Var:
    """Years from now to each time."""
    return TermStructure(np.array([]), lift(1.0), inputs[NOW]).total(times)


def durations(grid: Array, inputs: Inputs) -> Var:
    """The length of each step of a grid, as [step, 1]."""
    return differences(elapsed(np.append(0.0, grid), inputs))


class PathGenerator(ABC):
    """A model on a grid of times: a pure map from coefficients and normals to paths.

    Coefficients are what all paths share. They and their slopes are worked out once per request.
    `protocols.py` has what else a generator may offer.
    """

    passthrough_fields: tuple[str, ...] = ()
    """Large fields that are coefficients as they are, and that no other coefficient depends on."""
    takes_complex = True
    """Whether a complex step in any parameter passes through the paths."""
    may_drift = False
    """Whether the simulated mean price can be far from the forward, and so must be checked."""
    allows_rotation = True
    """Whether mixing the drivers helps: it does where prices are smooth in all their normals."""
    bias: tuple[str, ...] = ()
    drivers: list[Driver]

    def __init__(self, model: Model, timeline: Timeline) -> None:
        self.model = model
        self.timeline = timeline
        self.grid = future_grid([timeline.observed])
        if timeline.continuous and len(self.grid):
            # A bridge is exact only while the drift and the volatility stay constant.
            inner = model.curve_knots()
            self.grid = future_grid([self.grid, inner[inner < self.grid[-1]]])
        self.pay_grid = future_grid([timeline.paid, self.grid[-1:]])

    @property
    def dimensions(self) -> int:
        return sum(driver.size for driver in self.drivers)

    @property
    def work(self) -> float:
        """The cost of a path, in lognormal steps."""
        return self.dimensions

    def log_steps(self, coefficients: Inputs) -> tuple[Array, Array] | None:
        """If prices are lognormal, the [step, asset] mean and variance of each step's log."""
        return None

    def theta_weights(self) -> Array | None:
        """Theta as a mix of price, delta and gamma, if the pricing equation needs no more."""
        return None

    def coefficients(self, inputs: Inputs) -> Inputs:
        """Only `spots` may depend on the spot."""
        market = self.model.market(inputs)
        return {"spots": market.spots, "discounts": exp(-market.interest(self.pay_grid))}

    def context(self, coefficients: Inputs) -> PathContext:
        spots, discounts = coefficients["spots"], coefficients["discounts"]
        return PathContext(
            self.grid, spots, self.pay_grid, discounts, coefficients.get("floor", lift(0))
        )

    @abstractmethod
    def paths(self, coefficients: Inputs, normals: Var) -> Paths:
        """Return the block of paths that [dimension, path] normals lead to."""

    def pathwise_objection(self, by: Sequence[Direction]) -> str | None:
        """Why a path cannot be differentiated in these directions in turn, if it cannot."""
        return None

    def needs_score(self, by: Sequence[Direction]) -> bool:
        """Whether a draw jumps as they move, so that only the law's weight has their slope."""
        return False

    def by_driver(self, normals: Var) -> list[Var]:
        """The normals of each driver, as [step, width, path]."""
        parts, start = [], 0
        for driver in self.drivers:
            rows = normals if driver.size == len(normals) else normals[start : start + driver.size]
            parts.append(rows.reshaped(len(driver.steps), driver.width))
            start += driver.size
        return parts

    def spare_drivers(self) -> list[Driver]:
        steps, assets = np.diff(self.grid, prepend=0.0), len(self.model.spot_prices())
        return [Driver(steps, assets, brownian=False)] if self.timeline.extremes else []
