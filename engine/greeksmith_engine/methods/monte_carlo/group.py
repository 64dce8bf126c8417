"""The passes of one trade that share a way of drawing paths, and the rows that they fill."""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from greeksmith_engine.estimators.sweeps import VALUE, Draws, Pass
from greeksmith_engine.execution.run import Normals
from greeksmith_engine.methods.monte_carlo.assignment import Assignment, by_estimator
from greeksmith_engine.methods.monte_carlo.comparisons import Comparison, Variant
from greeksmith_engine.numerics.adjoint import fold
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.streams.sampling import Draw, Sampling
from greeksmith_engine.valuation.problem import PricingProblem
from greeksmith_engine.variance_reduction.reweighting import Reweighting


class PassGroup:
    """Row 0 holds the weights; with reweighting, the next two hold Σw and Σw². Then come the
    passes' rows, and for each comparison the count of its samples and a row per figure."""

    def __init__(self, sampling: Sampling, reweighting: Reweighting | None) -> None:
        self.sampling, self._reweighting = sampling, reweighting
        self._passes: list[Pass] = []
        self.rows: dict[tuple[str, str], int] = {}
        """By figure and role."""
        self.size = 1 if reweighting is None else 3
        self._comparisons: dict[Comparison, list[str]] = {}
        self._variants: dict[Variant, list[Pass]] = {}

    def add(self, problem: PricingProblem, assignment: Assignment, prefix: str = "") -> None:
        """Add the passes that give some figures, with `prefix` before the roles of their rows."""
        assert not self._comparisons
        for block_pass in _passes(problem, assignment):
            self._passes.append(block_pass)
            for key, role in block_pass.names:
                self.rows[key, prefix + role] = self.size
                self.size += 1

    def compare(self, comparison: Comparison) -> None:
        """Add the rows of a comparison, once all passes have been added."""
        for variant, _ in comparison.terms:
            if variant not in self._variants:
                self._variants[variant] = _passes(variant.problem, variant.assignment)
        self._comparisons[comparison] = [figure.key for figure in variant.assignment]
        self.size += 1 + len(variant.assignment)

    def sums(self, normals: Normals, batches: int, first_path: int) -> Array:
        """Return the [row, batch] sums of the block that starts at `first_path`."""
        main_draw = self.sampling.draw(normals(0), batches)
        columns = normals(0).shape[1]
        control = np.ones(columns) if main_draw.control is None else main_draw.control
        parts = [fold(control, batches)[None]]
        if self._reweighting is not None:
            main_draw, ratios = self._reweighting(main_draw)
            parts.append(fold(np.array([main_draw.weights, main_draw.weights * ratios]), batches))

        def draws(substream: int) -> Draw:
            if not substream:
                return main_draw
            other = self.sampling.draw(normals(substream), batches)
            return other if self._reweighting is None else self._reweighting(other)[0]

        sums = np.concatenate([*parts, *(block_pass(draws) for block_pass in self._passes)])
        if not self._comparisons:
            return sums
        excesses: dict[Variant, Array] = {}
        parts = [sums]
        for comparison, keys in self._comparisons.items():
            rows = np.zeros((1 + len(keys), batches))
            if comparison.takes(first_path):
                rows[0] = columns // batches
                for variant, weight in comparison.terms:
                    if variant not in excesses:
                        values = self._values(variant, keys, draws, first_path)
                        excesses[variant] = values - sums[[self.rows[k, VALUE] for k in keys]]
                    rows[1:] += weight * excesses[variant]
            parts.append(rows)
        return np.concatenate(parts)

    def _values(self, variant: Variant, keys: list[str], draws: Draws, first_path: int) -> Array:
        @functools.cache
        def on_its_steps(substream: int) -> Draw:
            draw, steps, spare = draws(substream), variant.steps, None
            if steps is None:
                return draw
            if steps.coarseness < 1:
                # Only the difference of two close values feels these, so any normals serve.
                spare = np.random.default_rng(first_path).standard_normal(draw.normals.shape)
            return replace(draw, normals=steps.normals(draw.normals, spare))

        rows: dict[tuple[str, str], Array] = {}
        for block_pass in self._variants[variant]:
            rows |= zip(block_pass.names, block_pass(on_its_steps), strict=True)
        return np.array([rows[key, VALUE] for key in keys])

    def biases(self, means: Array, shares: Array) -> Iterator[tuple[Comparison, str, Array]]:
        """Yield each comparison's estimate for each figure, by batch, from [row, batch] means."""
        row = self.size - sum(1 + len(keys) for keys in self._comparisons.values())
        for comparison, keys in self._comparisons.items():
            share = means[row] @ shares
            for key, excess in zip(keys, means[row + 1 :], strict=False):
                yield comparison, key, excess / share
            row += 1 + len(keys)


def _passes(problem: PricingProblem, assignment: Assignment) -> list[Pass]:
    return [
        block_pass
        for estimator, figures in by_estimator(assignment).items()
        for block_pass in estimator.passes(problem, figures)
    ]
