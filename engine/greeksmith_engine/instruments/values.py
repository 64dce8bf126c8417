"""The value of any instrument today or later, through whichever protocols it implements."""

from collections.abc import Callable

from greeksmith_engine.instruments.base import Instrument, PaidOnce
from greeksmith_engine.instruments.protocols import (
    ClosedForm,
    FutureValue,
    PathDependent,
    PaysOnTheWay,
)
from greeksmith_engine.market.dates import SAME_TIME
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.paths.market import Market, NoFormula
from greeksmith_engine.paths.observations import Paths
from greeksmith_engine.paths.regression_state import RegressionState, price_state
from greeksmith_engine.schema.refusals import NotApplicable


def formula_value(instrument: Instrument, market: Market, strike: Var) -> Var:
    """Return today's value by formula, or raise `NoFormula`."""
    if not isinstance(instrument, ClosedForm):
        raise NoFormula
    return instrument.formula(market, strike)


def future_value(
    instrument: Instrument, time: float, paths: Paths, market: Callable[[], Market]
) -> Var:
    """Return each path's value at `time` by formula, in money of then, or raise `NoFormula`."""
    if isinstance(instrument, PaidOnce) and instrument.expiry <= time + SAME_TIME:
        unpaid = realised(instrument, paths) - paid_by(instrument, time, paths)
        return unpaid / paths.discount(time)
    if isinstance(instrument, FutureValue):
        return instrument.value_at(time, paths, market)
    return value_unless_partly_observed(instrument, time, paths, market)


def paid_by(instrument: Instrument, time: float, paths: Paths) -> Var:
    """Return the discounted cash flows that `future_value` leaves out because they are past."""
    return instrument.paid_by(time, paths) if isinstance(instrument, PaysOnTheWay) else lift(0.0)


def value_unless_partly_observed(
    instrument: Instrument, time: float, paths: Paths, market: Callable[[], Market]
) -> Var:
    """Return the value at a time after all of the contract's observations, or before all."""
    past = instrument.timeline().observed <= time + SAME_TIME
    if past.all():
        return instrument.plain_payoff(paths) / paths.discount(time)
    if past.any():
        raise NoFormula
    return formula_value(instrument, market(), lift(instrument.fixed_strike() or 0.0))


def check_regressible(instrument: Instrument, time: float) -> None:
    """Refuse a contract that has observed prices before `time` and does not say which matter."""
    timeline = instrument.timeline()
    earlier = (timeline.observed > 0) & (timeline.observed < time - SAME_TIME)
    has_past = earlier.any() or (timeline.continuous and time > 0)
    if has_past and not isinstance(instrument, PathDependent):
        raise NotApplicable(
            f"At time {time:g} the value of this {instrument.type} depends on earlier prices, "
            "which a regression on the current ones would miss.",
            alternatives=["times up to its first observation", "a regression_state on its class"],
        )


def regression_state(instrument: Instrument, time: float, paths: Paths) -> RegressionState:
    """Return what each path's value at `time` is to be regressed on."""
    if isinstance(instrument, PathDependent):
        return instrument.regression_state(time, paths)
    check_regressible(instrument, time)
    return price_state(time, paths)


def realised(instrument: Instrument, paths: Paths) -> Var:
    """Return each path's discounted payoff, consistent with its `regression_state`."""
    if isinstance(instrument, PathDependent):
        return instrument.realised(paths)
    return instrument.plain_payoff(paths)
