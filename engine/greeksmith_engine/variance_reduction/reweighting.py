"""Valuing under one model on the paths of another, by the ratio of their densities."""

from dataclasses import replace

import numpy as np

from greeksmith_engine.models.protocols import density_objection, lognormal_offer
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.schema.refusals import NotApplicable
from greeksmith_engine.streams.sampling import Draw
from greeksmith_engine.valuation.problem import PricingProblem


class Reweighting:
    """Turns a draw under the source model into a weighted draw under the target model.

    It finds the normals that lead the target to the source's prices, so any estimator can follow.
    """

    def __init__(self, source: PricingProblem, target: PricingProblem) -> None:
        self._both = (source, target)
        for generator in (source.generator, target.generator):
            reason = density_objection(generator)
            if (
                reason
                or not lognormal_offer(generator)
                or generator.dimensions != source.generator.dimensions
            ):
                detail = reason or "this model's paths cannot be traced back to their normals"
                raise NotApplicable(
                    f"The paths cannot be reweighted: {detail}.",
                    alternatives=["revalue"],
                    field="mode",
                )

    def __call__(self, draw: Draw) -> tuple[Draw, Array]:
        """Return the target's draw, and the [path] ratios of its density to the source's."""
        source, target = (
            problem.law(problem.constants(), Var(draw.normals)) for problem in self._both
        )
        logs = source.logs()
        ratios = np.exp((target.log_density(logs) - source.log_density(logs)).value)
        implied = target.normals_behind(logs).value.reshape(-1, draw.normals.shape[1])
        normals = np.concatenate([implied, draw.normals[len(implied) :]])
        return replace(draw, normals=normals, weights=draw.weights * ratios), ratios
