"""The course of a fit: by formula as far as that goes, then by the method asked for."""

from collections.abc import Callable, Iterator

import numpy as np
from pydantic import ValidationError

from greeksmith_engine.calibration import optimizers, plateau
from greeksmith_engine.calibration.objective import Evaluation, Objective
from greeksmith_engine.methods.results import Computation
from greeksmith_engine.methods.spec import ANALYTIC
from greeksmith_engine.models.base import Model
from greeksmith_engine.schema.refusals import InvalidRequest, NotApplicable

Optimizer = Callable[[Objective, Evaluation], Evaluation]

_MOST_PLATEAUS = 4
_NUDGES, _MOST_NUDGED = (0.9, -0.9, 4, 30), 8  # in units of scale; parameters


def search(objective: Objective, optimizer: Optimizer) -> tuple[Evaluation, bool]:
    """Return the fit from the objective's start as pricing reports it, and if it is a minimum."""

    def minimise(start: Evaluation) -> Evaluation:
        is_flat = plateau.flat_parameters(objective, start).all()
        return start if is_flat else optimizer(objective, start)

    best = minimise(objective.start())
    for _ in range(_MOST_PLATEAUS):
        if (better := plateau.leave(objective, best)) is None:
            break
        objective.restart(better.model)
        best = minimise(objective.start())
    reported = objective.reported(best)
    if aligned := objective.aligned(best, reported):
        best = minimise(aligned)
        reported = objective.reported(best)
    return reported, optimizers.is_minimum(objective, best)


def guided_search(objective: Objective, request: Computation) -> tuple[Evaluation, bool]:
    """Return `search` by Gauss-Newton. A slow method starts from the fit of the model's formula.

    That formula may be an approximation. A few Newton steps by the method then usually finish.
    """
    given = objective.parameters.model
    is_slow = objective.has_only_europeans and not objective.is_one_strip
    guide = _formula_fit(objective, request) if is_slow else None
    if guide is None:
        return search(objective, optimizers.gauss_newton)
    try:
        objective.restart(guide, request)
        if not objective.is_one_strip:
            near, is_finished = optimizers.newton_steps(objective, objective.first())
            if is_finished:
                return near, True
            objective.restart(near.model)
        guided, converged = search(objective, optimizers.gauss_newton)
    except NotApplicable:  # the method may have no slope on a bound where the formula ended
        objective.restart(given)
        return search(objective, optimizers.gauss_newton)
    if converged:
        return guided, True
    objective.restart(given)
    plain, converged = search(objective, optimizers.gauss_newton)
    return (
        (plain, converged) if objective.cost(plain) <= objective.cost(guided) else (guided, False)
    )


def _formula_fit(objective: Objective, request: Computation) -> Model | None:
    """Return the model that fits by formula. If there is no formula, restore the start."""
    by_formula = request.model_copy(update={"method": ANALYTIC})
    for model in _starts(objective):
        try:
            objective.restart(model, by_formula)
            if objective.is_one_strip:
                return search(objective, optimizers.gauss_newton)[0].model
        except (InvalidRequest, NotApplicable):
            continue
    objective.restart(objective.parameters.model, request)
    return None


def _starts(objective: Objective) -> Iterator[Model]:
    """Yield the given model, then others near it, as a formula may fail at an extreme start."""
    parameters = objective.parameters
    given, strides = parameters.model, np.diag(objective.scales)
    yield given
    for nudge in _NUDGES:
        for stride in strides[:_MOST_NUDGED]:
            try:
                yield parameters.model_at(parameters.point_of(given) + nudge * stride)
            except ValidationError:
                continue
