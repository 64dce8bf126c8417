"""Monte Carlo pricing and risk: a function per computing route, with its request and result."""

from engine import VERSION as __version__  # noqa: N811
from engine.pricing.compare import CompareRequest, CompareResult
from engine.pricing.price import PriceRequest, PriceResult
from engine.schema.refusals import Refusal
from engine.statistics.estimate import Estimate
from service.library import compare, price

__all__ = [
    "CompareRequest",
    "CompareResult",
    "Estimate",
    "PriceRequest",
    "PriceResult",
    "Refusal",
    "__version__",
    "compare",
    "price",
]
