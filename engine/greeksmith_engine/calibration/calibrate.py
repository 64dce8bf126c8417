"""Fitting a model to quotes."""

import time
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from greeksmith_engine.calibration import optimizers
from greeksmith_engine.calibration.objective import Objective, Quote
from greeksmith_engine.execution.runtime import Runtime
from greeksmith_engine.methods.outputs import BatchMeans
from greeksmith_engine.methods.results import Answer, Computation, RunReport
from greeksmith_engine.methods.spec import Method
from greeksmith_engine.models import AnyModel
from greeksmith_engine.models.changes import named
from greeksmith_engine.models.parameters import Direction
from greeksmith_engine.schema.refusals import InvalidRequest, LimitExceeded
from greeksmith_engine.schema.spec import Notice, Spelt, listed
from greeksmith_engine.statistics.estimate import Estimate
from greeksmith_engine.statistics.regression import solution_by_batch
from greeksmith_engine.valuation.greeks import PRICE, GreekName

MOST_QUOTES = 2_000
MOST_PARAMETERS = 200
_FLAT_BELOW = 1e-7


class CalibrateRequest(Computation):
    """A model to start from, the fields to fit, and the quotes to fit them to."""

    model: AnyModel
    """The start, and the values of the fields that are not fitted."""
    parameters: tuple[GreekName, ...] = Field(min_length=1, max_length=MOST_PARAMETERS)
    """Fields of the model, or elements such as `rate[2]`. A curve or list is fitted by element."""
    quotes: tuple[Quote, ...] = Field(min_length=1, max_length=MOST_QUOTES)
    """The fit minimises Σ weight × (price error)²."""
    optimizer: Annotated[Literal["gauss_newton", "kernel_descent"], Spelt] = "gauss_newton"
    """Bounded least squares, or steepest descent on kernel-weighted estimates."""


class CalibrateResult(Answer):
    """The fit."""

    model: AnyModel
    """The fitted model, ready to send to any route."""
    parameters: dict[str, Estimate]
    """The fitted values. Their error is the simulation's, not the quotes'."""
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
    with np.errstate(all="ignore"):
        objective = Objective(request.model, directions, request.quotes, request, runtime)
        best, converged = getattr(optimizers, request.optimizer)(objective)
        root_weights, valued = objective.root_weights[:, None], best.valued
        moves = solution_by_batch(
            root_weights[..., None] * best.slopes, -root_weights * best.errors, best.shares
        )
    by_batch = best.point[:, None] + (moves - (moves @ best.shares)[:, None]) * (
        len(best.shares) > 1
    )
    bias = tuple(
        dict.fromkeys(name for outputs in valued.trade_outputs for name in outputs[PRICE.key].bias)
    )
    outputs = {
        d.name: BatchMeans(row, request.optimizer, bias)
        for d, row in zip(directions, by_batch, strict=True)
    }
    errors = valued.estimates(outputs)
    parameters = {
        name: Estimate.around(x, e.estimator, e.bias, e.std_error, e.ci_high - e.value)
        for (name, e), x in zip(errors.items(), best.point, strict=True)
    }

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
