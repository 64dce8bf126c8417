"""Bounding what a fitted exercise policy costs each figure, from policies fitted on fewer paths.

The same paths are valued under two rough policies. Each has a quarter of the pilot paths, so it
lies about √5 times the policy's own noise away, and loses a few times as much of the price.
"""

from collections.abc import Sequence

import numpy as np

from greeksmith_engine.methods.analytic import deterministic_figures
from greeksmith_engine.methods.monte_carlo.assignment import Assignment
from greeksmith_engine.methods.monte_carlo.comparisons import Comparison, Variant
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.statistics.bias import BiasBound
from greeksmith_engine.valuation.problem import PricingProblem

POLICY = "regression"
_SAFETY = 1.5
_ONE_IN = 4


class PolicyError:
    """The rough policies of one trade, and the bound that their figures give."""

    def __init__(self, problem: PricingProblem, assignment: Assignment) -> None:
        rough = problem.with_rough_policies()
        self._held = [other for other in rough if other.horizon] or [problem]
        ended = next((other for other in rough if not other.horizon), None)
        self._if_ended = {} if ended is None else deterministic_figures(ended, list(assignment))

    def comparisons(self, assignment: Assignment) -> list[Comparison]:
        """Return what measures how far each rough policy moves these figures."""
        return [
            Comparison(POLICY, [(Variant(other, assignment), 1.0)], _SAFETY, _ONE_IN)
            for other in self._held
        ]

    def bound(self, key: str, value: float, gaps: Sequence[Array], shares: Array) -> BiasBound:
        """Return a figure's bound, from each comparison's estimate by batch.

        The sign of a policy's error is not known, so it is a margin, which no other trade offsets.
        What the comparisons' own noise could explain is kept apart, since more paths remove it. If
        the contract may be best ended today, the bound also reaches the figure that it would have.
        """
        means = np.array(gaps) @ shares
        scatter = np.array(gaps) - means[:, None]
        variances = scatter**2 @ shares / max(len(shares) - 1, 1)
        spread, noise = np.sqrt(np.mean(means**2)), np.sqrt(variances.mean())
        margin = _SAFETY * max(spread - 1.5 * noise, 0.0) + abs(
            self._if_ended.get(key, value) - value
        )
        return BiasBound(padded=scatter.mean(0), margin=float(margin))
