"""Descent on a kernel-weighted blend of all valuations so far.

Each valuation is a linear model of the prices. Prices are blended by nearness over variance, and
slopes by nearness. Lengths are in each parameter's own scale.
"""

from collections.abc import Callable, Sequence

import numpy as np

from greeksmith_engine.calibration.objective import Evaluation, Objective
from greeksmith_engine.calibration.optimizers import MOST_EVALUATIONS
from greeksmith_engine.numerics.compiler import Array

_KERNELS: dict[str, Callable[[Array], Array]] = {
    "gaussian": lambda squares: np.exp(-squares),
    "cauchy": lambda squares: 1 / (1 + squares),
}
_FIRST_STEP, _LONGEST_STEP, _LAST_STEP = 0.25, 1.0, 1e-6
_WIDTH = 0.3  # of the last step; a wider kernel blurs the floor of a narrow valley


def kernel_descent(objective: Objective, start: Evaluation, kernel: str, form: str) -> Evaluation:
    """Return the best evaluation that steps from `start` reach.

    The `form` of a step is `gradient`, for steepest descent, or `regression`, for the weighted
    regression of the quotes on the linear models. The longest step allowed grows while the
    objective falls and otherwise shrinks, and the kernel narrows with the steps.
    """
    seen, current, (lows, highs) = [start], start, objective.ends
    longest = length = _FIRST_STEP
    for _ in range(MOST_EVALUATIONS):
        scales = np.maximum(objective.scales, np.abs(current.point))
        # Under Cauchy's heavy tails the far valuations add up, so the width falls with their count.
        widths = _WIDTH * length * scales / len(seen)
        errors, slopes, price_slopes = _blend(seen, current.point, widths, _KERNELS[kernel])
        weighted = objective.root_weights[:, None] ** 2 * slopes * scales
        downhill = -errors @ weighted
        free = np.where(downhill < 0, current.point > lows, current.point < highs)
        if not (downhill * free).any():
            break
        step = np.zeros(len(scales))
        if form == "regression":
            curvature = (weighted.T @ (price_slopes * scales))[np.ix_(free, free)]
            step[free] = _damped_solution(curvature, downhill[free], longest)
        else:
            step[free] = downhill[free] / np.abs(downhill[free]).max()
            step *= longest / np.linalg.norm(step)
        length = float(np.linalg.norm(step))
        if not length > _LAST_STEP:
            break
        trial = objective.at(np.clip(current.point + scales * step, lows, highs))
        seen += [trial] if trial else []
        if trial and objective.cost(trial) < objective.cost(current):
            current, longest = trial, min(max(longest, 1.5 * length), _LONGEST_STEP)
        else:
            longest = length = 0.4 * length
    return current


def _blend(
    seen: Sequence[Evaluation], point: Array, widths: Array, kernel: Callable[[Array], Array]
) -> tuple[Array, Array, Array]:
    """Return the [quote] errors at a point, and two blends of the [quote, parameter] slopes.

    The first is by nearness; the second has the errors' weights, and so is their own slope.
    """
    gaps = point - np.array([past.point for past in seen])
    nearness = kernel(((gaps / widths) ** 2).sum(1))
    variances = np.array([past.errors.var(1) for past in seen])
    trust = nearness[:, None] / (variances + 0.1 * variances.mean(0) + 1e-30)
    trust /= trust.sum(0)
    jacobians = np.array([past.jacobian for past in seen])
    lines = np.array([past.residuals for past in seen]) + np.einsum("kqp,kp->kq", jacobians, gaps)
    return (
        (trust * lines).sum(0),
        np.average(jacobians, axis=0, weights=nearness),
        np.einsum("kq,kqp->qp", trust, jacobians),
    )


def _damped_solution(curvature: Array, downhill: Array, longest: float) -> Array:
    """Return the regression's step, under the least ridge that keeps it short and downhill.

    The ridge is that of Levenberg (1944).
    """
    size = np.abs(curvature).max()
    for ridge in size * np.geomspace(1e-13, 1e3, 108) if size > 1e-280 else ():
        step = np.linalg.solve(curvature + ridge * np.eye(len(downhill)), downhill)
        if np.linalg.norm(step) <= longest and step @ downhill > 0:
            return np.asarray(step)
    direction = downhill / np.abs(downhill).max()
    return np.asarray(longest * direction / np.linalg.norm(direction))
