"""Monte Carlo pricing and risk: a function per computing route, with its request and result."""

from greeksmith import instruments, models
from greeksmith._requests import (
    BatchRequest,
    CalibrateRequest,
    CompareRequest,
    CreditRequest,
    ExposureRequest,
    HedgeRequest,
    ImpliedVolatilityRequest,
    Method,
    PortfolioRequest,
    PriceRequest,
    RuinRequest,
    ScenariosRequest,
    SurfaceRequest,
    TailRequest,
    VarRequest,
)
from greeksmith_engine import VERSION as __version__  # noqa: N811
from greeksmith_engine.calibration.calibrate import CalibrateResult
from greeksmith_engine.calibration.implied_volatility import ImpliedVolatilityResult
from greeksmith_engine.chains.request import SurfaceResult
from greeksmith_engine.pricing.batch import BatchResult
from greeksmith_engine.pricing.compare import CompareResult
from greeksmith_engine.pricing.hedge import HedgeResult
from greeksmith_engine.pricing.portfolio import PortfolioResult
from greeksmith_engine.pricing.price import PriceResult
from greeksmith_engine.pricing.scenarios import ScenariosResult
from greeksmith_engine.risk.credit.route import CreditResult
from greeksmith_engine.risk.exposure.route import ExposureResult
from greeksmith_engine.risk.ruin import RuinResult
from greeksmith_engine.risk.tail.route import TailResult
from greeksmith_engine.risk.var.route import VarResult
from greeksmith_engine.schema.refusals import Refusal
from greeksmith_engine.statistics.estimate import Estimate
from greeksmith_service.client import Client
from greeksmith_service.library import (
    batch,
    calibrate,
    compare,
    credit,
    exposure,
    hedge,
    implied_volatility,
    portfolio,
    price,
    price_table,
    ruin,
    scenarios,
    surface,
    tail,
    var,
)

__all__ = [
    "BatchRequest",
    "BatchResult",
    "CalibrateRequest",
    "CalibrateResult",
    "Client",
    "CompareRequest",
    "CompareResult",
    "CreditRequest",
    "CreditResult",
    "Estimate",
    "ExposureRequest",
    "ExposureResult",
    "HedgeRequest",
    "HedgeResult",
    "ImpliedVolatilityRequest",
    "ImpliedVolatilityResult",
    "Method",
    "PortfolioRequest",
    "PortfolioResult",
    "PriceRequest",
    "PriceResult",
    "Refusal",
    "RuinRequest",
    "RuinResult",
    "ScenariosRequest",
    "ScenariosResult",
    "SurfaceRequest",
    "SurfaceResult",
    "TailRequest",
    "TailResult",
    "VarRequest",
    "VarResult",
    "__version__",
    "batch",
    "calibrate",
    "compare",
    "credit",
    "exposure",
    "hedge",
    "implied_volatility",
    "instruments",
    "models",
    "portfolio",
    "price",
    "price_table",
    "ruin",
    "scenarios",
    "surface",
    "tail",
    "var",
]
