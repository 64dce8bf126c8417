"""The products: their fields, their dates and their payoffs."""

from typing import Annotated

from engine.instruments.asian import Asian
from engine.instruments.autocallable import Autocallable
from engine.instruments.barrier import Barrier
from engine.instruments.base import Instrument
from engine.instruments.basket import Basket, Rainbow, Spread
from engine.instruments.bermudan import Bermudan
from engine.instruments.european import Digital, European
from engine.instruments.linear import Forward, Underlying
from engine.instruments.lookback import Lookback
from engine.instruments.strike_switch import StrikeSwitch
from engine.instruments.swap import Swap
from engine.schema.choices import OneOf

INSTRUMENTS: tuple[type[Instrument], ...] = (
    Underlying,
    Forward,
    European,
    Digital,
    Asian,
    Barrier,
    Lookback,
    StrikeSwitch,
    Spread,
    Basket,
    Rainbow,
    Bermudan,
    Autocallable,
    Swap,
)

AnyInstrument = Annotated[Instrument, OneOf(INSTRUMENTS)]
