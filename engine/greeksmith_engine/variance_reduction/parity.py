"""Put-call parity as a variance reduction.

A long-dated call's value lies in a few very high paths, while its put is bounded. So the put is
simulated, and the forward is added by formula.
"""

from collections.abc import Callable

import numpy as np

from greeksmith_engine.instruments.protocols import HasParity
from greeksmith_engine.models.parameters import STRIKE, Inputs, as_inputs
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.paths.market import NoFormula
from greeksmith_engine.valuation.problem import PricingProblem

# Variances of the log price. `auto` asks for parity at the higher. It then applies from the lower,
# so that a small bump does not switch it off.
_ASKED_FROM, _APPLIED_FROM = 0.4, 0.2


def needs_parity(problem: PricingProblem, *, conditioned: bool) -> bool:
    """Return whether `auto` should simulate this call as its put."""
    if not _helps(problem, _ASKED_FROM, 1.0):
        return False
    # Conditioning leaves an exactly lognormal call next to no noise.
    return not conditioned or problem.generator.log_steps(problem.constants()) is None


def put_of(problem: PricingProblem) -> tuple[PricingProblem, Callable[[Inputs], Var]] | None:
    """Return a call's put and the formula of their difference; None if that would not help."""
    call = problem.instrument
    if not _helps(problem, _APPLIED_FROM, 1.5):
        return None
    assert isinstance(call, HasParity)
    put = problem.with_instrument(problem.instrument.model_copy(update={"option": "put"}))
    return put, lambda inputs: call.call_less_put(problem.model.market(inputs), inputs[STRIKE])


def _helps(problem: PricingProblem, least_variance: float, reach: float) -> bool:
    model, call = problem.model, problem.instrument
    heights = model.spot_prices() - model.lowest_price()
    variance = float((model.price_std_dev(problem.horizon) / heights).max() ** 2)
    if variance < least_variance or not isinstance(call, HasParity) or problem.traits.bounded:
        return False
    # Neither a scheme that drifts nor a price without a variance is sure to have its forward.
    if problem.generator.may_drift or model.heavy_tail(problem.horizon):
        return False
    market, strike = model.market(as_inputs(problem.values)), float(problem.values[STRIKE])
    try:
        at_floor, at_strike = (
            float(call.call_less_put(market, lift(k)).value[0])
            for k in (model.lowest_price(), strike)
        )
    except NoFormula:
        return False
    # Far above the forward, the put is the noisier.
    return bool(at_floor - at_strike <= reach * at_floor * np.exp(min(variance, 50) / 2))
