"""The models: their fields, and their maps from normals to paths."""

from typing import Annotated

from engine.models.base import Model
from engine.models.black_scholes import BlackScholes
from engine.models.heston import Heston
from engine.models.hull_white import HullWhite
from engine.models.local_volatility import LocalVolatility
from engine.models.merton import Merton
from engine.models.multi_black_scholes import MultiBlackScholes
from engine.models.nig import Nig
from engine.models.sabr import Sabr
from engine.models.square_root import SquareRoot
from engine.schema.choices import OneOf

MODELS: tuple[type[Model], ...] = (
    BlackScholes,
    MultiBlackScholes,
    Heston,
    Sabr,
    SquareRoot,
    Nig,
    Merton,
    LocalVolatility,
    HullWhite,
)

AnyModel = Annotated[Model, OneOf(MODELS)]
