"""One trade's share of a simulation: its passes over a block, and its figures from their sums."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from greeksmith_engine.estimators.base import Estimator
from greeksmith_engine.estimators.finite_difference import CROSSINGS
from greeksmith_engine.estimators.likelihood_ratio import (
    CENTRING_SCORE,
    SCORE,
    LikelihoodRatio,
    Mixed,
)
from greeksmith_engine.estimators.pathwise import Pathwise
from greeksmith_engine.estimators.sweeps import VALUE
from greeksmith_engine.execution.run import Normals
from greeksmith_engine.instruments.linear import Holding
from greeksmith_engine.instruments.protocols import HasControlVariate
from greeksmith_engine.methods.analytic import by_formula, differentiate
from greeksmith_engine.methods.monte_carlo.assignment import (
    Assignment,
    label,
    with_defaults,
)
from greeksmith_engine.methods.monte_carlo.comparisons import comparisons
from greeksmith_engine.methods.monte_carlo.group import PassGroup
from greeksmith_engine.methods.monte_carlo.loop import weight_corrected
from greeksmith_engine.methods.monte_carlo.policy_error import POLICY, PolicyError
from greeksmith_engine.methods.monte_carlo.sampler import Sampler
from greeksmith_engine.methods.outputs import BatchMeans, Outputs
from greeksmith_engine.models.base import Model
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.market import NoFormula
from greeksmith_engine.statistics.bias import BiasBound
from greeksmith_engine.statistics.controls import mean_of_others, regressed
from greeksmith_engine.valuation.greeks import PRICE, RequestedOutput
from greeksmith_engine.valuation.problem import PricingProblem
from greeksmith_engine.variance_reduction.parity import put_of
from greeksmith_engine.variance_reduction.planner import SamplingPlanner
from greeksmith_engine.variance_reduction.reweighting import Reweighting
from greeksmith_engine.variance_reduction.spec import Reduction

_CONTROL, _CHECK = "control", "check"


@dataclass(frozen=True)
class TradeMeans:
    """One trade's figures and diagnostics, by batch."""

    figures: Array
    """[figure, batch], after the controls."""
    bounds: dict[str, dict[str, BiasBound]]
    """By figure, the bound of each kind of bias that was measured."""
    uncrossed: list[str]
    """The figures whose bumps took no path across a jump or kink that matters to them."""
    drift: Array | None
    """The relative error of the mean last price, if the scheme needs that checked."""
    effective_share: float
    """(Σw)²/Σw² over the number of paths, if they are reweighted."""


@dataclass(frozen=True)
class SimulationSpec:
    """What to simulate for one trade: its problem and the estimator of each figure."""

    problem: PricingProblem
    assignment: Assignment
    source: Model | None = None
    """The model that draws the paths, if they are to be reweighted."""
    loadings: Array | None = None
    shrinkage: Mapping[str, float] = field(default_factory=dict)
    """By figure, a factor on the default bump or width."""

    @property
    def dimensions(self) -> int:
        """Return the number of normals that one path takes from the stream."""
        assets = 1 if self.loadings is None else len(self.loadings)
        return self.problem.generator.dimensions * assets

    @property
    def values_per_path(self) -> int:
        """Return what sizes a block: the normals of a path, and a share of its payoff's work."""
        # Survival by periods takes few steps at a time, so only larger blocks repay its calls.
        by_periods = self.assignment[PRICE].conditioned and self.problem.survives_periods
        return self.dimensions // (1 + 3 * by_periods) + int(self.problem.traits.work / 2)


class TradeSimulation:
    """The rows that one trade adds to a simulation, and the figures that are made from them.

    Beside the figures, there are rows for weights, control variates, a check of the forward and
    the kinds of bias in `bounded`. `aligned` asks that trades on different dates share their
    leading normals.
    """

    def __init__(
        self,
        spec: SimulationSpec,
        reductions: Mapping[str, Reduction],
        sampler: Sampler,
        bounded: Collection[str],
        *,
        aligned: bool,
    ) -> None:
        problem, budget = spec.problem, replace(sampler.budget, shrinkage=spec.shrinkage)
        self._offsets: dict[str, float] = {}
        if "parity" in reductions and (parity := put_of(problem)):
            offsets = differentiate(parity[1], problem.values, list(spec.assignment))
            problem, self._offsets = parity[0], {k: float(x[0]) for k, x in offsets.items()}
        assignment = with_defaults(spec.assignment, problem, budget)
        self.problem, self.assignment = problem, assignment
        drawn = problem if spec.source is None else problem.under(spec.source)
        reweighting = None if spec.source is None else Reweighting(drawn, problem)
        self._reweights = reweighting is not None
        self._groups: list[PassGroup] = []
        self._control_values: dict[str, float] = {}
        self._forward: tuple[float, float] | None = None
        bounds_policy = problem.has_policy and POLICY in bounded
        self._policy_error = PolicyError(problem, assignment) if bounds_policy else None
        for conditioned in dict.fromkeys(e.conditioned for e in assignment.values()):
            members = {f: e for f, e in assignment.items() if e.conditioned == conditioned}
            planner = SamplingPlanner(drawn, budget, conditioned=conditioned)
            sampling = planner.sampling(reductions, sobol=sampler.sobol, aligned=aligned)
            if spec.loadings is not None and sampling.ordering.dimensions:
                sampling = replace(sampling, loadings=spec.loadings)
            group = PassGroup(sampling, reweighting)
            group.add(problem, members)
            if "control_variate" in reductions:
                self._add_control_variate(group, members)
            if problem.generator.may_drift and not self._groups:
                self._forward = self._add_drift_check(group)
            for comparison in comparisons(problem, members, bounded):
                group.compare(comparison)
            for comparison in self._policy_error.comparisons(members) if self._policy_error else ():
                group.compare(comparison)
            self._groups.append(group)
        self.rows = sum(group.size for group in self._groups)
        self.copies = max(group.sampling.copies for group in self._groups)

    def sums(self, normals: Normals, batches: int, first_path: int) -> list[Array]:
        """Return a block's weighted sums, as [row, batch] arrays with `rows` rows in all."""
        return [group.sums(normals, batches, first_path) for group in self._groups]

    def means(self, means: Array, shares: Array) -> TradeMeans:
        """Return the figures by batch from [row, batch] means, after weights and controls."""
        rows: dict[tuple[str, str], Array] = {}
        bounds: dict[str, dict[str, BiasBound]] = {figure.key: {} for figure in self.assignment}
        offsets: dict[str, Array | float] = dict(self._offsets)
        policy_gaps: dict[str, list[Array]] = {key: [] for key in bounds}
        effective = 1.0
        if self._reweights:
            first, second = means[1:3] @ shares
            effective = min(float(first * first / second), 1.0) if second > 0 else 0.0
        for group in self._groups:
            group_means, means = means[: group.size], means[group.size :]
            for comparison, key, excess in group.biases(group_means, shares):
                if comparison.kind == POLICY:
                    policy_gaps[key].append(excess)
                elif comparison.safety is None:
                    offsets[key] = offsets.get(key, 0.0) - excess
                else:
                    bounds[key][comparison.kind] = BiasBound.measured(excess, comparison.safety)
            if group.sampling.widened or group.sampling.defensive:
                group_means = weight_corrected(group_means, shares)
            rows |= {name: group_means[row] for name, row in group.rows.items()}
        figures = np.array(
            [self._controlled(key, rows, shares) + offsets.get(key, 0.0) for key in bounds]
        )
        if self._policy_error:
            for (key, gaps), value in zip(policy_gaps.items(), figures @ shares, strict=True):
                bounds[key][POLICY] = self._policy_error.bound(key, value, gaps, shares)
        uncrossed = [
            key for (key, role), row in rows.items() if role == CROSSINGS and not row.any()
        ]
        drift = None
        if self._forward is not None:
            worth, height = self._forward
            drift = (rows[PRICE.key, _CHECK + VALUE] - worth) / height
        return TradeMeans(figures, bounds, uncrossed, drift, effective)

    def _add_drift_check(self, group: PassGroup) -> tuple[float, float]:
        """Return today's value of the last price, and of its excess over the lowest possible."""
        forward = self.problem.with_instrument(Holding(expiry=self.problem.horizon, units=(1.0,)))
        group.add(forward, {PRICE: Pathwise()}, _CHECK)
        worth = by_formula(forward, [PRICE])[PRICE.key]
        discount = (
            forward.generator.context(forward.constants()).discount(forward.horizon).value.item()
        )
        return worth, worth - discount * forward.model.lowest_price()

    def _controlled(self, key: str, rows: dict[tuple[str, str], Array], shares: Array) -> Array:
        figure = rows[key, VALUE]
        if (key, CENTRING_SCORE) in rows:
            figure = (
                figure - mean_of_others(rows[PRICE.key, VALUE], shares) * rows[key, CENTRING_SCORE]
            )
        controls = [rows[key, SCORE]] if (key, SCORE) in rows else []
        if (key, _CONTROL + VALUE) in rows:
            controls.append(rows[key, _CONTROL + VALUE] - self._control_values[key])
        return regressed(figure, np.array(controls), shares) if controls else figure

    def _add_control_variate(self, group: PassGroup, assignment: Assignment) -> None:
        problem, spots = self.problem, self.problem.model.spot_prices()
        holding = Holding(
            expiry=problem.horizon, units=tuple((1 / np.abs(spots).clip(1e-8)).tolist())
        )
        offered = None
        if isinstance(problem.instrument, HasControlVariate):
            offered = problem.instrument.control_variate(spots)
        for instrument in filter(None, [offered, holding]):
            control = problem.with_instrument(instrument)
            controlled = {
                figure: estimator
                for figure in assignment
                if (estimator := _unbiased(control, figure, assignment[figure]))
            }
            try:
                self._control_values |= by_formula(control, list(controlled))
            except NoFormula:
                continue
            group.add(control, controlled, _CONTROL)
            return


def _unbiased(
    control: PricingProblem, figure: RequestedOutput, like: Estimator
) -> Estimator | None:
    """Return the estimator closest to `like` that is unbiased for the control, if any."""
    if like.conditioned:
        return like
    options: Sequence[Estimator] = [Pathwise(), Mixed()]
    if not like.bias:
        options = [LikelihoodRatio(baseline="none") if isinstance(like, LikelihoodRatio) else like]
    return next(
        (estimator for estimator in options if estimator.objection(control, figure) is None), None
    )


def simulated_outputs(trade: TradeSimulation, means: TradeMeans) -> Outputs:
    """Return a trade's batch means by key, each with its estimator, its biases and their bounds."""
    return {
        figure.key: BatchMeans(
            row,
            label(figure, estimator),
            (*estimator.bias, *trade.problem.path_bias),
            means.bounds[figure.key],
        )
        for row, (figure, estimator) in zip(means.figures, trade.assignment.items(), strict=True)
    }
