"""Several correlated lognormal assets."""

import functools
from collections.abc import Callable, Sequence
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from greeksmith_engine.market.curves import Rates
from greeksmith_engine.models.base import Model, PathGenerator, Stepping, durations, elapsed
from greeksmith_engine.models.black_scholes import BlackScholes, ExactLognormal, ShortSteps
from greeksmith_engine.models.parameters import Direction, Inputs, moves
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import sqrt
from greeksmith_engine.numerics.matrices import SINGULAR_BELOW, symmetric_root
from greeksmith_engine.paths.market import LognormalMarket
from greeksmith_engine.paths.timeline import Timeline
from greeksmith_engine.schema.choices import Either, is_list
from greeksmith_engine.schema.doubts import HIGH_RATE, HIGH_VOLATILITY
from greeksmith_engine.schema.levels import Spot
from greeksmith_engine.schema.numbers import Correlation, Rate, Volatility
from greeksmith_engine.schema.spec import reject

MOST_ASSETS = 200
_Matrix = tuple[tuple[Correlation, ...], ...]


class MultiBlackScholes(Model):
    """Correlated geometric Brownian motions, simulated by exact steps."""

    synonyms: ClassVar = Model.synonyms | {"vols": "volatilities", "dividends": "dividend_yields"}
    named_greeks: ClassVar = {
        "delta": "spots",
        "vega": "volatilities",
        "rho": "rate",
        "dividend_rho": "dividend_yields",
    }

    examples: ClassVar = {
        "plain": {"spots": [100, 95], "volatilities": [0.3, 0.2], "correlation": 0.4, "rate": 0.03}
    }

    type: Literal["multi_black_scholes"] = "multi_black_scholes"
    spots: tuple[Spot, ...] = Field(min_length=1, max_length=MOST_ASSETS)
    """Today's price of each asset."""
    volatilities: Annotated[tuple[Volatility, ...], HIGH_VOLATILITY]
    """Each asset's volatility per year: 0.2 is 20%."""
    dividend_yields: Annotated[tuple[Rate, ...] | None, HIGH_RATE] = None
    """Each asset's continuously compounded yield per year; 0 if left out."""
    correlation: Annotated[
        float | tuple[tuple[float, ...], ...], Either(Correlation, _Matrix, pick=is_list)
    ]
    """One correlation for every pair, or a positive semi-definite matrix."""
    rate: Rates
    """The continuously compounded interest rate per year (0.04 is 4%), or a curve of zero rates."""

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        assets = len(self.spots)
        if self.dividend_yields is None:
            self.__dict__["dividend_yields"] = (0.0,) * assets
        for name in ("volatilities", "dividend_yields"):
            if len(getattr(self, name)) != assets:
                reject(name, f"has {len(getattr(self, name))} entries for {assets} spots")
        if isinstance(self.correlation, tuple):
            if {len(self.correlation), *map(len, self.correlation)} != {assets}:
                reject("correlation", f"must be a number or a {assets} by {assets} matrix")
            matrix = np.array(self.correlation)
            if np.abs(np.diag(matrix) - 1).max() > 1e-12:
                reject("correlation", "must have 1 all along its diagonal")
            if np.abs(matrix - matrix.T).max() > 1e-12:
                reject("correlation", "must be symmetric")
        if (lowest := self.lowest_eigenvalue()) < -SINGULAR_BELOW:
            message = f"is not positive semi-definite: its lowest eigenvalue is {lowest:.6g}"
            reject("correlation", message)
        return self

    def correlation_matrix(self) -> Array:
        """Return the correlations as a plain [asset, asset] array."""
        inputs = {"correlation": Var(np.array(self.correlation)[..., None])}
        return self.correlations(inputs).value[..., 0]

    def lowest_eigenvalue(self) -> float:
        """Return the lowest eigenvalue of the correlation matrix."""
        return float(np.linalg.eigvalsh(self.correlation_matrix())[0])

    def correlations(self, inputs: Inputs) -> Var:
        """Return the correlations at the given parameters, as [asset, asset, 1]."""
        if isinstance(self.correlation, tuple):
            return inputs["correlation"]
        identity = np.eye(len(self.spots))[..., None]
        return inputs["correlation"] * (1 - identity) + identity

    def directions(self, field: str, *, by_element: bool) -> list[Direction]:
        if field != "correlation" or not isinstance(self.correlation, tuple):
            return super().directions(field, by_element=by_element)
        pairs = zip(*np.triu_indices(len(self.spots), 1), strict=True)
        return [Direction(field, (int(i), int(j)), symmetric=True) for i, j in pairs]

    def marginal(self, asset: int) -> tuple[Model, Callable[[Direction], Direction | None]]:
        fields = {
            "spots": "spot",
            "volatilities": "volatility",
            "dividend_yields": "dividend_yield",
        }
        parameters = {single: getattr(self, several)[asset] for several, single in fields.items()}

        def translate(direction: Direction) -> Direction | None:
            if direction.field in fields:
                return Direction(fields[direction.field]) if direction.index == (asset,) else None
            return None if direction.field == "correlation" else direction

        return BlackScholes(rate=self.rate, **parameters), translate

    def correlation_root(self) -> Array:
        return _root(self.correlation, len(self.spots))

    def price_std_dev(self, time: float) -> Array:
        return np.asarray(np.array(self.spots) * self.volatilities * time**0.5)

    def market(self, inputs: Inputs) -> LognormalMarket:
        rates, volatilities = self.term_structure("rate", inputs), inputs["volatilities"]

        def covariance(times: Array) -> Var:
            yearly = volatilities[:, None] * volatilities * self.correlations(inputs)
            return elapsed(times, inputs)[:, None, None] * yearly

        def carry(times: Array) -> Var:
            dividends = elapsed(times, inputs)[:, None] * inputs["dividend_yields"]
            return rates.total(times)[:, None] - dividends

        return LognormalMarket(inputs["spots"], rates.total, carry, covariance, self.curve_knots())

    def path_generator(self, timeline: Timeline, stepping: Stepping) -> PathGenerator:
        if timeline.joint_extremes:
            return _ShortSteps(self, timeline, stepping)
        return _Generator(self, timeline)


@functools.lru_cache(maxsize=8)
def _root(correlation: float | _Matrix, assets: int) -> Array:
    """Return the symmetric root of a correlation. It is cached, as every position asks for it."""
    matrix = np.broadcast_to(correlation, (assets, assets)).copy()
    np.fill_diagonal(matrix, 1.0)
    return symmetric_root(Var(matrix[..., None])).value[..., 0]


class _Generator(ExactLognormal):
    model: MultiBlackScholes

    def __init__(self, model: MultiBlackScholes, timeline: Timeline) -> None:
        super().__init__(model, timeline)
        self._singular = model.lowest_eigenvalue() < SINGULAR_BELOW

    def deviations(self, inputs: Inputs) -> Var:
        return inputs["volatilities"] * sqrt(durations(self.grid, inputs))[:, None]

    def coefficients(self, inputs: Inputs) -> Inputs:
        if len(self.model.spots) == 1:
            return super().coefficients(inputs)
        return super().coefficients(inputs) | {
            "root": symmetric_root(self.model.correlations(inputs))
        }

    def score_objection(self, by: Sequence[Direction]) -> str | None:
        if self._singular:
            return "the correlation matrix is singular, so the prices have no density"
        return super().score_objection(by)

    def pathwise_objection(self, by: Sequence[Direction]) -> str | None:
        if moves(by, "correlation") and self._singular:
            return "the correlation matrix is singular, so its root has no finite slope"
        return None


class _ShortSteps(ShortSteps, _Generator):
    """Assets whose extremes matter together."""
