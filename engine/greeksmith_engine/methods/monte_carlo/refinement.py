"""Finer steps, bumps and widths, where a tolerance leaves no room for the default ones' bias."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from greeksmith_engine.estimators.base import Estimator
from greeksmith_engine.methods.monte_carlo.assignment import assign
from greeksmith_engine.methods.monte_carlo.comparisons import STEPS
from greeksmith_engine.methods.monte_carlo.trade import SimulationSpec
from greeksmith_engine.methods.spec import Method
from greeksmith_engine.methods.trades import Trade

_MOST_STEPS, _LEAST_SIZE = 16, 1 / 64  # as multiples of the defaults
_AIM = 0.2  # the share of the tolerance that a bump's bias is to take


@dataclass(frozen=True)
class Refinement:
    """How much finer than their defaults the steps, bumps and widths of a run are."""

    method: Method
    steps: int = 1
    shrinkage: Mapping[str, float] = field(default_factory=dict)
    """By figure, a factor on its bump or width."""

    def spec(self, trade: Trade) -> SimulationSpec:
        """Return what to simulate for a trade."""
        problem = trade.problem
        if self.steps > 1:
            problem = problem.refined(self.steps).fitted(self.method.seed or 0)
        assignment = assign(self.method, problem, trade.figures, may_condition=trade.source is None)
        return SimulationSpec(problem, assignment, trade.source, trade.loadings, self.shrinkage)

    def next(self, biases: Mapping[tuple[str, str], float]) -> "Refinement | None":
        """Return a finer one, or None if none of the biases can be reduced.

        `biases` has the share of the tolerance that each takes, by figure and kind.
        """
        steps, shrinkage = self.steps, dict(self.shrinkage)
        for (key, kind), share in biases.items():
            if kind == STEPS and self.method.steps in (None, "auto"):
                steps = max(steps, min(self.steps * (4 if share > 1.2 else 2), _MOST_STEPS))
            elif kind in ("finite_difference", "smoothing") and self._chooses_size(key):
                factor = min(max((_AIM / share) ** 0.5, 0.25), 0.7)
                shrinkage[key] = max(self.shrinkage.get(key, 1.0) * factor, _LEAST_SIZE)
        finer = replace(self, steps=steps, shrinkage=shrinkage)
        return None if finer == self else finer

    def _chooses_size(self, key: str) -> bool:
        named = self.method.estimators or {}
        wanted = named.get(key) or named.get(key.partition("[")[0]) or self.method.estimator
        return not isinstance(wanted, Estimator) or not wanted.bias or wanted.chooses_size
