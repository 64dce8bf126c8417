"""The models: their fields, and their maps from normals to paths."""

from typing import Annotated

from engine.models.base import Model
from engine.models.black_scholes import BlackScholes
from engine.models.multi_black_scholes import MultiBlackScholes
from engine.schema.choices import OneOf

MODELS: tuple[type[Model], ...] = (BlackScholes, MultiBlackScholes)

AnyModel = Annotated[Model, OneOf(MODELS)]
