# Written by `make stubs`: the engine's classes, with what their constructors take.

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, Literal

from greeksmith._inputs import Array, Part
from greeksmith_engine.instruments.american import American as _American
from greeksmith_engine.instruments.asian import Asian as _Asian
from greeksmith_engine.instruments.autocallable import Autocallable as _Autocallable
from greeksmith_engine.instruments.barrier import Barrier as _Barrier
from greeksmith_engine.instruments.barrier import DoubleBarrier as _DoubleBarrier
from greeksmith_engine.instruments.base import Instrument
from greeksmith_engine.instruments.basket import Basket as _Basket
from greeksmith_engine.instruments.basket import Rainbow as _Rainbow
from greeksmith_engine.instruments.basket import Spread as _Spread
from greeksmith_engine.instruments.bermudan import Bermudan as _Bermudan
from greeksmith_engine.instruments.european import Digital as _Digital
from greeksmith_engine.instruments.european import European as _European
from greeksmith_engine.instruments.linear import Forward as _Forward
from greeksmith_engine.instruments.linear import Underlying as _Underlying
from greeksmith_engine.instruments.lookback import Lookback as _Lookback
from greeksmith_engine.instruments.script import Script as _Script
from greeksmith_engine.instruments.strike_switch import StrikeSwitch as _StrikeSwitch
from greeksmith_engine.instruments.swap import Swap as _Swap
from greeksmith_engine.instruments.touch import Touch as _Touch

__all__ = [
    "American",
    "Asian",
    "Autocallable",
    "Barrier",
    "Basket",
    "Bermudan",
    "Digital",
    "DoubleBarrier",
    "European",
    "Forward",
    "Instrument",
    "Lookback",
    "Rainbow",
    "Script",
    "Spread",
    "StrikeSwitch",
    "Swap",
    "Touch",
    "Underlying",
]

class Underlying(_Underlying):
    def __init__(self) -> None: ...

class Forward(_Forward):
    def __init__(
        self,
        *,
        expiry: float | date | str,
        strike: float | str,
        payment: float | date | str | None = ...,
        final_price: float | str | Sequence[float | str] | Array | None = ...,
    ) -> None: ...

class European(_European):
    def __init__(
        self,
        *,
        expiry: float | date | str,
        option: Literal["call", "put"],
        strike: float | str,
        payment: float | date | str | None = ...,
        final_price: float | str | Sequence[float | str] | Array | None = ...,
    ) -> None: ...

class Digital(_Digital):
    def __init__(
        self,
        *,
        expiry: float | date | str,
        option: Literal["call", "put"],
        strike: float | str,
        payment: float | date | str | None = ...,
        final_price: float | str | Sequence[float | str] | Array | None = ...,
        payout: Literal["cash", "asset"] = ...,
        cash: float = ...,
        ramp_width: float | str = ...,
        ramp_covers: Literal["short", "long"] = ...,
    ) -> None: ...

class Asian(_Asian):
    def __init__(
        self,
        *,
        expiry: float | date | str,
        option: Literal["call", "put"],
        strike: float | str | Literal["floating"],
        fixings: int | Sequence[float | date | str] | Array | Part,
        payment: float | date | str | None = ...,
        final_price: float | str | Sequence[float | str] | Array | None = ...,
        average: Literal["arithmetic", "geometric"] = ...,
        past_fixings: Sequence[float | str] | Array = ...,
    ) -> None: ...

class Barrier(_Barrier):
    def __init__(
        self,
        *,
        expiry: float | date | str,
        option: Literal["call", "put"],
        strike: float | str,
        knock: Literal["in", "out"],
        barrier: float | str,
        direction: Literal["up", "down"],
        payment: float | date | str | None = ...,
        final_price: float | str | Sequence[float | str] | Array | None = ...,
        monitoring: int | Sequence[float | date | str] | Array | Part | Literal["continuous"] = ...,
        knocked: bool = ...,
        rebate: float = ...,
        rebate_paid: Literal["expiry", "hit"] = ...,
    ) -> None: ...

class DoubleBarrier(_DoubleBarrier):
    def __init__(
        self,
        *,
        expiry: float | date | str,
        option: Literal["call", "put"],
        strike: float | str,
        knock: Literal["in", "out"],
        lower: float | str,
        upper: float | str,
        payment: float | date | str | None = ...,
        final_price: float | str | Sequence[float | str] | Array | None = ...,
        monitoring: int | Sequence[float | date | str] | Array | Part | Literal["continuous"] = ...,
        knocked: bool = ...,
        rebate: float = ...,
    ) -> None: ...

class Touch(_Touch):
    def __init__(
        self,
        *,
        expiry: float | date | str,
        payment: float | date | str | None = ...,
        final_price: float | str | Sequence[float | str] | Array | None = ...,
        monitoring: int | Sequence[float | date | str] | Array | Part | Literal["continuous"] = ...,
        knocked: bool = ...,
        lower: float | str | None = ...,
        upper: float | str | None = ...,
        pays_if: Literal["touched", "untouched"] = ...,
        cash: float = ...,
        paid: Literal["expiry", "hit"] = ...,
    ) -> None: ...

class Lookback(_Lookback):
    def __init__(
        self,
        *,
        expiry: float | date | str,
        option: Literal["call", "put"],
        strike: float | str | Literal["floating"],
        payment: float | date | str | None = ...,
        final_price: float | str | Sequence[float | str] | Array | None = ...,
        monitoring: int | Sequence[float | date | str] | Array | Part | Literal["continuous"] = ...,
        running_extreme: float | str | None = ...,
    ) -> None: ...

class StrikeSwitch(_StrikeSwitch):
    def __init__(
        self,
        *,
        expiry: float | date | str,
        option: Literal["call", "put"],
        switch_time: float | date | str,
        level: float | str,
        strike_below: float | str,
        strike_above: float | str,
        payment: float | date | str | None = ...,
        final_price: float | str | Sequence[float | str] | Array | None = ...,
    ) -> None: ...

class Spread(_Spread):
    def __init__(
        self,
        *,
        expiry: float | date | str,
        option: Literal["call", "put"],
        strike: float | str,
        payment: float | date | str | None = ...,
        final_price: float | str | Sequence[float | str] | Array | None = ...,
    ) -> None: ...

class Basket(_Basket):
    def __init__(
        self,
        *,
        expiry: float | date | str,
        option: Literal["call", "put"],
        strike: float | str,
        weights: Sequence[float] | Array,
        payment: float | date | str | None = ...,
        final_price: float | str | Sequence[float | str] | Array | None = ...,
    ) -> None: ...

class Rainbow(_Rainbow):
    def __init__(
        self,
        *,
        expiry: float | date | str,
        option: Literal["call", "put"],
        strike: float | str,
        of: Literal["best", "worst"],
        payment: float | date | str | None = ...,
        final_price: float | str | Sequence[float | str] | Array | None = ...,
    ) -> None: ...

class Bermudan(_Bermudan):
    def __init__(
        self,
        *,
        expiry: float | date | str,
        option: Literal["call", "put"],
        strike: float | str,
        exercises: int | Sequence[float | date | str] | Array | Part,
    ) -> None: ...

class American(_American):
    def __init__(
        self, *, expiry: float | date | str, option: Literal["call", "put"], strike: float | str
    ) -> None: ...

class Autocallable(_Autocallable):
    def __init__(
        self,
        *,
        expiry: float | date | str,
        notional: float,
        initial_levels: Sequence[float | str] | Array,
        observations: int | Sequence[float | date | str] | Array | Part,
        autocall_level: float | Sequence[float] | Array,
        coupon: float,
        protection_level: float,
        first_call: int = ...,
        coupon_level: float | None = ...,
        memory: bool = ...,
        missed_coupons: int = ...,
        payment_dates: Sequence[float | date | str] | Array | Part | None = ...,
    ) -> None: ...

class Script(_Script):
    def __init__(
        self,
        *,
        events: Sequence[Part],
        constants: Mapping[Any, Any] = ...,
        state: Mapping[Any, Any] = ...,
        history: Mapping[Any, Any] = ...,
    ) -> None: ...

class Swap(_Swap):
    def __init__(
        self,
        *,
        expiry: float | date | str,
        notional: float,
        fixed_rate: float,
        side: Literal["payer", "receiver"],
        payments: int | Sequence[float | date | str] | Array | Part,
        start: float | date | str | None = ...,
        current_rate: float | None = ...,
    ) -> None: ...
