"""Differentiating the payoff after its edges have been integrated out."""

from collections.abc import Sequence
from typing import Literal

from engine.estimators.base import Estimator, rough_paths
from engine.estimators.greeks import Figure
from engine.estimators.valuation import Valuation
from engine.models.parameters import STRIKE, Inputs
from engine.numerics.adjoint import Var


class Conditional(Estimator):
    """Pathwise, after the kink or jump has been integrated out exactly. The price uses it too."""

    conditioned = True

    type: Literal["conditional"] = "conditional"

    def objection(self, valuation: Valuation, figure: Figure) -> str | None:
        offer = valuation.conditioning
        if offer is None:
            return "no direction is known along which this payoff can be integrated in this model"
        if offer.kinks_remain and figure.order == 2 and not valuation.is_spot(figure.by[0]):
            return "kinks remain after conditioning, and a second derivative would miss them"
        return rough_paths(valuation, figure)

    def integrand(self, valuation: Valuation, inputs: Inputs, normals: Var) -> Sequence[Var]:
        assert valuation.conditioning is not None
        law, direction = valuation.dynamics.law(inputs, normals), valuation.conditioning.direction
        return (law.weighted(valuation.instrument.expectation(law, direction, inputs[STRIKE])),)

    def trips(self, figures: Sequence[Figure]) -> int:
        return 2 * super().trips(figures)
