"""Running trades on shared random numbers until the paths or the tolerance say stop."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from greeksmith_engine.execution.blocks import FEW_SLOTS, Block
from greeksmith_engine.execution.run import Normals, Run
from greeksmith_engine.execution.runtime import Runtime
from greeksmith_engine.methods.monte_carlo.assignment import by_estimator
from greeksmith_engine.methods.monte_carlo.sampler import Sampler
from greeksmith_engine.methods.monte_carlo.trade import Leg, Means, Order
from greeksmith_engine.methods.spec import Method
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.statistics.batches import Batches
from greeksmith_engine.statistics.estimate import Estimate
from greeksmith_engine.variance_reduction.planner import Tuner
from greeksmith_engine.variance_reduction.spec import Importance, Reduction

_WORK_PER_PATH = 4  # what a path costs beside its random numbers
_FIRST_PSEUDO_LOOK = 4096  # the error of fewer paths is too uncertain to stop on
_FIRST_SOBOL_POINTS = 64


@dataclass(frozen=True)
class Reading:
    """The state of a simulation."""

    legs: list[Means]
    shares: Array


@dataclass(frozen=True)
class _Sums:
    legs: Sequence[Leg]

    def __call__(self, normals: Normals, block: Block) -> Array:
        return np.concatenate(
            [part for leg in self.legs for part in leg.sums(normals, block.batches)]
        )


class Simulation:
    def __init__(self, planned: Iterable[Order], method: Method, runtime: Runtime) -> None:
        self._sampler, self._runtime = Sampler.of(method), runtime
        named, self.estimates_bias = self._sampler.named_reductions, method.estimates_bias
        priced, kept = itertools.tee(planned)
        twins = 2 if named and "control_variate" in named else 1
        work = self._sampler.checked_total((twins * self._work(o) for o in priced), runtime.limits)
        orders = list(kept)
        runtime.limits.check_memory(
            sum(len(order.assignment) for order in orders) * (1 + self.estimates_bias),
            self._sampler.replicates or FEW_SLOTS,
            max(
                one.dimensions + one.valuation.model.spot_prices().size ** 2 // 3 for one in orders
            ),
        )
        self.reductions = dict(self._automatic(orders) if named is None else named)
        aligned = len({order.valuation.dynamics.grid.tobytes() for order in orders}) > 1
        self.legs = [Leg(one, self.reductions, self._sampler, aligned=aligned) for one in orders]
        copies = max(leg.copies for leg in self.legs)
        self._unit = self._sampler.cycle * copies
        self._most = self._sampler.most_samples(copies, work, runtime.limits)
        dimensions = max(order.dimensions for order in orders)
        self._layout = self._sampler.layout(dimensions, sum(leg.rows for leg in self.legs))
        self._batches = Batches(self._layout.rows, self._layout.slots)
        stream = self._sampler.stream(dimensions)
        self.run = Run(_Sums(self.legs), stream, self._layout, work * self._unit, runtime)

    def _work(self, order: Order) -> float:
        trips = sum(one.trips(figures) for one, figures in by_estimator(order.assignment).items())
        dynamics = order.valuation.dynamics
        both_grids = 1.5 if self.estimates_bias and dynamics.bias else 1.0
        mixing = 0 if order.loadings is None else dynamics.dimensions * len(order.loadings) / 4
        return (dynamics.work + _WORK_PER_PATH) * trips * both_grids + mixing

    def _automatic(self, orders: Sequence[Order]) -> dict[str, Reduction]:
        rare = any(
            Tuner(order.valuation, self._sampler.budget, conditioned=conditioned).is_rare()
            for order in orders
            for conditioned in {estimator.conditioned for estimator in order.assignment.values()}
        )
        return {"importance": Importance()} if rare else {}

    @property
    def paths(self) -> int:
        return self.run.samples * self._unit

    def complete(
        self,
        shortfall: Callable[[Reading], float],
        preview: Callable[[Reading], dict[str, Estimate]],
    ) -> Reading:
        """`shortfall` is the largest ratio of a half-width to what the tolerance allows."""
        stop = expected = self._most
        if self._sampler.method.tolerance is not None:
            first = (self._sampler.replicates or 0) * _FIRST_SOBOL_POINTS
            first = first or max(_FIRST_PSEUDO_LOOK // self._unit, 64)
            stop = min(self._layout.end_of_block(first), self._most)
        while True:
            for block, sums in self.run.extend(stop):
                self._batches.add(sums, block.samples * self._layout.cycle // block.batches)
                self._runtime.watcher(self.run.samples / expected, lambda: preview(self.reading()))
            reading = self.reading()
            if (ratio := shortfall(reading)) <= 1 or stop == self._most:
                return reading
            needed = self._sampler.needed(stop, ratio)
            stop = min(self._next_stop(stop, ratio), self._most)
            expected = max(stop, min(needed, self._most))

    def _next_stop(self, samples: int, ratio: float) -> int:
        if self._sampler.sobol:
            # The error falls no faster than N^-1.5; a power of two keeps the points balanced.
            return samples << int(np.clip(np.log2(ratio) / 1.5, 1, 4))
        return self._layout.end_of_block(int(samples * np.clip(1.05 * ratio**2, 1.1, 64)))

    def reading(self) -> Reading:
        means, shares = self._batches.means()
        parts = np.split(means, np.cumsum([leg.rows for leg in self.legs[:-1]], dtype=int))
        found = [leg.means(part, shares) for leg, part in zip(self.legs, parts, strict=True)]
        return Reading(found, shares)

    def resolved(self, **rest: object) -> Method:
        return self._sampler.resolved(self.paths, self.reductions, **rest)
