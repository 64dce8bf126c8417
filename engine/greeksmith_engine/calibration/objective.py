"""The pricing errors of a model's quotes, and their slopes, on one fixed stream."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import ValidationError, model_validator

from greeksmith_engine.execution.runtime import Runtime
from greeksmith_engine.formulas import black
from greeksmith_engine.instruments.european import European
from greeksmith_engine.methods.analytic import differentiate
from greeksmith_engine.methods.outputs import BatchMeans, as_table
from greeksmith_engine.methods.results import Computation
from greeksmith_engine.methods.trades import ValuedTrades
from greeksmith_engine.models.base import Model, Stepping, elapsed
from greeksmith_engine.models.parameters import NOW, Direction, Inputs
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import maximum, sqrt
from greeksmith_engine.paths.market import NoFormula
from greeksmith_engine.pricing.dispatch import value
from greeksmith_engine.pricing.positions import Book, Hedge
from greeksmith_engine.schema.levels import Amount
from greeksmith_engine.schema.numbers import NonNegative, Volatility
from greeksmith_engine.schema.refusals import NotApplicable
from greeksmith_engine.schema.spec import reject
from greeksmith_engine.valuation.greeks import PRICE, RequestedOutput

_PRICED_EVALUATIONS = 25  # what a fit usually takes, for the limit on work


class Quote(Hedge):
    """An instrument with its market price, or with its implied volatility."""

    price: Amount | None = None
    """Today's price."""
    implied_volatility: Volatility | None = None
    """Black's, on the model's forward, per year; for a European only. Under a shifted SABR it is
    shifted Black's, with the model's `shift`."""
    weight: NonNegative = 1.0
    """Of its squared price error."""

    @model_validator(mode="after")
    def _check_quote(self) -> Self:
        if (self.price is None) == (self.implied_volatility is None):
            reject("price", "give either a price or an implied_volatility")
        if self.price is None and not isinstance(self.instrument, European):
            reject("implied_volatility", "is for a european only; give a price")
        return self


@dataclass(frozen=True)
class Evaluation:
    """The quotes valued at one [parameter] point; `shares` are the batches' shares of paths."""

    point: Array
    model: Model
    valued: ValuedTrades
    errors: Array
    """[quote, batch]: the model's price less the quote."""
    slopes: Array
    """[quote, parameter, batch]"""
    shares: Array
    quoted: Array
    """[quote]: the quoted prices."""
    prices: Sequence[BatchMeans]
    """The model's price of each quote, with its biases."""

    @property
    def residuals(self) -> Array:
        """The [quote] model prices less the quoted ones, averaged over batches."""
        return np.asarray(self.errors @ self.shares)

    @property
    def jacobian(self) -> Array:
        """The [quote, parameter] derivatives of the residuals, averaged over batches."""
        return np.asarray(self.slopes @ self.shares)


class Objective:
    """The weighted squared pricing errors, as a function of the fitted parameters.

    `start` is the evaluation of the given model, and `scales` holds each parameter's typical size.
    Only `reported` measures biases, which an optimizer has no use for.
    """

    def __init__(
        self,
        model: Model,
        directions: Sequence[Direction],
        quotes: Sequence[Quote],
        request: Computation,
        runtime: Runtime,
    ) -> None:
        self._given, self._directions, self._quotes = model, directions, quotes
        self._asked = request
        self._runtime = replace(runtime, limits=runtime.limits.repeated(_PRICED_EVALUATIONS))
        self.figures = [
            RequestedOutput(f"d_{direction.name}", (direction,)) for direction in directions
        ]
        self.root_weights = np.sqrt([quote.weight for quote in quotes])
        """[quote]: the square roots of the quotes' weights."""
        self.evaluations = 0
        self.restart(model)

    def restart(self, model: Model) -> None:
        """Make this model the `start`, and choose the scales, steps and method for it."""
        self._model, self._request, self._is_held = model, self._asked, False
        self._steppings: Stepping | list[Stepping] = self._asked.method.stepping(model)
        self._offsets: Array | float = 0.0
        self.scales, values = self.scales_of(model), model.values()
        point = np.array([values[d.field][d.index or ()] for d in self._directions])
        self.start: Evaluation = self._evaluate(point, model, with_biases=True)
        if _has_bounds(self.start):
            self.start = self._evaluate(point, model)
        self._last = self.start

    def scales_of(self, model: Model) -> Array:
        """Return each parameter's typical size in this model."""
        values = model.values()
        return np.array([max(model.scale(d, values), d.size(values)) for d in self._directions])

    @cached_property
    def ends(self) -> Array:
        """The [2, parameter] lower and upper bounds, less any that involve other fields."""
        count = len(self._directions)
        return np.array([[self._end(n, side) for n in range(count)] for side in (-1, 1)])

    def _end(self, parameter: int, side: int) -> float:
        def within(number: float) -> bool:
            point = self.start.point.copy()
            point[parameter] = number
            try:
                self.model_at(point)
            except ValidationError as failure:
                return all(error["type"] == "invalid" for error in failure.errors())
            return True

        inside, outside = float(self.start.point[parameter]), side * 1e5
        if side * inside >= 1e5 or within(outside):
            return side * np.inf
        for _ in range(60):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if within(middle) else (inside, middle)
        return inside

    def reported(self, at: Evaluation) -> Evaluation:
        """Return an evaluation as pricing gives it: with its biases bounded or extrapolated."""
        method = self._request.method
        if not (method.estimate_bias or method.bounded or method.tolerance):
            return at
        return self._evaluate(at.point, at.model, with_biases=True)

    def aligned(self, at: Evaluation, reported: Evaluation) -> Evaluation | None:
        """Return `at` with the reported errors, and shift all later evaluations by as much.

        Extrapolation moves prices by an amount that hardly depends on the parameters, so the
        optimizer can follow it without its cost. Return None if the prices are the same.
        """
        gaps = reported.residuals - at.residuals
        if np.abs(gaps).max() <= 1e-9 * np.abs(at.quoted).max():
            return None
        self._offsets = self._offsets + gaps[:, None]
        self._last = replace(at, errors=at.errors + gaps[:, None])
        return self._last

    def model_at(self, point: Array) -> Model:
        """Return the model with these [parameter] values. Raises `ValidationError` if invalid."""
        values = self._model.values()
        for direction, number in zip(self._directions, point, strict=True):
            old = values[direction.field]
            values[direction.field] = np.where(direction.unit(old.shape) > 0, number, old)
        return self._model.with_values({d.field: values[d.field] for d in self._directions})

    def at(self, point: Array) -> Evaluation | None:
        """Return the evaluation at a point, or None if the model is invalid or has no price."""
        if not np.array_equal(point, self._last.point):
            try:
                self._last = self._evaluate(point.copy(), self.model_at(point))
            except (ValidationError, NotApplicable):
                return None
        return self._last

    def cost(self, evaluation: Evaluation) -> float:
        """Return Σ weight × residual², in squared units of price."""
        return float(((self.root_weights * evaluation.residuals) ** 2).sum())

    def has_moved_quotes(self, model: Model) -> bool:
        """Return whether the fitted forward turns the implied volatilities into other prices.

        That is so when the quoted prices have moved by more than half of their total.
        """
        before, after = (
            np.array([self._quoted(quote, candidate)[0] for quote in self._quotes])
            for candidate in (self._given, model)
        )
        return bool(np.abs(after - before).sum() > 0.5 * np.abs(before).sum())

    def _evaluate(self, point: Array, model: Model, *, with_biases: bool = False) -> Evaluation:
        book = Book.of(self._quotes, model, self.figures, self._steppings, "quotes")
        # The number of evaluations is not known beforehand, so progress nears 1 and never gets
        # there.
        runtime = self._runtime.part(self.evaluations, self.evaluations + 10)
        request = self._request
        if self._is_held and not with_biases and request.method.type == "monte_carlo":
            plain = request.method.model_copy(update={"estimate_bias": False, "bounded": None})
            request = request.model_copy(update={"method": plain})
        valued = value(book.trades, request, runtime)
        keys, units = (
            [PRICE.key, *(figure.key for figure in self.figures)],
            book.units(valued.trade_outputs),
        )
        shares = np.ones(1) if valued.shares is None else valued.shares
        if any(len(unit) < len(keys) for unit in units):
            raise NotApplicable(
                "A price has no slope in a parameter at this start.", alternatives=["another start"]
            )
        quoted = np.array([self._quoted(quote, model) for quote in self._quotes])
        table = as_table(units, keys, shares) - quoted[..., None]
        if not np.isfinite(table).all():
            raise NotApplicable(
                "The prices overflow at this start.", alternatives=["another start"]
            )
        # Where nothing is random, `auto` has had nothing to choose.
        if not self._is_held and not all(trade.problem.is_deterministic for trade in book.trades):
            self._hold_choices(book, valued)
        self.evaluations += 1
        errors = table[:, 0] + (0.0 if with_biases else self._offsets)
        prices = [unit[PRICE.key] for unit in units]
        return Evaluation(point, model, valued, errors, table[:, 1:], shares, quoted[:, 0], prices)

    def _hold_choices(self, book: Book, valued: ValuedTrades) -> None:
        """What `auto` chose at the start stays, or the objective would jump as the choices do."""
        method = valued.method.model_copy(update={"estimators": self._request.method.estimators})
        self._request = self._request.model_copy(update={"method": method})
        steppings = (
            trade.problem.stepping(simulated=bool(valued.run.paths)) for trade in book.trades
        )
        # A tolerance may have refined the steps.
        steps = method.steps if isinstance(method.steps, int) else None
        self._steppings = [replace(used, steps=steps or used.steps) for used in steppings]
        self._is_held = True

    def _quoted(self, quote: Quote, model: Model) -> list[float]:
        """Return the quoted price, then its derivative by each parameter.

        The price of an implied volatility moves with the model's forward.
        """
        option = quote.instrument
        if not isinstance(option, European) or quote.implied_volatility is None:
            return [quote.price or 0.0] + [0.0] * len(self.figures)
        volatility = quote.implied_volatility

        def price(inputs: Inputs) -> Var:
            market, years = model.market(inputs), elapsed(np.array([option.expiry]), inputs)[0]
            try:
                forward = market.quoted_forwards(option.expiry)[quote.asset]
            except NoFormula:  # a reflected forward is quoted on its level today
                forward = market.spots[quote.asset]
            return market.discount(option.pay_time) * black.exchange(
                option.sign,
                forward - market.floor,
                maximum(lift(option.strike) - market.floor, 1e-100),
                volatility * sqrt(years) + 1e-30,
            )

        derivatives = differentiate(
            price, model.values() | {NOW: np.zeros(())}, [PRICE, *self.figures]
        )
        return [float(derivative[0]) for derivative in derivatives.values()]


def _has_bounds(evaluation: Evaluation) -> bool:
    return any(price.bounds for price in evaluation.prices)
