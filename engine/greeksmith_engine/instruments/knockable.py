"""What barriers and touches share: a payment that depends on whether a level is hit."""

from abc import abstractmethod

import numpy as np

from greeksmith_engine.instruments.base import Instrument, Traits
from greeksmith_engine.instruments.european import European
from greeksmith_engine.instruments.knock_terms import KnockTerms
from greeksmith_engine.instruments.linear import Cash
from greeksmith_engine.instruments.monitored import Watched
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.events import Amount, GridClaim, option_piece
from greeksmith_engine.paths.observations import Paths
from greeksmith_engine.paths.smoothing import Smoothing
from greeksmith_engine.paths.timeline import Smoothness, Timeline
from greeksmith_engine.schema.levels import comparable
from greeksmith_engine.schema.numbers import Flag
from greeksmith_engine.schema.refusals import NotApplicable
from greeksmith_engine.schema.spec import Notice, reject


class Knockable(Watched):
    """A contract that a hit of a level starts or ends. Touching the level counts as a hit."""

    knocked: Flag = False
    """Whether a level has been hit before today."""

    @property
    @abstractmethod
    def terms(self) -> KnockTerms:
        """Return its levels, and what a hit does."""

    @property
    @abstractmethod
    def option_sign(self) -> int:
        """Return +1 if what is knocked in or out is a call, -1 if a put, and 0 if nothing."""

    def resolve(self, spots: Array) -> tuple[Instrument, list[Notice]]:
        terms, final = self.terms, self.watched_final_price()
        hit_today = not self.knocked and 0 in self.dates() and terms.is_hit(spots[0])
        hit = self.knocked or hit_today or (final is not None and terms.is_hit(final))
        if not hit and len(self.coming_dates()):
            return self, []
        notices = [self._breach()] if hit_today else []
        if hit and terms.paid_at_hit:
            return Cash(expiry=0.0, amount=terms.rebate if hit_today else 0.0), notices
        if hit != terms.knocks_in:
            return Cash(expiry=self.pay_time, amount=terms.rebate), notices
        if not self.option_sign:
            return Cash(expiry=self.pay_time, amount=0.0), notices
        option = {
            "option": "call" if self.option_sign > 0 else "put",
            "strike": self.fixed_strike(),
        }
        return European(**option, **self.settlement()), notices

    def _breach(self) -> Notice:
        message = "The spot is at or past a level, which is a touch today."
        if self.option_sign:
            knock = "in" if self.terms.knocks_in else "out"
            message = f"The spot is at or past the barrier, so the option is knocked {knock}."
        return Notice(code="barrier_breached", message=message)

    def timeline(self) -> Timeline:
        return self.observing(
            np.append(self.coming_dates(), self.expiry), continuous=self.continuous
        )

    def traits(self) -> Traits:
        terms = self.terms
        return Traits(
            life=self.pay_time,
            # The bridge's chance of survival falls to 0 at a level, so there is no jump.
            smoothness=Smoothness.KINKED if self.continuous else Smoothness.JUMPING,
            bounded=self.option_sign <= 0 or self._is_capped(),
            sign=-1 if terms.rebate < 0 else 1,
            value_jumps=True,
        )

    def _is_capped(self) -> bool:
        return False

    def payoff(self, paths: Paths, strike: Var, smoothing: Smoothing) -> Var:
        raise NotApplicable("Paths cannot value these terms.", alternatives=["pde"])

    def grid_claims(self, strike: Amount) -> list[GridClaim]:
        """Return the claims that it is the sum of."""
        option = [option_piece(self.option_sign, strike)] if self.option_sign else []
        if self.continuous:
            return self.terms.continuous_claims(option, self.expiry, self.pay_time)
        return self.terms.discrete_claims(option, self.coming_dates(), self.expiry, self.pay_time)


def check_order(lower: float | None, upper: float | None) -> None:
    """Refuse a lower level that is not below the upper one. It is for a validator."""
    if lower is not None and upper is not None and comparable(lower, upper) and lower >= upper:
        reject("upper", f"must be above lower, and {upper:g} is not above {lower:g}")
