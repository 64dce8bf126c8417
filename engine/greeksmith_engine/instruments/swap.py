"""An interest rate swap."""

from collections.abc import Callable
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from greeksmith_engine.instruments.base import Expiring, Traits
from greeksmith_engine.market.dates import SAME_TIME
from greeksmith_engine.market.schedules import Schedule, check_schedule, future_grid, schedule_times
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import exp, where
from greeksmith_engine.paths.market import Market
from greeksmith_engine.paths.observations import Paths
from greeksmith_engine.paths.smoothing import Smoothing
from greeksmith_engine.paths.timeline import Smoothness, Timeline
from greeksmith_engine.schema.numbers import Number, Rate
from greeksmith_engine.schema.spec import Spelt


class Swap(Expiring):
    """A fixed rate against the simple rate that is set at each period's start and paid at its end.
    The first period starts today."""

    examples: ClassVar = {
        "plain": {"notional": 100, "fixed_rate": 0.02, "side": "payer", "expiry": 3, "payments": 6}
    }

    type: Literal["swap"] = "swap"
    notional: Number
    """The amount on which interest is paid."""
    fixed_rate: Rate
    """Simple interest per year: 0.04 is 4%."""
    side: Annotated[Literal["payer", "receiver"], Spelt]
    """Whether the holder pays the fixed rate or receives it."""
    payments: Schedule
    """The ends of the periods: a count of even dates up to the expiry, or their times."""

    @model_validator(mode="after")
    def _check_payments(self) -> Self:
        check_schedule("payments", self.payments, self.expiry)
        return self

    def _periods(self) -> tuple[Array, Array]:
        ends = future_grid([schedule_times(self.payments, self.expiry)])
        ends = ends if len(ends) else np.zeros(1)
        return np.append(0.0, ends[:-1]), ends

    @property
    def _size(self) -> float:
        return self.notional if self.side == "payer" else -self.notional

    def timeline(self) -> Timeline:
        return Timeline(*self._periods())

    def traits(self) -> Traits:
        life = float(self._periods()[1][-1])
        return Traits(life=life, smoothness=Smoothness.SMOOTH, on_rates=True)

    def payoff(self, paths: Paths, strike: Var, smoothing: Smoothing) -> Var:
        starts, ends = self._periods()
        interest = (
            self._growths(paths, starts, ends) - (1 + self.fixed_rate * (ends - starts))[:, None]
        )
        flows: Var = paths.discounts(ends) * interest
        return flows.combine(self._size * (ends > 0))

    def formula(self, market: Market, strike: Var) -> Var:
        """Return today's value: the floating leg less the fixed leg, from the discount curve."""
        starts, ends = self._periods()
        return self._worth(market.spots[0], exp(-market.interest(ends)), ends - starts)

    def value_at(self, time: float, paths: Paths, market: Callable[[], Market]) -> Var:
        starts, ends = (dates[self._periods()[1] > time + SAME_TIME] for dates in self._periods())
        bonds = paths.bonds(np.full(len(ends), time), ends)
        floating = bonds[0] * self._growths(paths, starts[:1], ends[:1])[0]
        return self._worth(floating, bonds, ends - starts)

    def _worth(self, floating: Var, bonds: Var, accruals: Array) -> Var:
        """Return the swap's value, given that of the floating leg with its principal."""
        return self._size * (floating - bonds[-1] - self.fixed_rate * bonds.combine(accruals))

    @staticmethod
    def _growths(paths: Paths, starts: Array, ends: Array) -> Var:
        """Return the growth of 1 at the floating rate over each period, as [period, path].

        The first period's rate stays fixed as time passes, so its growth includes what the bank
        account has earned since.
        """
        return where((starts == 0)[:, None], paths.price(0.0), 1.0) / paths.bonds(starts, ends)
