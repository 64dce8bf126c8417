"""Monte Carlo pricing and risk: a function per computing route, with its request and result."""

from engine import VERSION as __version__  # noqa: N811
from engine.calibration.calibrate import CalibrateRequest, CalibrateResult
from engine.calibration.implied_volatility import ImpliedVolatilityRequest, ImpliedVolatilityResult
from engine.pricing.batch import BatchRequest, BatchResult
from engine.pricing.compare import CompareRequest, CompareResult
from engine.pricing.hedge import HedgeRequest, HedgeResult
from engine.pricing.portfolio import PortfolioRequest, PortfolioResult
from engine.pricing.price import PriceRequest, PriceResult
from engine.pricing.scenarios import ScenariosRequest, ScenariosResult
from engine.risk.credit.route import CreditRequest, CreditResult
from engine.risk.exposure.route import ExposureRequest, ExposureResult
from engine.risk.ruin import RuinRequest, RuinResult
from engine.risk.tail.route import TailRequest, TailResult
from engine.risk.var.route import VarRequest, VarResult
from engine.schema.refusals import Refusal
from engine.statistics.estimate import Estimate
from service.library import (
    batch,
    calibrate,
    compare,
    credit,
    exposure,
    hedge,
    implied_volatility,
    portfolio,
    price,
    ruin,
    scenarios,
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
    "ruin",
    "scenarios",
    "tail",
    "var",
]
