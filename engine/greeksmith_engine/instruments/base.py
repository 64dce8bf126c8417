"""What every instrument says about itself. It knows no model and no estimator."""

from collections.abc import Callable
from typing import Annotated, ClassVar, Literal

import numpy as np

from greeksmith_engine.market.dates import SAME_TIME, Time
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.directions import Conditioning
from greeksmith_engine.paths.lognormal import Lognormal
from greeksmith_engine.paths.market import Market, NoFormula
from greeksmith_engine.paths.observations import Paths
from greeksmith_engine.paths.pilot import Pilot
from greeksmith_engine.paths.regression_state import RegressionState
from greeksmith_engine.paths.smoothing import Smoothing
from greeksmith_engine.paths.timeline import Smoothness, Timeline
from greeksmith_engine.schema.choices import Either
from greeksmith_engine.schema.numbers import Number
from greeksmith_engine.schema.spec import Notice, Spec, Spelt, is_word

StrikeOrFloating = Annotated[
    float | Literal["floating"],
    Either(Number, Annotated[Literal["floating"], Spelt], pick=is_word),
]


class Instrument(Spec):
    """Methods take the strike as a `Var`, so that `dual_delta` is a derivative like any other."""

    synonyms: ClassVar = {
        "k": "strike",
        "maturity": "expiry",
        "t": "expiry",
        "time_to_expiry": "expiry",
        "expiration": "expiry",
        "option_type": "option",
        "put_call": "option",
        "call_put": "option",
        "right": "option",
    }
    price_fields: ClassVar[tuple[str, ...]] = ()
    """Fields that stand for a price of the asset, and so cannot lie below the model's lowest."""

    takes_logs: ClassVar[bool] = False
    has_decisions: ClassVar[bool] = False
    """Whether its holder makes choices, by a rule that `fitted` must find first."""
    value_jumps: ClassVar[bool] = False
    """Whether its later value jumps as its past changes, as at a touch of a barrier."""

    type: str

    def is_on_rates(self) -> bool:
        return False

    def assets_needed(self, offered: int) -> int:
        return 1

    def resolve(self, spots: Array) -> tuple["Instrument", list[Notice]]:
        """What is left of the contract once today's prices have settled what they can."""
        return self, []

    def fitted(self, pilot: Pilot) -> "Instrument":
        return self

    def timeline(self) -> Timeline:
        raise NotImplementedError

    def smoothness(self) -> Smoothness:
        return Smoothness.KINKED

    def is_bounded(self) -> bool:
        """Whether the payoff stays finite however high prices go."""
        return False

    def kinked_in_spot(self) -> bool:
        """Whether the payoff has a kink in today's price, with all later prices held."""
        return bool((self.timeline().observed == 0).any())

    def payoff(self, paths: Paths, strike: Var, smoothing: Smoothing) -> Var:
        """The discounted cash flows of each path."""
        raise NotImplementedError

    def conditioning(self, law: Lognormal) -> Conditioning | None:
        """How `expectation` would work, given the law at normals of 0; None if it would not."""
        return None

    def expectation(self, law: Lognormal, direction: Array, strike: Var) -> Var:
        """The payoff with its edges integrated out."""
        raise NotImplementedError

    def formula(self, market: Market, strike: Var) -> Var:
        raise NoFormula

    def breakpoints(self) -> Array | None:
        """For a payoff of one final price, the prices at which it is not smooth."""
        return None

    def control_variate(self, spots: Array) -> "Instrument | None":
        """A like instrument with a lognormal formula, to serve as a control variate."""
        return None

    def fixed_strike(self) -> float | None:
        strike = self.__dict__.get("strike")
        return strike if isinstance(strike, float) else None

    def life(self) -> float:
        """When nothing is left to be paid."""
        return float(self.timeline().paid.max())

    def sign_of_value(self) -> int:
        """+1 if it is never worth less than 0, -1 if never more, else 0."""
        return 0

    def value_at(self, time: float, paths: Paths, market: Callable[[], Market]) -> Var:
        """By formula, on each path at a time within its life. `market` is as seen from then."""
        observed, strike = self.timeline().observed, lift(self.fixed_strike() or 0.0)
        past = observed <= time + SAME_TIME
        if past.all():
            return self.payoff(paths, strike, Smoothing()) / paths.discount(time)
        if past.any():
            raise NoFormula
        return self.formula(market(), strike)

    def regression_state(self, time: float, paths: Paths) -> RegressionState:
        """What a regression needs to know where there is no such formula."""
        return RegressionState(list(paths.prices(np.array([time])).real[0]))

    def realised(self, paths: Paths) -> Var:
        """The payoff, given the very events that `regression_state` sees."""
        return self.payoff(paths, lift(self.fixed_strike() or 0.0), Smoothing())


class Expiring(Instrument):
    expiry: Time
    """When it pays: years from now, or a date."""

    def timeline(self) -> Timeline:
        return self.observing(np.array([self.expiry]))

    def observing(
        self, times: Array, *, continuous: bool = False, extremes: bool = False
    ) -> Timeline:
        return Timeline(times, np.array([self.expiry]), continuous, extremes)


class Option(Expiring):
    price_fields: ClassVar[tuple[str, ...]] = ("strike",)

    option: Annotated[Literal["call", "put"], Spelt]
    """A call pays above the strike, a put below it."""

    @property
    def sign(self) -> int:
        return 1 if self.option == "call" else -1

    def sign_of_value(self) -> int:
        return 1

    def is_bounded(self) -> bool:
        return self.option == "put" and self.fixed_strike() is not None
