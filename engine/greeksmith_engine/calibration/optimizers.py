"""Bounded least squares, and the tests of where any optimizer has ended."""

import contextlib
from typing import Any

import numpy as np
from pydantic import ValidationError

from greeksmith_engine.calibration.objective import Evaluation, Objective
from greeksmith_engine.calibration.plateau import flat_parameters
from greeksmith_engine.numerics.compiler import Array

MOST_EVALUATIONS = 200
_RESTARTS = 5
_AT_END, _SETTLED = 1e-4, 1e-3  # shares of a parameter's scale


def gauss_newton(objective: Objective, start: Evaluation) -> Evaluation:
    """Return the best evaluation that bounded least squares reaches from `start`.

    This is SciPy's trust-region reflective method (Branch, Coleman and Li, 1999), within each
    parameter's range. It backs off from invalid points.
    """
    from scipy.optimize import least_squares  # slow to import, and seldom needed

    root_weights, best = objective.root_weights, [start]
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
    options: dict[str, Any] = {"ftol": max(tolerance, 1e-10), "xtol": tolerance, "gtol": 1e-14}
    ends, point, most = objective.ends, start.point, objective.evaluations + MOST_EVALUATIONS
    for _ in range(_RESTARTS):
        with contextlib.suppress(ValueError):  # a start that cannot be valued
            least_squares(
                residuals, point, jacobian, bounds=(ends[0], ends[1]), x_scale=objective.scales,
                max_nfev=MOST_EVALUATIONS // 2, **options,
            )  # fmt: skip
        step = _newton_step(objective, best[0], ends)
        if step is None or objective.evaluations > most:
            break
        # A trust region can stall on a plateau or at the end of a range; a long step gets it away.
        point = np.clip(best[0].point + objective.scales * step / max(np.abs(step).max(), 1), *ends)
    return best[0]


def is_minimum(objective: Objective, at: Evaluation) -> bool:
    """Return whether the quotes move with the parameters here, and no step would gain much."""
    is_flat = flat_parameters(objective, at).all()
    return not is_flat and _newton_step(objective, at, objective.ends) is None


def on_bounds(objective: Objective, at: Evaluation) -> list[int]:
    """Return the parameters at an end of their range, be it their own or set by other fields.

    One that the quotes push over the end may have stopped a little short of it.
    """
    slopes = objective.root_weights[:, None] * at.jacobian * objective.scales
    pushes = np.nan_to_num(-(objective.root_weights * at.residuals) @ slopes / (slopes**2).sum(0))
    sizes = np.minimum(objective.scales, objective.parameters.scales_of(at.model))
    ending = []
    for n, unit in enumerate(np.diag(objective.scales)):
        margin = max(_AT_END * sizes[n] / objective.scales[n], 1e-7)
        try:
            for move in (-margin, margin, np.clip(pushes[n], -2 * _SETTLED, 2 * _SETTLED)):
                objective.parameters.model_at(at.point + move * unit)
        except ValidationError:
            ending.append(n)
    return ending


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
    slopes = slopes * (room > _AT_END)
    size = np.abs(slopes).max() or 1.0
    step = -np.linalg.lstsq(slopes / size, left, rcond=1e-8)[0] / size
    settled = np.abs(step).max() < _SETTLED or ((slopes @ step) ** 2).sum() < 1e-2 * (left @ left)
    return None if settled else np.nan_to_num(step)
