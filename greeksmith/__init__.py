"""Monte Carlo pricing: a function per computing route, with its request and result."""

from engine import VERSION as __version__  # noqa: N811
from engine.calibration.calibrate import CalibrateRequest, CalibrateResult
from engine.calibration.implied_volatility import ImpliedVolatilityRequest, ImpliedVolatilityResult
from engine.pricing.batch import BatchRequest, BatchResult
from engine.pricing.compare import CompareRequest, CompareResult
from engine.pricing.hedge import HedgeRequest, HedgeResult
from engine.pricing.portfolio import PortfolioRequest, PortfolioResult
from engine.pricing.price import PriceRequest, PriceResult
from engine.pricing.scenarios import ScenariosRequest, ScenariosResult
from engine.schema.refusals import Refusal
from engine.statistics.estimate import Estimate
from service.library import (
    batch,
    calibrate,
    compare,
    hedge,
    implied_volatility,
    portfolio,
    price,
    scenarios,
)

__all__ = [
    "BatchRequest",
    "BatchResult",
    "CalibrateRequest",
    "CalibrateResult",
    "CompareRequest",
    "CompareResult",
    "Estimate",
    "HedgeRequest",
    "HedgeResult",
    "ImpliedVolatilityRequest",
    "ImpliedVolatilityResult",
    "PortfolioRequest",
    "PortfolioResult",
    "PriceRequest",
    "PriceResult",
    "Refusal",
    "ScenariosRequest",
    "ScenariosResult",
    "__version__",
    "batch",
    "calibrate",
    "compare",
    "hedge",
    "implied_volatility",
    "portfolio",
    "price",
    "scenarios",
]
