"""The models, as typed classes. `Model` is their base.

>>> from greeksmith import models
>>> models.BlackScholes(spot=100, volatility=0.2, rate=0.03).dividend_yield
0.0
"""

from greeksmith_engine.models.base import Model
from greeksmith_engine.models.black_scholes import BlackScholes
from greeksmith_engine.models.heston import Heston
from greeksmith_engine.models.hull_white import HullWhite
from greeksmith_engine.models.implied_surface import ImpliedSurface
from greeksmith_engine.models.local_volatility import LocalVolatility
from greeksmith_engine.models.merton import Merton
from greeksmith_engine.models.multi_asset import MultiAsset
from greeksmith_engine.models.multi_black_scholes import MultiBlackScholes
from greeksmith_engine.models.nig import Nig
from greeksmith_engine.models.sabr import Sabr
from greeksmith_engine.models.square_root import SquareRoot

__all__ = [
    "BlackScholes",
    "Heston",
    "HullWhite",
    "ImpliedSurface",
    "LocalVolatility",
    "Merton",
    "Model",
    "MultiAsset",
    "MultiBlackScholes",
    "Nig",
    "Sabr",
    "SquareRoot",
]
