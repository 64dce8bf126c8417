"""Monte Carlo pricing and risk: a function per computing route, with its request and result."""

from greeksmith_engine import VERSION as __version__  # noqa: N811
from greeksmith_engine.calibration.calibrate import CalibrateRequest, CalibrateResult
from greeksmith_engine.calibration.implied_volatility import (
    ImpliedVolatilityRequest,
    ImpliedVolatilityResult,
)
from greeksmith_engine.chains.request import SurfaceRequest, SurfaceResult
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
from greeksmith_engine.schema.refusals import Refusal
from greeksmith_engine.statistics.estimate import Estimate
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
    "portfolio",
    "price",
    "price_table",
    "ruin",
    "scenarios",
    "surface",
    "tail",
    "var",
]
