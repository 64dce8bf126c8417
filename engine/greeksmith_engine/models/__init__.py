"""The models: their fields, and their maps from normals to paths."""

from typing import Annotated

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
from greeksmith_engine.schema.choices import OneOf

MODELS: tuple[type[Model], ...] = (
    BlackScholes,
    MultiBlackScholes,
    Heston,
    Sabr,
    SquareRoot,
    Nig,
    Merton,
    LocalVolatility,
    ImpliedSurface,
    MultiAsset,
    HullWhite,
)

AnyModel = Annotated[Model, OneOf(MODELS)]
