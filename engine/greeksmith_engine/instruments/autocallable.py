"""A note that repays early, with a coupon, once its worst asset is high enough."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from greeksmith_engine.instruments.base import Expiring, Instrument, Traits, doubt_level
from greeksmith_engine.instruments.linear import Cash
from greeksmith_engine.market.dates import SAME_TIME, increases, is_later, spoken
from greeksmith_engine.market.schedules import (
    Schedule,
    all_times,
    last_time,
    read_schedule,
)
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import cdf, exp, largest, log, minimum, quantile, unstack
from greeksmith_engine.paths.directions import Conditioning
from greeksmith_engine.paths.events import Event, GridClaim, Piece
from greeksmith_engine.paths.lognormal import Lognormal
from greeksmith_engine.paths.observations import Paths
from greeksmith_engine.paths.regression_state import RegressionState, ranked_state
from greeksmith_engine.paths.smoothing import PRICES, Smoothing
from greeksmith_engine.paths.timeline import Smoothness, Timeline
from greeksmith_engine.schema.doubts import percent_from
from greeksmith_engine.schema.intake import Intake
from greeksmith_engine.schema.levels import Percentage, PositiveAssetPrice
from greeksmith_engine.schema.numbers import (
    HIGHEST_PERFORMANCE,
    Number,
    Performance,
    Price,
)
from greeksmith_engine.schema.spec import Notice, reject


class Autocallable(Expiring):
    """Performance is the lowest of the assets' prices over their initial levels."""

    examples: ClassVar = {
        name: {
            "notional": 100,
            "initial_levels": levels,
            "expiry": 1,
            "observations": 3,
            "autocall_level": 1,
            "coupon": 0.04,
            "protection_level": 0.8,
        }
        for name, levels in {"one asset": [100], "worst of two": [100, 95]}.items()
    }

    type: Literal["autocallable"] = "autocallable"
    notional: Number
    """The amount repaid."""
    initial_levels: tuple[PositiveAssetPrice, ...] = Field(min_length=1)
    """The price of each asset that counts as a performance of 1; `"100%"` is its own spot."""
    observations: Schedule
    """A count of even dates, their times, or a rule, ending at the expiry. Past ones count."""
    autocall_level: Price
    """At this performance or above, the k-th observation pays notional × (1 + k × coupon)."""
    coupon: Annotated[Number, percent_from(0.5)]
    """Per observation, as a fraction of the notional."""
    protection_level: Performance
    """Below this performance at expiry, it repays notional × performance."""

    @model_validator(mode="after")
    def _check_observations(self) -> Self:
        read_schedule(self, "observations", self.expiry)
        if (
            is_later(self.expiry, last := last_time(self.observations, self.expiry))
            and last != self.expiry
        ):
            reject(
                "observations", f"must end at the expiry, {spoken(self.expiry)}, not {spoken(last)}"
            )
        listed = () if isinstance(self.observations, int) else self.observations
        if self.expiry and not increases(sorted(listed, key=lambda t: (t, spoken(t)))):
            reject("observations", "lists a date twice")
        return self

    def settled(self, intake: Intake) -> Self:
        """Return the note with each initial level fixed as a share of its own asset's spot."""
        if self.autocall_level > HIGHEST_PERFORMANCE:
            message = (
                f"{self.autocall_level:g} is {self.autocall_level:.0%} of the initial level, so "
                "the note is all but never called; write 100% as 1 or as '100%'"
            )
            intake.remark("never_called", "autocall_level", message)
        self.doubt_expiry(intake)
        for level, spot in zip(self.initial_levels, intake.spots, strict=False):
            doubt_level(intake, "initial_levels", level, spot)
        note = intake.fields(self, skip={"initial_levels"})
        if not any(isinstance(level, Percentage) for level in self.initial_levels):
            return note
        levels = tuple(
            intake.at(f"initial_levels[{n}]", level, intake.spots[n : n + 1])
            for n, level in enumerate(self.initial_levels)
        )
        return intake.replaced(note, {"initial_levels": levels})

    def _dates(self) -> Array:
        return all_times(self.observations, self.expiry)

    def _coming(self) -> tuple[Array, Array]:
        """Return the observation dates still to come, and the redemption per unit of notional."""
        dates = self._dates()
        # Of two dates that 30/360 gives one time, only the first can call the note.
        coming = (dates > 0) & (np.diff(dates, prepend=-np.inf) > SAME_TIME)
        coming |= dates == self.expiry if self.expiry <= 0 else False
        return dates[coming], (1 + self.coupon * np.arange(1, len(dates) + 1))[coming]

    def resolve(self, spots: Array) -> tuple[Instrument, list[Notice]]:
        today = np.flatnonzero(self._dates() == 0)
        if len(today) and (spots / self.initial_levels).min() >= self.autocall_level:
            return Cash(expiry=0.0, amount=self.notional * (1 + (today[0] + 1) * self.coupon)), []
        return self, []

    def timeline(self) -> Timeline:
        return Timeline(self._coming()[0], self._coming()[0])

    def grid_claims(self, strike: float | Array) -> list[GridClaim]:
        """Return, for a note on one asset, a call on each date and the repayment on the last."""
        if len(self.initial_levels) > 1:
            return []
        (dates, calls), (initial,) = self._coming(), self.initial_levels
        trigger = initial * self.autocall_level
        protected = min(initial * self.protection_level, trigger)
        repayment = [
            Piece(low=protected, high=trigger, cash=self.notional),
            Piece(high=protected, units=self.notional / initial),
        ]
        events = [
            Event(
                dates[k : k + 1],
                [
                    Piece(low=trigger, cash=self.notional * call),
                    *(repayment if k == len(calls) - 1 else [Piece(high=trigger, then=0)]),
                ],
            )
            for k, call in enumerate(calls.tolist())
        ]
        return [GridClaim(events=events)]

    def traits(self) -> Traits:
        calls = self._coming()[1]
        return Traits(
            life=self.expiry,
            smoothness=Smoothness.JUMPING,
            bounded=True,
            sign=int(np.sign(self.notional)) if calls.min(initial=0.0) >= 0 else 0,
            assets=len(self.initial_levels),
            value_jumps=True,
        )

    def payoff(self, paths: Paths, strike: Var, smoothing: Smoothing) -> Var:
        (dates, calls), levels = self._coming(), np.array(self.initial_levels)[:, None]
        unit = float(levels.mean())  # so that performances compare as prices
        total, alive = lift(0.0), lift(1.0)
        discounts = unstack(paths.discounts(dates))
        for prices, discount, call in zip(
            unstack(paths.prices(dates)), discounts, calls, strict=True
        ):
            worst = smoothing.extreme(-1, prices * (unit / levels), scale=PRICES)
            called = alive * smoothing.above(
                worst, unit * self.autocall_level, tie=1.0, scale=PRICES
            )
            total, alive = total + called * (discount * call), alive - called
        protected = smoothing.above(worst, unit * self.protection_level, tie=1.0, scale=PRICES)
        repaid = protected + (1 - protected) * worst / unit
        return (total + alive * repaid * discounts[-1]) * self.notional

    def regression_state(self, time: float, paths: Paths) -> RegressionState:
        dates = self._coming()[0]
        prices = paths.prices(np.append(dates[dates <= time + SAME_TIME], time)).real
        levels = prices / np.array(self.initial_levels)[:, None]
        open_, now = (levels[:-1].min(1) < self.autocall_level).all(0), ranked_state(-1, levels[-1])
        return RegressionState(now.regressors, now.regimes * open_)

    def realised(self, paths: Paths) -> Var:
        return self.plain_payoff(paths)

    def conditioning(self, law: Lognormal) -> Conditioning | None:
        if (law.deviations.real[..., 0] * _common_move(law)[1]).min() < 1e-9:
            return None
        several = len(self.initial_levels) > 1
        return Conditioning(np.zeros(law.deviations.shape[:-1]), first_order_only=several)

    def expectation(self, law: Lognormal, direction: Array, strike: Var) -> Var:
        """Return each path's discounted value by one-step survival, as [path].

        Each step is drawn given that the note is not called, along a direction that raises every
        asset, and is weighted by that probability (Alm, Harrach, Harrach and Keller, 2013).
        """
        (dates, calls), common = self._coming(), _common_move(law)[0]
        along = unstack((law.normals * common[:, None]).sum(1))
        slopes = unstack(law.deviations * law.correlated(Var(common[None, :, None])))
        moves = unstack(law.drifts + law.deviations * law.correlated(law.normals))
        logs = log(law.context.spots / np.array(self.initial_levels)[:, None])
        total, weight = lift(0.0), lift(1.0)
        discounts = unstack(law.context.discounts_to(dates))
        for k, (y, slope, move) in enumerate(zip(along, slopes, moves, strict=True)):
            logs = logs + move - slope * y
            call_boundary = largest((np.log(self.autocall_level) - logs) / slope)
            total = total + weight * cdf(-call_boundary) * (discounts[k] * calls[k])
            if k == len(dates) - 1:
                break
            weight, logs = (
                weight * cdf(call_boundary),
                logs + slope * quantile(cdf(y) * cdf(call_boundary)),
            )
        floor = minimum(
            largest((np.log(max(self.protection_level, 1e-100)) - logs) / slope), call_boundary
        )
        worst = exp(-largest(-(logs + slope * quantile(cdf(y) * cdf(floor)))))
        repaid = cdf(call_boundary) - cdf(floor) * (1 - minimum(worst, self.protection_level))
        return self.notional * (total + weight * repaid * discounts[-1])


def _common_move(law: Lognormal) -> tuple[Array, Array]:
    """Return the unit direction of normals that shocks all assets alike, and those shocks."""
    if law.root is None:
        return np.ones(1), np.ones(1)
    root = law.root.real[..., 0]
    direction = np.linalg.lstsq(root, np.ones(len(root)), rcond=1e-6)[0]
    direction /= max(float(np.linalg.norm(direction)), 1e-6)
    return direction, root @ direction
