"""Figures on their way to becoming Estimates, while they can still be added up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.estimators.greeks import Figure
from engine.estimators.valuation import Valuation
from engine.models.parameters import STRIKE
from engine.numerics.compiler import Array
from engine.pricing.assignment import label
from engine.pricing.leg import Leg
from engine.pricing.method import Tolerance
from engine.pricing.results import listed
from engine.schema.refusals import NotApplicable
from engine.schema.spec import Notice
from engine.statistics.estimate import Estimate
from engine.statistics.intervals import intervals

_PRICE_SHARE = 0.01


@dataclass(frozen=True)
class Entry:
    """One figure."""

    means: Array
    """By batch; a single number for an exact figure."""
    estimator: str
    bias: tuple[str, ...] = ()
    step_bias: float | None = None

    def __mul__(self, factor: float) -> "Entry":
        step_bias = None if self.step_bias is None else factor * self.step_bias
        return Entry(factor * self.means, self.estimator, self.bias, step_bias)

    def __add__(self, other: "Entry") -> "Entry":
        names = dict.fromkeys([*self.estimator.split("+"), *other.estimator.split("+")])
        step_biases = [bias for bias in (self.step_bias, other.step_bias) if bias is not None]
        return Entry(
            self.means + other.means,
            "+".join(names),
            tuple(dict.fromkeys(self.bias + other.bias)),
            sum(step_biases) if step_biases else None,
        )


Sheet = dict[str, Entry]


def exact_sheet(values: dict[str, float], estimator: str, bias: tuple[str, ...] = ()) -> Sheet:
    return {key: Entry(np.array([value]), estimator, bias) for key, value in values.items()}


def simulated_sheet(leg: Leg, means: Array, coarse_excess: Array | None, shares: Array) -> Sheet:
    """Errors of first order in the step double on a grid half as fine, so the excess is the
    bias."""
    bias = leg.valuation.dynamics.bias
    return {
        figure.key: Entry(
            means[row],
            label(figure, estimator),
            (*estimator.bias, *bias),
            None if coarse_excess is None else float(coarse_excess[row] @ shares),
        )
        for row, (figure, estimator) in enumerate(leg.assignment.items())
    }


def estimates(
    sheet: Sheet, shares: Array | None, confidence: float
) -> tuple[dict[str, Estimate], list[str]]:
    """The Estimates, and the keys of those whose intervals cannot be trusted."""
    if broken := [key for key, entry in sheet.items() if not np.isfinite(entry.means).all()]:
        raise NotApplicable(
            f"The computation of {listed(broken)} overflows at these parameters.",
            alternatives=["a shorter expiry", "a lower volatility"],
        )
    simulated = [key for key, entry in sheet.items() if len(entry.means) > 1]
    errors: dict[str, tuple[float, float, float]] = {}
    unreliable = []
    if simulated and shares is not None:
        found = intervals(np.array([sheet[key].means for key in simulated]), shares, confidence)
        rows = zip(found.values, found.std_errors, found.half_widths, strict=True)
        errors = dict(zip(simulated, rows, strict=True))
        unreliable = [key for key, flag in zip(simulated, found.unreliable, strict=True) if flag]
    made = {}
    for key, entry in sheet.items():
        value, std_error, half_width = errors.get(key) or (entry.means[0], 0.0, 0.0)
        made[key] = Estimate.around(
            value, entry.estimator, entry.bias, std_error, half_width, entry.step_bias
        )
    return made, unreliable


def allowances(
    found: dict[str, Estimate],
    figures: Sequence[Figure],
    valuation: Valuation,
    tolerance: Tolerance,
) -> dict[str, float]:
    """The half-width that a tolerance allows each figure."""
    spots = np.abs(valuation.model.spot_prices())
    allowed = {}
    for figure in figures:
        if figure.key in found:
            least = _PRICE_SHARE * abs(found["price"].value)
            for direction in figure.by:
                if direction.field == STRIKE or valuation.is_spot(direction):
                    least /= (spots[direction.index[0]] if direction.index else spots.mean()) or 1.0
            size = max(abs(found[figure.key].value), least)
            allowed[figure.key] = max(tolerance.absolute or 0.0, (tolerance.relative or 0.0) * size)
    return allowed


def shortfalls(found: dict[str, Estimate], allowed: dict[str, float]) -> dict[str, float]:
    """For each figure that misses its allowance, by what factor."""
    widths = {key: found[key].ci_high - found[key].value for key in allowed}
    return {
        key: widths[key] / max(limit, 1e-300)
        for key, limit in allowed.items()
        if widths[key] > limit
    }


def unreliable_notice(keys: list[str]) -> Notice:
    return Notice(
        code="interval_unreliable",
        message=f"A few paths carry {listed(keys)}, so the error may be larger than the interval "
        "says. Use more paths, importance sampling or the estimator auto.",
    )


def undefined_notice(keys: list[str]) -> Notice:
    return Notice(
        code="greek_undefined",
        message=f"Left out, because it does not exist at these parameters: {listed(keys)}.",
    )
