"""Fitting a model to quotes."""

import time
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from greeksmith_engine.calibration import optimizers, plateau
from greeksmith_engine.calibration.errors import parameter_estimates
from greeksmith_engine.calibration.kernel_descent import kernel_descent
from greeksmith_engine.calibration.objective import Evaluation, Objective, Quote
from greeksmith_engine.execution.runtime import Runtime
from greeksmith_engine.instruments.settlement import refuse_ended
from greeksmith_engine.methods.results import Answer, Computation, RunReport
from greeksmith_engine.methods.spec import Method
from greeksmith_engine.models import AnyModel
from greeksmith_engine.models.changes import named
from greeksmith_engine.models.parameters import Direction
from greeksmith_engine.schema.refusals import InvalidRequest, LimitExceeded
from greeksmith_engine.schema.spec import Notice, Spelt, listed, reject
from greeksmith_engine.statistics.estimate import Estimate
from greeksmith_engine.valuation.greeks import GreekName

MOST_QUOTES = 2_000
MOST_PARAMETERS = 200
_FLAT_BELOW = 1e-7
_MOST_PLATEAUS = 4


class CalibrateRequest(Computation):
    """A model to start from, the fields to fit, and the quotes to fit them to."""

    model: AnyModel
    """The start, and the values of the fields that are not fitted."""
    parameters: tuple[GreekName, ...] = Field(min_length=1, max_length=MOST_PARAMETERS)
    """Fields of the model, or elements such as `rate[2]`. A curve or list is fitted by element."""
    quotes: tuple[Quote, ...] = Field(min_length=1, max_length=MOST_QUOTES)
    """The fit minimises Σ weight × (price error)²."""
    optimizer: Annotated[Literal["gauss_newton", "kernel_descent"], Spelt] = "gauss_newton"
    """Bounded least squares, or descent on kernel-weighted estimates."""
    kernel: Annotated[Literal["gaussian", "cauchy"], Spelt] | None = None
    """For `kernel_descent`: how a valuation's weight falls with distance; `gaussian` by default."""
    descent: Annotated[Literal["regression", "gradient"], Spelt] | None = None
    """For `kernel_descent`: step to the weighted regression's solution (the default), or straight
    down the gradient, which suits one or two parameters."""

    @model_validator(mode="after")
    def _check_options_apply(self) -> Self:
        for name in ("kernel", "descent"):
            if getattr(self, name) and self.optimizer != "kernel_descent":
                reject(name, "applies to the optimizer kernel_descent only")
        return self


class CalibrateResult(Answer):
    """The fit."""

    model: AnyModel
    """The fitted model, ready to send to any route."""
    parameters: dict[str, Estimate]
    """The fitted values. Their error and bias are the simulation's, not the quotes'."""
    residuals: list[float]
    """The model's price less each quote."""
    rmse: float
    """The root of the residuals' unweighted mean square."""
    iterations: int
    """How often the quotes were valued."""
    converged: bool
    """Whether the optimizer reached a minimum."""
    method: Method
    """The method of every valuation."""


def calibrate(request: CalibrateRequest, runtime: Runtime) -> CalibrateResult:
    """Return the model that minimises Σ weight × (price error)² over the named parameters.

    Every valuation uses the same random numbers. The parameters' standard errors carry the
    simulation's error through the fit, by the delta method.
    """
    start, directions = time.perf_counter(), _directions(request)
    if not any(quote.weight for quote in request.quotes):
        raise InvalidRequest.at("quotes", "at least one weight must be above 0")
    for number, quote in enumerate(request.quotes):
        refuse_ended(quote.instrument, f"quotes[{number}].instrument")
    with np.errstate(all="ignore"):
        objective = Objective(request.model, directions, request.quotes, request, runtime)
        best, converged = _fit(objective, request)
        names = [direction.name for direction in directions]
        parameters = parameter_estimates(objective, best, names, request.optimizer)
        at_bound = [names[n] for n in optimizers.on_bounds(objective, best)]
        is_flat = plateau.flat_parameters(objective, best).all()
    root_weights, valued = objective.root_weights[:, None], best.valued
    if at_bound:
        message = (
            f"The fit ended with {listed(at_bound)} on a bound, so the model may be unable to "
            "reach the quotes, and the intervals take no account of the bound."
        )
        valued.notices.append(Notice(code="at_bound", message=message))
    _, singular_values, singular_vectors = np.linalg.svd(
        root_weights * best.jacobian * objective.scales
    )
    rank = np.count_nonzero(singular_values > _FLAT_BELOW * singular_values[0])
    flat = singular_vectors[rank:]
    if undetermined := [
        d.name for d, part in zip(directions, flat.T, strict=True) if np.abs(part).sum() > 0.01
    ]:
        message = (
            f"The quotes do not pin down {listed(undetermined)}: other values fit as well. Add "
            "quotes or fit fewer parameters."
        )
        valued.notices.append(Notice(code="under_determined", message=message))
    if objective.has_moved_quotes(best.model):
        message = (
            "The fit moved the forward so far that the implied volatilities now stand for quite "
            "other prices, so small residuals mean little. Quote prices, or hold the forward."
        )
        valued.notices.append(Notice(code="forward_moved", message=message))
    if not converged:
        message = (
            f"After {objective.evaluations} valuations this is the best fit found, but not a "
            "minimum. Start again from it."
        )
        if is_flat:
            message = (
                "No quote moves with the parameters here, and no better fit was found further "
                "off. Check the quotes and the parameters, or try another start."
            )
        valued.notices.append(Notice(code="not_converged", message=message))
    return CalibrateResult(
        model=best.model,
        parameters=parameters,
        residuals=best.residuals.tolist(),
        rmse=float(np.sqrt(np.mean(best.residuals**2))),
        iterations=objective.evaluations,
        converged=converged,
        method=valued.method,
        warnings=valued.notices,
        run=RunReport.since(start, valued.run.paths, valued.run.stream),
    )


def _fit(objective: Objective, request: CalibrateRequest) -> tuple[Evaluation, bool]:
    """Return the fit as pricing reports it, and whether it is a minimum."""

    def minimise(start: Evaluation) -> Evaluation:
        if plateau.flat_parameters(objective, start).all():
            return start
        if request.optimizer == "gauss_newton":
            return optimizers.gauss_newton(objective, start)
        kernel, form = request.kernel or "gaussian", request.descent or "regression"
        return kernel_descent(objective, start, kernel, form)

    best = minimise(objective.start)
    for _ in range(_MOST_PLATEAUS):
        if (better := plateau.leave(objective, best)) is None:
            break
        objective.restart(better.model)
        best = minimise(objective.start)
    reported = objective.reported(best)
    if aligned := objective.aligned(best, reported):
        best = minimise(aligned)
        reported = objective.reported(best)
    return reported, optimizers.is_minimum(objective, best)


def _directions(request: CalibrateRequest) -> list[Direction]:
    directions: dict[Direction, None] = {}
    for number, name in enumerate(request.parameters):
        try:
            directions |= dict.fromkeys(named(request.model, name))
        except ValueError as fault:
            raise InvalidRequest.at(f"parameters[{number}]", str(fault)) from None
    if not directions:
        raise InvalidRequest.at("parameters", "names nothing that can move")
    if len(directions) > MOST_PARAMETERS:
        raise LimitExceeded(
            f"{len(directions):,} parameters are more than the limit of {MOST_PARAMETERS}.",
            field="parameters",
        )
    return list(directions)
