"""The operations as plain functions, for use in the caller's own process.

Each takes a request object or a dict of its fields, and raises `Refusal`.
"""

import functools
import os
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

from greeksmith_engine.calibration.calibrate import CalibrateRequest, CalibrateResult
from greeksmith_engine.calibration.implied_volatility import (
    ImpliedVolatilityRequest,
    ImpliedVolatilityResult,
)
from greeksmith_engine.chains.request import SurfaceRequest, SurfaceResult
from greeksmith_engine.execution.runtime import Runtime
from greeksmith_engine.pricing.batch import BatchRequest, BatchResult
from greeksmith_engine.pricing.compare import CompareRequest, CompareResult
from greeksmith_engine.pricing.hedge import HedgeRequest, HedgeResult
from greeksmith_engine.pricing.portfolio import PortfolioRequest, PortfolioResult
from greeksmith_engine.pricing.price import PriceRequest, PriceResult
from greeksmith_engine.pricing.scenarios import ScenariosRequest, ScenariosResult
from greeksmith_engine.risk.credit.route import CreditRequest, CreditResult
from greeksmith_engine.risk.exposure.route import ExposureRequest, ExposureResult
from greeksmith_engine.risk.ruin import RuinRequest, RuinResult
from greeksmith_engine.risk.tail.route import TailRequest, TailResult
from greeksmith_engine.risk.var.route import VarRequest, VarResult
from greeksmith_service.chains.parameters import request_fields
from greeksmith_service.core import operations
from greeksmith_service.core.chain_files import read_chain
from greeksmith_service.core.foreground import in_foreground
from greeksmith_service.core.operations import Answer, Operation
from greeksmith_service.settings import Settings

Table = TypeVar("Table")


@functools.cache
def shared_runtime() -> Runtime:
    """Return the runtime that all calls in this process share."""
    return Settings().runtime()


def _run(operation: Operation[Any, Answer], request: Any) -> Answer:
    compute = functools.partial(operation.run, request)
    return in_foreground(operation.name, compute, shared_runtime())


def price(request: PriceRequest | Mapping[str, Any]) -> PriceResult:
    """Return the price and Greeks of one trade.

    >>> from greeksmith import instruments, models, price
    >>> call = instruments.European(option="call", strike=100, expiry=1)
    >>> model = models.BlackScholes(spot=100, volatility=0.2, rate=0.03)
    >>> round(price({"instrument": call, "model": model}).greeks["delta"].value, 4)
    0.5987
    """
    return _run(operations.PRICE, request)


def compare(request: CompareRequest | Mapping[str, Any]) -> CompareResult:
    """Return each Greek by each estimator, the most efficient first.

    >>> from greeksmith import compare, instruments, models
    >>> call = instruments.European(option="call", strike=100, expiry=1)
    >>> model = models.BlackScholes(spot=100, volatility=0.2, rate=0.03)
    >>> request = {"instrument": call, "model": model, "greeks": ["delta"]}
    >>> rows = compare(request | {"candidates": ["pathwise", "likelihood_ratio"]}).rows
    >>> [round(row.estimate.value, 2) for row in rows]
    [0.6, 0.6]
    """
    return _run(operations.COMPARE, request)


def batch(request: BatchRequest | Mapping[str, Any]) -> BatchResult:
    """Return an entry for each of many independent trades: its figures, or its problem.

    >>> from greeksmith import batch, instruments, models
    >>> call = instruments.European(option="call", strike=100, expiry=1)
    >>> model = models.BlackScholes(spot=100, volatility=0.2, rate=0.03)
    >>> good, bad = batch({"requests": [{"instrument": call, "model": model}, {}]}).results
    >>> round(good.price.value, 4), bad.problem.code
    (9.4134, 'invalid_request')
    """
    return _run(operations.BATCH, request)


def portfolio(request: PortfolioRequest | Mapping[str, Any]) -> PortfolioResult:
    """Return the price and Greeks of a book and of its positions, on shared paths.

    >>> from greeksmith import instruments, models, portfolio
    >>> call = instruments.European(option="call", strike=100, expiry=1)
    >>> model = models.BlackScholes(spot=100, volatility=0.2, rate=0.03)
    >>> book = [{"instrument": call, "quantity": 10}]
    >>> round(portfolio({"positions": book, "model": model}).price.value, 2)
    94.13
    """
    return _run(operations.PORTFOLIO, request)


def scenarios(request: ScenariosRequest | Mapping[str, Any]) -> ScenariosResult:
    """Return a book's figures under each change of its model.

    >>> from greeksmith import instruments, models, scenarios
    >>> model = models.BlackScholes(spot=100, volatility=0.2, rate=0.03)
    >>> book = {"positions": [{"instrument": instruments.Underlying()}], "model": model}
    >>> ladder = [{"shift": {"spot": move}} for move in (-10, 10)]
    >>> [row.change.value for row in scenarios(book | {"scenarios": ladder}).scenarios]
    [-10.0, 10.0]
    """
    return _run(operations.SCENARIOS, request)


def hedge(request: HedgeRequest | Mapping[str, Any]) -> HedgeResult:
    """Return the quantities of the hedges that neutralise a book's Greeks.

    >>> from greeksmith import hedge, instruments, models
    >>> call = instruments.European(option="call", strike=100, expiry=1)
    >>> model = models.BlackScholes(spot=100, volatility=0.2, rate=0.03)
    >>> book = {"positions": [{"instrument": call}], "model": model, "neutralize": ["delta"]}
    >>> result = hedge(book | {"hedges": [{"instrument": instruments.Underlying()}]})
    >>> round(result.quantities[0].value, 4)
    -0.5987
    """
    return _run(operations.HEDGE, request)


def implied_volatility(
    request: ImpliedVolatilityRequest | Mapping[str, Any],
) -> ImpliedVolatilityResult:
    """Return Black's volatility of each quoted price.

    >>> from greeksmith import implied_volatility
    >>> quote = {"option": "call", "strike": 100, "expiry": 1, "price": 9.4134}
    >>> result = implied_volatility({"spot": 100, "rate": 0.03, "quotes": [quote]})
    >>> round(result.results[0].volatility, 4)
    0.2
    """
    return _run(operations.IMPLIED_VOLATILITY, request)


def calibrate(request: CalibrateRequest | Mapping[str, Any]) -> CalibrateResult:
    """Return the model whose named parameters best fit the quotes.

    >>> from greeksmith import calibrate, instruments, models
    >>> call = instruments.European(option="call", strike=100, expiry=1)
    >>> model = models.BlackScholes(spot=100, volatility=0.2, rate=0.03)
    >>> quotes = [{"instrument": call, "implied_volatility": 0.25}]
    >>> result = calibrate({"model": model, "parameters": ["volatility"], "quotes": quotes})
    >>> round(result.model.volatility, 4)
    0.25
    """
    return _run(operations.CALIBRATE, request)


def surface(
    chain: SurfaceRequest | Mapping[str, Any] | str | os.PathLike[str] | bytes, /, **fields: Any
) -> SurfaceResult:
    """Return a smile model from an option chain: a request, or a file's path or bytes.

    `fields`, such as `rate`, override the chain's own.

    >>> from greeksmith import surface
    >>> quotes = [{"strike": k, "expiry": 1, "implied_volatility": 0.2} for k in (90, 100, 110)]
    >>> result = surface({"quotes": quotes}, spot=100, rate=0.03, dividend_yield=0)
    >>> round(result.expiries[0].forward, 2)
    103.05
    """
    given = request_fields(fields.items())
    if isinstance(chain, str | os.PathLike):
        chain = Path(chain).read_bytes()
    return in_foreground("surface", read_chain(chain, given), shared_runtime())


def var(request: VarRequest | Mapping[str, Any]) -> VarResult:
    """Return a book's value at risk and expected shortfall.

    >>> from greeksmith import instruments, models, var
    >>> model = models.BlackScholes(spot=100, volatility=0.2, rate=0.03)
    >>> book = {"positions": [{"instrument": instruments.Underlying()}], "model": model}
    >>> round(var(book | {"horizon": 0.04, "levels": [0.99]}).var[0].value, 1)
    9.3
    """
    return _run(operations.VAR, request)


def credit(request: CreditRequest | Mapping[str, Any]) -> CreditResult:
    """Return the tail of a credit portfolio's losses.

    >>> from greeksmith import credit
    >>> loans = {"exposure": 1, "default_probability": 0.02, "loadings": [0.4], "count": 100}
    >>> round(credit({"obligors": [loans], "levels": [0.99]}).expected_loss.value, 2)
    2.0
    """
    return _run(operations.CREDIT, request)


def tail(request: TailRequest | Mapping[str, Any]) -> TailResult:
    """Return the probability of a rare event.

    >>> from greeksmith import tail
    >>> normal = {"type": "normal", "mean": 0, "std_dev": 1}
    >>> f"{tail({'distribution': normal, 'threshold': 5}).probability.value:.1e}"
    '2.9e-07'
    """
    return _run(operations.TAIL, request)


def ruin(request: RuinRequest | Mapping[str, Any]) -> RuinResult:
    """Return the probability that claims ever exhaust an insurer's reserve.

    >>> from greeksmith import ruin
    >>> insurer = {"arrival_rate": 1, "premium_rate": 2, "reserve": 2}
    >>> result = ruin(insurer | {"claims": {"type": "exponential", "mean": 1}})
    >>> round(result.probability.value, 2)
    0.18
    """
    return _run(operations.RUIN, request)


def exposure(request: ExposureRequest | Mapping[str, Any]) -> ExposureResult:
    """Return a netting set's exposure profile, CVA and DVA.

    >>> from greeksmith import exposure, instruments, models
    >>> call = instruments.European(option="call", strike=100, expiry=1)
    >>> model = models.BlackScholes(spot=100, volatility=0.2, rate=0.03)
    >>> book = {"positions": [{"instrument": call}], "model": model}
    >>> result = exposure(book | {"counterparty": {"hazard_rate": 0.02, "recovery": 0.4}})
    >>> round(result.cva.value, 2)
    0.11
    """
    return _run(operations.EXPOSURE, request)


def price_table(
    table: Table, /, *, valuation_date: date | str | None = None, day_count: str | None = None
) -> Table:
    """Return a table of the same kind, with the price and Greeks of each row's trade.

    `table` is a pandas or Polars frame, or a dict of arrays and scalars, with the columns of a CSV
    book. Each row is priced by `best`. One that is refused has its reason in `problem`.

    >>> import greeksmith
    >>> book = {"option": "call", "strike": [90, 100], "expiry": 1, "spot": 100}
    >>> greeksmith.price_table(book | {"volatility": 0.2, "rate": 0.05})["price"].round(3)
    array([16.699, 10.451])
    """
    from greeksmith_service.core.tables import priced_table  # only it needs narwhals

    compute = functools.partial(priced_table, table, valuation_date, day_count)
    priced: Table = in_foreground("price_table", compute, shared_runtime())
    return priced
