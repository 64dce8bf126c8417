"""Differentiating each path's payoff (Broadie and Glasserman; Giles and Glasserman)."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from greeksmith_engine.estimators.base import Estimator, rough_paths, rough_payoff
from greeksmith_engine.estimators.sweeps import VALUE, Draws, Pass, Slopes
from greeksmith_engine.numerics.adjoint import COMPLEX_STEP, Var, fold
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.valuation.greeks import Figure
from greeksmith_engine.valuation.problem import Valuation


class Pathwise(Estimator):
    """The derivative of each path's payoff: every first-order Greek from one adjoint sweep."""

    type: Literal["pathwise"] = "pathwise"

    def objection(self, valuation: Valuation, figure: Figure) -> str | None:
        return rough_payoff(valuation, figure.order) or rough_paths(valuation, figure)


class ComplexStep(Estimator):
    """An imaginary bump of the forward simulation: one run per Greek, free of cancellation."""

    type: Literal["complex_step"] = "complex_step"

    def objection(self, valuation: Valuation, figure: Figure) -> str | None:
        if figure.order > 1:
            return "one imaginary bump gives first derivatives only"
        if not valuation.dynamics.takes_complex:
            return "this model's scheme does not take complex numbers"
        return Pathwise().objection(valuation, figure)

    def passes(self, valuation: Valuation, figures: Sequence[Figure]) -> list[Pass]:
        return [_ImaginaryBumps(valuation, figures)]

    def trips(self, figures: Sequence[Figure]) -> int:
        return 2 * len(figures)


class _ImaginaryBumps:
    def __init__(self, valuation: Valuation, figures: Sequence[Figure]) -> None:
        self._valuation = valuation
        self._slopes = Slopes(valuation, valuation.values, [figure.by[0] for figure in figures])
        self.names = [(figure.key, VALUE) for figure in figures]

    def __call__(self, draws: Draws) -> Array:
        draw, rows = draws(0), []
        for row in range(len(self.names)):
            inputs = {name: Var(value) for name, value in self._slopes.stepped(row).items()}
            payoff = self._valuation.payoff(inputs, Var(draw.normals))
            rows.append(fold(payoff.value.imag / COMPLEX_STEP * draw.weights, draw.batches))
        return np.array(rows)
