"""The products: their fields, their dates and their payoffs."""

from typing import Annotated

from greeksmith_engine.instruments.american import American
from greeksmith_engine.instruments.asian import Asian
from greeksmith_engine.instruments.autocallable import Autocallable
from greeksmith_engine.instruments.barrier import Barrier, DoubleBarrier
from greeksmith_engine.instruments.base import Instrument
from greeksmith_engine.instruments.basket import Basket, Rainbow, Spread
from greeksmith_engine.instruments.bermudan import Bermudan
from greeksmith_engine.instruments.european import Digital, European
from greeksmith_engine.instruments.linear import Forward, Underlying
from greeksmith_engine.instruments.lookback import Lookback
from greeksmith_engine.instruments.script import Script
from greeksmith_engine.instruments.strike_switch import StrikeSwitch
from greeksmith_engine.instruments.swap import Swap
from greeksmith_engine.instruments.touch import Touch
from greeksmith_engine.schema.choices import OneOf

INSTRUMENTS: tuple[type[Instrument], ...] = (
    Underlying,
    Forward,
    European,
    Digital,
    Asian,
    Barrier,
    DoubleBarrier,
    Touch,
    Lookback,
    StrikeSwitch,
    Spread,
    Basket,
    Rainbow,
    Bermudan,
    American,
    Autocallable,
    Script,
    Swap,
)

AnyInstrument = Annotated[Instrument, OneOf(INSTRUMENTS)]
