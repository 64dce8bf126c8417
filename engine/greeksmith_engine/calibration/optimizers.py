"""Two minimisers of the weighted sum of squared pricing errors."""

import contextlib
from typing import Any

import numpy as np
from pydantic import ValidationError

from greeksmith_engine.calibration.objective import Evaluation, Objective
from greeksmith_engine.numerics.compiler import Array

_MOST_EVALUATIONS = 200
_RESTARTS = 5
_FIRST_STEP, _LAST_STEP = 0.25, 1e-4


def gauss_newton(objective: Objective) -> tuple[Evaluation, bool]:
    """Return the best evaluation by bounded least squares, and whether it is a minimum.

    This is SciPy's trust-region reflective method (Branch, Coleman and Li, 1999), within each
    parameter's range. It backs off from invalid points.
    """
    from scipy.optimize import least_squares  # slow to import, and seldom needed

    start, root_weights, best = objective.start, objective.root_weights, [objective.start]
    unit = objective.cost(start) ** 0.5 or 1.0  # SciPy's test of the gradient is absolute

    def residuals(point: Array) -> Array:
        evaluation = objective.at(point)
        if evaluation is None:
            return np.full(len(root_weights), np.inf)
        best[0] = min(evaluation, best[0], key=objective.cost)
        return np.asarray(root_weights * evaluation.residuals / unit)

    def jacobian(point: Array) -> Array:
        return np.asarray(root_weights[:, None] * (objective.at(point) or start).jacobian / unit)

    tolerance = 1e-7 if len(start.shares) > 1 else 1e-12
    options: dict[str, Any] = {"ftol": tolerance, "xtol": tolerance, "gtol": 1e-14}
    ends = _ends(objective)
    point = start.point
    for _ in range(_RESTARTS):
        with contextlib.suppress(ValueError):  # a start that cannot be valued
            least_squares(
                residuals, point, jacobian, bounds=(ends[0], ends[1]), x_scale=objective.scales,
                max_nfev=_MOST_EVALUATIONS // 2, **options,
            )  # fmt: skip
        step = _newton_step(objective, best[0], ends)
        if step is None or objective.evaluations > _MOST_EVALUATIONS:
            break
        # A trust region can stall on a plateau or at the end of a range; a long step gets it away.
        point = np.clip(best[0].point + objective.scales * step / max(np.abs(step).max(), 1), *ends)
    return best[0], _newton_step(objective, best[0], ends) is None


def _newton_step(objective: Objective, at: Evaluation, ends: Array) -> Array | None:
    """Return the Gauss-Newton step in units of each parameter's scale, or None at a minimum.

    At a minimum the step is tiny, or would gain next to nothing.
    """
    slopes, left = (
        objective.root_weights[:, None] * at.jacobian * objective.scales,
        objective.root_weights * at.residuals,
    )
    downhill = -left @ slopes
    room = np.where(downhill < 0, at.point - ends[0], ends[1] - at.point) / objective.scales
    slopes = slopes * (room > 1e-4)
    size = np.abs(slopes).max() or 1.0
    step = -np.linalg.lstsq(slopes / size, left, rcond=1e-8)[0] / size
    settled = np.abs(step).max() < 1e-3 or ((slopes @ step) ** 2).sum() < 1e-2 * (left @ left)
    return None if settled else np.nan_to_num(step)


def _ends(objective: Objective) -> Array:
    """Return the [2, parameter] lower and upper bounds."""
    count = len(objective.scales)
    return np.array([[_end(objective, n, side) for n in range(count)] for side in (-1, 1)])


def _end(objective: Objective, parameter: int, side: int) -> float:
    """Where a parameter's own range ends. Limits that involve other fields do not count."""

    def within(number: float) -> bool:
        point = objective.start.point.copy()
        point[parameter] = number
        try:
            objective.model_at(point)
        except ValidationError as failure:
            return all(error["type"] == "invalid" for error in failure.errors())
        return True

    inside, outside = float(objective.start.point[parameter]), side * 1e5
    if side * inside >= 1e5 or within(outside):
        return side * np.inf
    for _ in range(60):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if within(middle) else (inside, middle)
    return inside


def kernel_descent(objective: Objective) -> tuple[Evaluation, bool]:
    """Return the best evaluation by kernel-weighted descent, and whether it is a minimum.

    Each evaluation is a linear model of the prices. Prices are blended by nearness over variance,
    and slopes by nearness. The step keeps its length while the objective falls and otherwise
    shrinks, and the kernel narrows with it. Lengths are in each parameter's own scale.
    """
    seen, step, current = [objective.start], _FIRST_STEP, objective.start
    while step > _LAST_STEP and objective.evaluations < _MOST_EVALUATIONS:
        gaps = current.point - np.array([past.point for past in seen])
        nearness = np.exp(-4 * ((gaps / objective.scales) ** 2).sum(1) / step**2)
        variances = np.array([past.errors.var(1) for past in seen])
        trust = nearness[:, None] / (variances + 1e-3 * variances.mean(0) + 1e-30)
        lines = np.array(
            [past.residuals + past.jacobian @ gap for past, gap in zip(seen, gaps, strict=True)]
        )
        errors = (trust * lines).sum(0) / trust.sum(0)
        slopes = np.average([past.jacobian for past in seen], axis=0, weights=nearness)
        gradient = (objective.root_weights**2 * errors) @ slopes * objective.scales
        if not gradient.any():
            break
        trial = objective.at(
            current.point - step * objective.scales * gradient / np.linalg.norm(gradient)
        )
        seen += [trial] if trial else []
        if trial and objective.cost(trial) < objective.cost(current):
            current = trial
        else:
            step *= min(1 - step, 0.6)
    return current, _newton_step(objective, current, _ends(objective)) is None
