"""Black-Scholes volatilities from option prices."""

import time
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from greeksmith_engine.execution.runtime import Runtime
from greeksmith_engine.formulas.implied import implied_deviation
from greeksmith_engine.market.curves import Rates
from greeksmith_engine.market.dates import Dated, Time
from greeksmith_engine.methods.results import Answer, RunReport
from greeksmith_engine.models.black_scholes import BlackScholes
from greeksmith_engine.models.parameters import NOW, as_inputs
from greeksmith_engine.schema.choices import OrProblem
from greeksmith_engine.schema.doubts import EXPIRY_IN_DAYS
from greeksmith_engine.schema.intake import Intake
from greeksmith_engine.schema.levels import Amount, PositiveAssetPrice, Spot
from greeksmith_engine.schema.refusals import InvalidRequest, Problem
from greeksmith_engine.schema.spec import Result, Spec, Spelt

MOST_QUOTES = 100_000
_ROUNDING = 4e-16


class OptionQuote(Spec):
    """The price of a European option."""

    option: Annotated[Literal["call", "put"], Spelt]
    """A call or a put."""
    strike: PositiveAssetPrice
    """The strike price."""
    expiry: Annotated[Time, EXPIRY_IN_DAYS]
    """Years from now, or a date."""
    price: Amount
    """Today's price of the option."""


class ImpliedVolatilityRequest(Dated):
    """Option prices on one asset."""

    spot: Spot
    """Today's price of the asset."""
    rate: Rates
    """The continuously compounded interest rate per year, or a curve of zero rates."""
    dividend_yield: Rates = 0.0
    """The continuously compounded yield per year, or a curve."""
    quotes: tuple[Annotated[OptionQuote, OrProblem], ...] = Field(max_length=MOST_QUOTES)
    """The prices."""

    def settled(self, intake: Intake) -> Self:
        """Return the request with its strikes fixed as shares of its spot."""
        return intake.fields(self, (self.spot,))


class Implied(Result):
    """One quote's volatility, or why it has none."""

    volatility: float | None = None
    """Per year: 0.2 is 20%."""
    problem: Problem | None = None
    """What is wrong with this quote."""


class ImpliedVolatilityResult(Answer):
    """The volatilities."""

    results: list[Implied]
    """In the order of the quotes."""


def implied_volatility(
    request: ImpliedVolatilityRequest, runtime: Runtime
) -> ImpliedVolatilityResult:
    """Return each quote's Black-Scholes volatility per year, or the reason why it has none.

    A price at its discounted intrinsic value gives 0. One outside the no-arbitrage bounds gets a
    problem, and does not affect the others.
    """
    start = time.perf_counter()
    quotes = [quote for quote in request.quotes if isinstance(quote, OptionQuote)]
    table = np.array([(q.strike, q.expiry, q.price, q.option == "call") for q in quotes]).reshape(
        -1, 4
    )
    strikes, expiries, prices, calls = table.T
    model = BlackScholes(
        spot=request.spot, rate=request.rate, dividend_yield=request.dividend_yield, volatility=0.0
    )
    market = model.market(as_inputs(model.values() | {NOW: np.zeros(())}))
    times, places = np.unique(expiries, return_inverse=True)
    discounts = np.exp(-market.interest(times).value[places, 0])
    forwards = request.spot * np.exp(market.carry(times).value[places, 0, 0])
    floors = discounts * np.maximum((2 * calls - 1) * (forwards - strikes), 0)
    ceilings = discounts * np.where(calls, forwards, strikes)
    slack = _ROUNDING * discounts * np.maximum(forwards, strikes) * (floors > 0)
    with np.errstate(all="ignore"):
        deviations = implied_deviation(
            forwards, strikes, (prices - floors) / discounts, (ceilings - prices) / discounts
        )
        volatilities = np.where(prices <= floors + slack, 0.0, deviations / np.sqrt(expiries))
    solved = iter(map(_volatility_or_problem, quotes, volatilities, floors - slack, ceilings))
    results = [
        next(solved) if isinstance(q, OptionQuote) else Implied(problem=q) for q in request.quotes
    ]
    return ImpliedVolatilityResult(results=results, warnings=[], run=RunReport.since(start))


def _volatility_or_problem(
    quote: OptionQuote, volatility: float, floor: float, ceiling: float
) -> Implied:
    if not quote.expiry:
        fault = InvalidRequest.at("expiry", "an option at its expiry has no volatility")
    elif quote.price < floor:
        fault = InvalidRequest.at(
            "price", f"is below the lower bound, the discounted intrinsic value of {floor:.10g}"
        )
    elif quote.price >= ceiling:
        bound = "forward" if quote.option == "call" else "strike"
        fault = InvalidRequest.at(
            "price", f"is not below the upper bound, the discounted {bound} of {ceiling:.10g}"
        )
    else:
        return Implied(volatility=volatility)
    return Implied(problem=fault.problem)
