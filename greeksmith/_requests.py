"""The requests and their method. The stub beside this file types their constructors."""

from greeksmith_engine.calibration.calibrate import CalibrateRequest
from greeksmith_engine.calibration.implied_volatility import ImpliedVolatilityRequest
from greeksmith_engine.chains.request import SurfaceRequest
from greeksmith_engine.methods.spec import Method
from greeksmith_engine.pricing.batch import BatchRequest
from greeksmith_engine.pricing.compare import CompareRequest
from greeksmith_engine.pricing.hedge import HedgeRequest
from greeksmith_engine.pricing.portfolio import PortfolioRequest
from greeksmith_engine.pricing.price import PriceRequest
from greeksmith_engine.pricing.scenarios import ScenariosRequest
from greeksmith_engine.risk.credit.route import CreditRequest
from greeksmith_engine.risk.exposure.route import ExposureRequest
from greeksmith_engine.risk.ruin import RuinRequest
from greeksmith_engine.risk.tail.route import TailRequest
from greeksmith_engine.risk.var.route import VarRequest

__all__ = [
    "BatchRequest",
    "CalibrateRequest",
    "CompareRequest",
    "CreditRequest",
    "ExposureRequest",
    "HedgeRequest",
    "ImpliedVolatilityRequest",
    "Method",
    "PortfolioRequest",
    "PriceRequest",
    "RuinRequest",
    "ScenariosRequest",
    "SurfaceRequest",
    "TailRequest",
    "VarRequest",
]
