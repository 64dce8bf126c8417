"""One trade's share of a simulation: its passes over a block, and its figures from their sums."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from greeksmith_engine.estimators.base import Estimator
from greeksmith_engine.estimators.likelihood_ratio import (
    CENTRING_SCORE,
    SCORE,
    LikelihoodRatio,
    Mixed,
)
from greeksmith_engine.estimators.pathwise import Pathwise
from greeksmith_engine.estimators.sweeps import VALUE, Pass
from greeksmith_engine.execution.run import Normals
from greeksmith_engine.instruments.linear import Holding
from greeksmith_engine.instruments.protocols import HasControlVariate
from greeksmith_engine.methods.analytic import by_formula
from greeksmith_engine.methods.monte_carlo.assignment import (
    Assignment,
    by_estimator,
    label,
    with_defaults,
)
from greeksmith_engine.methods.monte_carlo.loop import weight_corrected
from greeksmith_engine.methods.monte_carlo.sampler import Sampler
from greeksmith_engine.methods.outputs import BatchMeans, Outputs
from greeksmith_engine.models.base import Model
from greeksmith_engine.models.protocols import TimeStepped
from greeksmith_engine.numerics.adjoint import fold
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.market import NoFormula
from greeksmith_engine.statistics.controls import mean_of_others, regressed
from greeksmith_engine.streams.sampling import Draw, Sampling
from greeksmith_engine.valuation.greeks import PRICE, RequestedOutput
from greeksmith_engine.valuation.problem import PricingProblem
from greeksmith_engine.variance_reduction.planner import SamplingPlanner
from greeksmith_engine.variance_reduction.reweighting import Reweighting
from greeksmith_engine.variance_reduction.spec import Reduction

_CONTROL, _COARSE, _CHECK = "control", "coarse", "check"


@dataclass(frozen=True)
class TradeMeans:
    """One trade's figures and diagnostics, by batch."""

    figures: Array
    """[figure, batch], after the controls."""
    coarse_excess: Array | None
    """How much higher each figure is on a grid half as fine."""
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

    @property
    def dimensions(self) -> int:
        """Return the number of normals that one path takes from the stream."""
        assets = 1 if self.loadings is None else len(self.loadings)
        return self.problem.generator.dimensions * assets


class _Group:
    """The passes that share one way of drawing."""

    def __init__(self, sampling: Sampling, reweighting: Reweighting | None) -> None:
        self.sampling, self._reweighting = sampling, reweighting
        self.passes: list[Pass] = []
        self.rows: dict[tuple[str, str], int] = {}
        # Row 0 holds `Draw.control`; with reweighting, the next two hold Σw and Σw².
        self.size = 1 if reweighting is None else 3

    def add(self, problem: PricingProblem, assignment: Assignment, prefix: str = "") -> None:
        for estimator, figures in by_estimator(assignment).items():
            for block_pass in estimator.passes(problem, figures):
                self.passes.append(block_pass)
                for key, role in block_pass.names:
                    self.rows[key, prefix + role] = self.size
                    self.size += 1

    def sums(self, normals: Normals, batches: int) -> Iterator[Array]:
        main_draw = self.sampling.draw(normals(0), batches)
        control = np.ones(normals(0).shape[1]) if main_draw.control is None else main_draw.control
        yield fold(control, batches)[None]
        if self._reweighting is not None:
            main_draw, ratios = self._reweighting(main_draw)
            yield fold(np.array([main_draw.weights, main_draw.weights * ratios]), batches)

        def draws(substream: int) -> Draw:
            if not substream:
                return main_draw
            other = self.sampling.draw(normals(substream), batches)
            return other if self._reweighting is None else self._reweighting(other)[0]

        for block_pass in self.passes:
            yield block_pass(draws)


class TradeSimulation:
    """The rows that one trade adds to a simulation, and the figures that are made from them.

    Beside the figures, there are rows for weights, control variates, a coarser grid and a check of
    the forward. `aligned` asks that trades on different dates share their leading normals.
    """

    def __init__(
        self,
        spec: SimulationSpec,
        reductions: Mapping[str, Reduction],
        sampler: Sampler,
        *,
        aligned: bool,
    ) -> None:
        problem, budget = spec.problem, sampler.budget
        assignment = with_defaults(spec.assignment, problem, budget)
        self.problem, self.assignment = problem, assignment
        drawn = problem if spec.source is None else problem.under(spec.source)
        reweighting = None if spec.source is None else Reweighting(drawn, problem)
        self._reweights = reweighting is not None
        self._groups: list[_Group] = []
        self._control_values: dict[str, float] = {}
        coarse = None
        if sampler.method.estimates_bias and isinstance(problem.generator, TimeStepped):
            coarse = problem.generator.coarser()
        self.has_coarse = coarse is not None
        for conditioned in dict.fromkeys(
            estimator.conditioned for estimator in assignment.values()
        ):
            members = {
                figure: estimator
                for figure, estimator in assignment.items()
                if estimator.conditioned == conditioned
            }
            planner = SamplingPlanner(drawn, budget, conditioned=conditioned)
            sampling = planner.sampling(reductions, sobol=sampler.sobol, aligned=aligned)
            if spec.loadings is not None and sampling.ordering.dimensions:
                sampling = replace(sampling, loadings=spec.loadings)
            group = _Group(sampling, reweighting)
            group.add(problem, members)
            if "control_variate" in reductions:
                self._add_control_variate(group, members)
            if coarse is not None:
                group.add(problem.on(coarse), members, _COARSE)
            self._groups.append(group)
        drifts = problem.generator.may_drift
        self._forward = self._add_drift_check(self._groups[0]) if drifts else None
        self.rows = sum(group.size for group in self._groups)
        self.copies = max(group.sampling.copies for group in self._groups)

    def sums(self, normals: Normals, batches: int) -> list[Array]:
        """Return a block's weighted sums, as [row, batch] arrays with `rows` rows in all."""
        return [part for group in self._groups for part in group.sums(normals, batches)]

    def means(self, means: Array, shares: Array) -> TradeMeans:
        """Return the figures by batch from [row, batch] means, after weights and controls."""
        rows: dict[tuple[str, str], Array] = {}
        effective = 1.0
        if self._reweights:
            first, second = means[1:3] @ shares
            effective = min(float(first * first / second), 1.0) if second > 0 else 0.0
        for group in self._groups:
            group_means, means = means[: group.size], means[group.size :]
            if group.sampling.widened or group.sampling.defensive:
                group_means = weight_corrected(group_means, shares)
            rows |= {name: group_means[row] for name, row in group.rows.items()}
        figures = np.array(
            [self._controlled(figure.key, rows, shares) for figure in self.assignment]
        )
        excess = drift = None
        if self.has_coarse:
            excess = np.array(
                [rows[f.key, _COARSE + VALUE] - rows[f.key, VALUE] for f in self.assignment]
            )
        if self._forward is not None:
            worth, height = self._forward
            drift = (rows[PRICE.key, _CHECK + VALUE] - worth) / height
        return TradeMeans(figures, excess, drift, effective)

    def _add_drift_check(self, group: _Group) -> tuple[float, float]:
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

    def _add_control_variate(self, group: _Group, assignment: Assignment) -> None:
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
    """Return a trade's batch means by key, each with its estimator and its kinds of bias.

    An error of first order in the step doubles on a grid half as fine, so the coarse grid's excess
    estimates the step bias (Talay and Tubaro, 1990).
    """
    bias = trade.problem.generator.bias + ("regression",) * trade.problem.has_policy
    return {
        figure.key: BatchMeans(
            means.figures[row],
            label(figure, estimator),
            (*estimator.bias, *bias),
            None if means.coarse_excess is None else means.coarse_excess[row],
        )
        for row, (figure, estimator) in enumerate(trade.assignment.items())
    }
