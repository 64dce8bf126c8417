# Written by `make stubs`: the engine's classes, with what their constructors take.

from collections.abc import Sequence
from typing import Literal

from greeksmith._inputs import Array, Part
from greeksmith_engine.models.base import Model
from greeksmith_engine.models.black_scholes import BlackScholes as _BlackScholes
from greeksmith_engine.models.heston import Heston as _Heston
from greeksmith_engine.models.hull_white import HullWhite as _HullWhite
from greeksmith_engine.models.implied_surface import ImpliedSurface as _ImpliedSurface
from greeksmith_engine.models.local_volatility import LocalVolatility as _LocalVolatility
from greeksmith_engine.models.merton import Merton as _Merton
from greeksmith_engine.models.multi_asset import MultiAsset as _MultiAsset
from greeksmith_engine.models.multi_black_scholes import MultiBlackScholes as _MultiBlackScholes
from greeksmith_engine.models.nig import Nig as _Nig
from greeksmith_engine.models.sabr import Sabr as _Sabr
from greeksmith_engine.models.square_root import SquareRoot as _SquareRoot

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

class BlackScholes(_BlackScholes):
    def __init__(
        self,
        *,
        spot: float,
        rate: float | Part,
        volatility: float | Part,
        dividend_yield: float | Part = ...,
        dividends: Sequence[Part] = ...,
    ) -> None: ...

class MultiBlackScholes(_MultiBlackScholes):
    def __init__(
        self,
        *,
        spots: Sequence[float] | Array,
        volatilities: Sequence[float] | Array,
        correlation: float | Sequence[Sequence[float] | Array] | Array,
        rate: float | Part,
        dividend_yields: Sequence[float] | Array | None = ...,
    ) -> None: ...

class Heston(_Heston):
    def __init__(
        self,
        *,
        spot: float,
        rate: float | Part,
        variance: float,
        mean_reversion: float,
        long_run_variance: float,
        vol_of_vol: float,
        correlation: float,
        dividend_yield: float | Part = ...,
        dividends: Sequence[Part] = ...,
    ) -> None: ...

class Sabr(_Sabr):
    def __init__(
        self,
        *,
        forward: float,
        alpha: float,
        beta: float,
        vol_of_vol: float,
        correlation: float,
        rate: float | Part,
        shift: float = ...,
        boundary: Literal["absorbing", "reflecting"] = ...,
    ) -> None: ...

class SquareRoot(_SquareRoot):
    def __init__(
        self,
        *,
        spot: float,
        mean_reversion: float,
        long_run_mean: float,
        volatility: float,
        rate: float | Part,
    ) -> None: ...

class Nig(_Nig):
    def __init__(
        self,
        *,
        spot: float,
        rate: float | Part,
        alpha: float,
        beta: float,
        delta: float,
        dividend_yield: float | Part = ...,
        dividends: Sequence[Part] = ...,
    ) -> None: ...

class Merton(_Merton):
    def __init__(
        self,
        *,
        spot: float,
        rate: float | Part,
        volatility: float,
        jump_intensity: float,
        jump_mean: float,
        jump_volatility: float,
        dividend_yield: float | Part = ...,
        dividends: Sequence[Part] = ...,
    ) -> None: ...

class LocalVolatility(_LocalVolatility):
    def __init__(
        self,
        *,
        spot: float,
        rate: float | Part,
        surface: Part,
        dividend_yield: float | Part = ...,
        dividends: Sequence[Part] = ...,
    ) -> None: ...

class ImpliedSurface(_ImpliedSurface):
    def __init__(
        self,
        *,
        spot: float,
        rate: float | Part,
        surface: Part,
        dividend_yield: float | Part = ...,
        dividends: Sequence[Part] = ...,
    ) -> None: ...

class MultiAsset(_MultiAsset):
    def __init__(
        self,
        *,
        assets: Sequence[Part],
        rate: float | Part,
        correlation: float | Sequence[Sequence[float] | Array] | Array | None = ...,
    ) -> None: ...

class HullWhite(_HullWhite):
    def __init__(self, *, rate: float | Part, mean_reversion: float, volatility: float) -> None: ...
