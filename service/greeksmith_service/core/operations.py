"""The computing routes, as one table that HTTP, the command line and Python all read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from pydantic import ValidationError

from greeksmith_engine.calibration.calibrate import CalibrateRequest, CalibrateResult, calibrate
from greeksmith_engine.calibration.implied_volatility import (
    ImpliedVolatilityRequest,
    ImpliedVolatilityResult,
    implied_volatility,
)
from greeksmith_engine.chains.request import SurfaceRequest, SurfaceResult
from greeksmith_engine.chains.route import surface
from greeksmith_engine.execution.runtime import Runtime
from greeksmith_engine.methods import results
from greeksmith_engine.pricing.batch import BatchRequest, BatchResult, batch
from greeksmith_engine.pricing.compare import CompareRequest, CompareResult, compare
from greeksmith_engine.pricing.hedge import HedgeRequest, HedgeResult, hedge
from greeksmith_engine.pricing.portfolio import PortfolioRequest, PortfolioResult, portfolio
from greeksmith_engine.pricing.price import PriceRequest, PriceResult, UnderstoodDate, price
from greeksmith_engine.pricing.scenarios import ScenariosRequest, ScenariosResult, scenarios
from greeksmith_engine.risk.credit.route import CreditRequest, CreditResult, credit
from greeksmith_engine.risk.exposure.route import ExposureRequest, ExposureResult, exposure
from greeksmith_engine.risk.ruin import RuinRequest, RuinResult, ruin
from greeksmith_engine.risk.tail.route import TailRequest, TailResult, tail
from greeksmith_engine.risk.var.route import VarRequest, VarResult, var
from greeksmith_engine.schema.intake import Intake
from greeksmith_engine.schema.refusals import InvalidRequest, NotApplicable
from greeksmith_engine.schema.spec import Spec
from greeksmith_engine.schema.undated import is_undated, written_fields
from greeksmith_service.core import examples

Request = TypeVar("Request", bound=Spec)
Answer = TypeVar("Answer", bound=results.Answer)


@dataclass(frozen=True)
class Operation(Generic[Request, Answer]):
    """A computing route: its path, types, engine function and examples."""

    path: str
    summary: str
    request: type[Request]
    result: type[Answer]
    compute: Callable[[Request, Runtime], Answer]
    examples: examples.Examples
    tag: str = "pricing"

    @property
    def name(self) -> str:
        """Return the engine function's name, which is also the OpenAPI operation's id."""
        return self.compute.__name__

    def read(self, data: Any) -> Request:
        """Return the validated request, or raise `InvalidRequest`."""
        kind = self.request
        if isinstance(data, kind):
            if not any(map(is_undated, (data, *vars(data).values()))):
                return data
            kind, data = type(data), written_fields(data)
        if not isinstance(data, Mapping):
            raise InvalidRequest('The request must be an object, such as {"instrument": ...}.')
        try:
            return kind.model_validate(dict(data))
        except ValidationError as failure:
            raise InvalidRequest.of(failure) from None

    def run(self, data: Any, runtime: Runtime) -> Answer:
        """Return the result for a request object or a dict, or raise a `Refusal`."""
        intake = Intake(lists_dates=self is PRICE)
        request = intake.value(self.read(data))
        try:
            with np.errstate(all="ignore"):  # what overflows in an array is caught in the result
                answer = self.compute(request, runtime)
        except (OverflowError, ZeroDivisionError, np.linalg.LinAlgError) as fault:
            reason = "The computation overflows or underflows at these parameters."
            raise NotApplicable(reason, alternatives=["less extreme numbers"]) from fault
        return with_intake(answer, intake)


def with_intake(answer: Answer, intake: Intake) -> Answer:
    """Return an answer with the warnings about its request's inputs, and the dates that it used."""
    more: dict[str, Any] = {}
    if notices := intake.notices():
        more["warnings"] = notices + answer.warnings
    if intake.dates:
        more["dates"] = [UnderstoodDate(field=f, date=day, time=t) for f, day, t in intake.dates]
    return answer.model_copy(update=more) if more else answer


PRICE = Operation(
    "/v1/price", "Price and Greeks of one trade", PriceRequest, PriceResult, price, examples.PRICE
)
COMPARE = Operation(
    "/v1/compare",
    "Estimators side by side",
    CompareRequest,
    CompareResult,
    compare,
    examples.COMPARE,
)

BATCH = Operation(
    "/v1/batch",
    "Many independent trades",
    BatchRequest,
    BatchResult,
    batch,
    examples.BATCH,
    "books",
)
PORTFOLIO = Operation(
    "/v1/portfolio",
    "A book on shared paths",
    PortfolioRequest,
    PortfolioResult,
    portfolio,
    examples.PORTFOLIO,
    "books",
)
SCENARIOS = Operation(
    "/v1/scenarios",
    "Ladders and stresses of a book",
    ScenariosRequest,
    ScenariosResult,
    scenarios,
    examples.SCENARIOS,
    "books",
)
HEDGE = Operation(
    "/v1/hedge",
    "Quantities that neutralise Greeks",
    HedgeRequest,
    HedgeResult,
    hedge,
    examples.HEDGE,
    "books",
)
IMPLIED_VOLATILITY = Operation(
    "/v1/implied-volatility",
    "Volatilities from option prices",
    ImpliedVolatilityRequest,
    ImpliedVolatilityResult,
    implied_volatility,
    examples.IMPLIED_VOLATILITY,
    "calibration",
)
CALIBRATE = Operation(
    "/v1/calibrate",
    "A model fitted to quotes",
    CalibrateRequest,
    CalibrateResult,
    calibrate,
    examples.CALIBRATE,
    "calibration",
)
SURFACE = Operation(
    "/v1/surface",
    "A smile model from an option chain",
    SurfaceRequest,
    SurfaceResult,
    surface,
    examples.SURFACE,
    "calibration",
)
VAR = Operation(
    "/v1/risk/var", "Value at risk of a book", VarRequest, VarResult, var, examples.VAR, "risk"
)
CREDIT = Operation(
    "/v1/risk/credit",
    "Losses of a credit portfolio",
    CreditRequest,
    CreditResult,
    credit,
    examples.CREDIT,
    "risk",
)
TAIL = Operation(
    "/v1/risk/tail",
    "The probability of a rare event",
    TailRequest,
    TailResult,
    tail,
    examples.TAIL,
    "risk",
)
RUIN = Operation(
    "/v1/risk/ruin", "The probability of ruin", RuinRequest, RuinResult, ruin, examples.RUIN, "risk"
)
EXPOSURE = Operation(
    "/v1/risk/exposure",
    "Exposure profiles and CVA",
    ExposureRequest,
    ExposureResult,
    exposure,
    examples.EXPOSURE,
    "risk",
)

OPERATIONS: tuple[Operation[Any, Any], ...] = (
    PRICE,
    COMPARE,
    BATCH,
    PORTFOLIO,
    SCENARIOS,
    HEDGE,
    IMPLIED_VOLATILITY,
    CALIBRATE,
    SURFACE,
    VAR,
    CREDIT,
    TAIL,
    RUIN,
    EXPOSURE,
)
