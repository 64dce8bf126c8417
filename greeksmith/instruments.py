"""The instruments, as typed classes. `Instrument` is their base.

>>> from greeksmith import instruments
>>> instruments.European(option="call", strike=100, expiry="3M").type
'european'
"""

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
