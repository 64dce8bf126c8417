"""The scheme of Cai, Song and Chen (2017), with the pathwise derivatives of Chen and Liu.

One step draws the last volatility, then the integrated variance given it, then the forward given
both. The last law (Islah, 2009) is exact only without correlation or at β = 1.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from greeksmith_engine.models.base import Stepping, durations
from greeksmith_engine.models.parameters import Direction, Inputs, moves
from greeksmith_engine.models.sabr.integrated_variance import log_excess
from greeksmith_engine.models.sabr.steps import (
    objection_in_any_scheme,
    shared_coefficients,
    volatility_path,
)
from greeksmith_engine.models.stepped import ChosenScheme
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.chi_square import noncentrality
from greeksmith_engine.numerics.functions import (
    exp,
    exprel,
    log,
    maximum,
    sqrt,
    stack,
    unstack,
    where,
)
from greeksmith_engine.paths.observations import Paths
from greeksmith_engine.paths.timeline import Timeline
from greeksmith_engine.schema.refusals import InvalidRequest, NotApplicable
from greeksmith_engine.streams.ordering import Driver

_LOGNORMAL_ABOVE = 1 - 1e-5  # β; nearer to 1 the power 1/(1 - β) would magnify rounding
_MOST_LOG_VARIANCE = 16.0  # ν² dt


class Exact(ChosenScheme):
    """One step from each date to the next, drawn from the transition law by inversion."""

    takes_complex = False

    def __init__(self, model: Any, timeline: Timeline, stepping: Stepping) -> None:
        if stepping.steps is not None:
            raise InvalidRequest.at("method.steps", "does not apply to the scheme exact")
        if timeline.continuous:
            reason = "The scheme exact goes from date to date and knows nothing between them."
            raise NotApplicable(
                reason,
                alternatives=["the default scheme", "monitoring on a schedule"],
                field="method.scheme",
            )
        super().__init__(model, timeline)
        steps = np.diff(self.grid, prepend=0.0)
        if model.vol_of_vol**2 * steps.max() > _MOST_LOG_VARIANCE:
            reason = (
                f"The scheme exact takes vol_of_vol² × time up to {_MOST_LOG_VARIANCE:g} a step."
            )
            raise NotApplicable(reason, alternatives=["the default scheme"], field="method.scheme")
        self.drivers = [Driver(steps)] * 3
        self.stepping = Stepping("exact")
        self.may_drift = bool(model.correlation) and model.beta < 1
        self.bias = ("approximation",) * self.may_drift

    @property
    def work(self) -> float:
        return 50 * self.dimensions

    def coefficients(self, inputs: Inputs) -> Inputs:
        return super().coefficients(inputs) | shared_coefficients(
            inputs, durations(self.grid, inputs)
        )

    def paths(self, coefficients: Inputs, normals: Var) -> Paths:
        price_normals, vol_normals, integral_normals = (
            part[:, 0] for part in self.by_driver(normals)
        )
        before, change, martingales = volatility_path(coefficients, vol_normals)
        deviations = before * coefficients["root_dt"]
        log_vol_deviations = unstack(coefficients["nu"] * coefficients["root_dt"])
        excess = stack(
            list(map(log_excess, log_vol_deviations, vol_normals.value, integral_normals.value))
        )
        integrals = deviations * deviations * exprel(2 * change) * exp(excess)
        start = coefficients["spots"][0] - coefficients["floor"]
        heights = self.heights(coefficients, start, martingales, integrals, price_normals)
        prices = (heights + coefficients["floor"])[:, None]
        return Paths(
            self.context(coefficients),
            prices=lambda: prices,
            variances=lambda: prices * np.nan,
            state=lambda: change.cumsum().real,
        )

    def heights(
        self, coefficients: Inputs, start: Var, martingales: Var, integrals: Var, normals: Var
    ) -> Var:
        """Return F + shift on each date, from each step's ∫α dZ and ∫α² dt, as [step, path]."""
        heights = [start]
        for step in zip(*map(unstack, (martingales, integrals, normals)), strict=True):
            heights.append(_step(coefficients, heights[-1], *step))
        return stack(heights[1:])

    def pathwise_objection(self, by: Sequence[Direction]) -> str | None:
        model: Any = self.model
        if moves(by, "beta") and model.beta > 0.99:
            return "near a beta of 1 the slope of the forward's quantile is lost in rounding"
        absorbed = model.price_std_dev(self.grid[-1])[0] > 0.15 * (model.forward + model.shift)
        if by and not moves(by, "rate", "strike") and model.beta < 0.05 and absorbed:
            return (
                "near a beta of 0 the slope of a path about to be absorbed has no finite variance"
            )
        return objection_in_any_scheme(model, by)


def _step(coefficients: Inputs, height: Var, martingale: Var, integral: Var, normals: Var) -> Var:
    """Return F + shift after one step, given the step's ∫α dZ and ∫α² dt."""
    beta, rho = coefficients["elasticity"], coefficients["rho"]
    if beta.real[0] > _LOGNORMAL_ABOVE:
        independent_noise = coefficients["rho_bar"] * sqrt(integral) * normals
        return height * exp(rho * martingale - 0.5 * integral + independent_noise)
    rest, apart, alive = 1 - beta, maximum(1 - rho * rho, 1e-6), height.real > 0
    variance = apart * integral
    start = exp(rest * log(where(alive, height, 1.0))) / rest + rho * martingale
    centre = noncentrality(
        start * start / variance * alive, 1 + beta / (rest * apart), normals.value
    )
    alive = centre.real > 0
    return exp(log(where(alive, centre * rest * rest * variance, 1.0)) / (2 * rest)) * alive
