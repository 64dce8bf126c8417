"""Derivatives of an integrand, batch by batch.

One sweep back gives every first derivative. A complex step through that sweep gives every second
derivative that shares the stepped direction.
"""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias

import numpy as np

from greeksmith_engine.models.parameters import STRIKE, Direction, Inputs, Values, as_inputs
from greeksmith_engine.numerics.adjoint import COMPLEX_STEP, Var, fold, sweep
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.schema.refusals import LimitExceeded
from greeksmith_engine.streams.sampling import Draw
from greeksmith_engine.valuation.dated_model import DatedModel
from greeksmith_engine.valuation.greeks import RequestedOutput, by_complex_step
from greeksmith_engine.valuation.problem import PricingProblem

Integrand: TypeAlias = Callable[[PricingProblem, Inputs, Var], Sequence[Var]]
"""From coefficients and normals to a value per path, then any controls that go with it."""
Draws: TypeAlias = Callable[[int], Draw]
"""A block's draw from stream 0, or the like from an independent stream."""

VALUE = "value"
_LARGEST_JACOBIAN = 8_000_000
_MOST_MERGED = 12  # more lower-order figures than this cost less in a real sweep of their own


class Pass(Protocol):
    """One evaluation of a block of paths, which gives several rows."""

    names: list[tuple[str, str]]
    """The figure and the role of each row that it returns."""

    def __call__(self, draws: Draws) -> Array:
        """Return the block's weighted sums as [row, batch]."""


class CoefficientJacobian:
    """The derivatives of a path generator's coefficients along some parameter directions."""

    def __init__(
        self, problem: DatedModel, values: Values, directions: Sequence[Direction]
    ) -> None:
        self._directions = directions
        inputs = as_inputs(values)
        unbumped = values is problem.values
        self.coefficients = problem.constants() if unbumped else problem.coefficients(inputs)
        # A passthrough field, such as a surface, needs no matrix.
        self._passthrough = {
            name: [row for row, direction in enumerate(directions) if direction.field == name]
            for name in (STRIKE, *problem.generator.passthrough_fields)
        }
        self._selections = {
            name: self._select(name, values[name].shape) for name in self._passthrough
        }
        rows = [
            row
            for row, direction in enumerate(directions)
            if direction.field not in self._passthrough
        ]
        self.matrices: dict[str, Array] = {}
        if not rows:
            return
        largest = max(
            v.value.size for n, v in self.coefficients.items() if n not in self._passthrough
        )
        if len(directions) * largest > _LARGEST_JACOBIAN:
            raise LimitExceeded(
                f"{len(directions):,} sensitivities of {largest:,} coefficients pass the limit of "
                f"{_LARGEST_JACOBIAN:,} on their product; ask for fewer Greeks at a time."
            )
        for field in {directions[row].field for row in rows}:
            stepped = np.repeat(inputs[field].value.astype(complex), len(rows), axis=-1)
            for column, row in enumerate(rows):
                if directions[row].field == field:
                    stepped[..., column] += (
                        1j * COMPLEX_STEP * directions[row].unit(stepped.shape[:-1])
                    )
            inputs[field] = Var(stepped)
        for name, coefficient in problem.coefficients(inputs).items():
            if coefficient.value.imag.any():
                matrix = self.matrices[name] = np.zeros(
                    (len(directions), coefficient.value[..., 0].size)
                )
                matrix[rows] = coefficient.value.imag.reshape(-1, len(rows)).T / COMPLEX_STEP

    def _select(self, name: str, shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
        """Return the rows that bump one element of a field, those elements, and the other rows."""
        indices = {row: self._directions[row].index for row in self._passthrough[name]}
        single = {
            row: np.ravel_multi_index(index, shape) for row, index in indices.items() if index
        }
        parallel = [row for row in indices if row not in single]
        return np.array([*single], int), np.array([*single.values()], int), np.array(parallel, int)

    def moves(self, name: str) -> bool:
        """Return whether any of the directions changes the named coefficient."""
        return name in self.matrices or bool(self._passthrough.get(name))

    def stepped(self, row: int) -> dict[str, Array]:
        """Return the coefficients after a complex step along the direction in `row`."""
        values = {name: value.value for name, value in self.coefficients.items()}
        for name, value in values.items():
            if row in self._passthrough.get(name, ()):
                slope = self._directions[row].unit(value.shape[:-1])
            elif name in self.matrices and self.matrices[name][row].any():
                slope = self.matrices[name][row]
            else:
                continue
            values[name] = value + 1j * COMPLEX_STEP * slope.reshape(value.shape)
        return values

    def project(self, adjoints: dict[str, Array], batches: int) -> Array:
        """Return [direction, batch] derivatives from the coefficients' adjoints (chain rule)."""
        kind = np.result_type(float, *adjoints.values(), *self.matrices.values())
        total = np.zeros((len(self._directions), batches), kind)
        for name, adjoint in adjoints.items():
            if name in self.matrices:
                total += self.matrices[name] @ adjoint.reshape(-1, batches)
            else:
                rows, elements, parallel = self._selections[name]
                flat = adjoint.reshape(-1, batches)
                total[rows] += flat[elements]
                total[parallel] += flat.sum(0)
        return total


class Sweep:
    """A pass for the figures of order 0 and 1, and those of order 2 that start with `stepped`."""

    def __init__(
        self,
        problem: PricingProblem,
        integrand: Integrand,
        figures: Sequence[RequestedOutput],
        roles: Sequence[str] = (VALUE,),
        stepped: Direction | None = None,
    ) -> None:
        self._problem, self._integrand = problem, integrand
        self.names = [(figure.key, role) for role in roles for figure in figures]
        self._outputs = len(roles)
        rows = {
            direction: row
            for row, direction in enumerate(dict.fromkeys(f.by[-1] for f in figures if f.by))
        }
        self._slopes = CoefficientJacobian(problem, problem.values, list(rows))
        # The table of one output holds its value, its first derivatives and its second.
        self._picks = [
            1 + rows[f.by[-1]] + (f.order - 1) * len(rows) if f.by else 0 for f in figures
        ]
        self._values = {name: value.value for name, value in self._slopes.coefficients.items()}
        if stepped is not None:
            self._values = CoefficientJacobian(problem, problem.values, [stepped]).stepped(0)
            if not problem.is_spot(stepped):  # coefficients are linear in the spot
                self._add_curvature(stepped, list(rows))

    def _add_curvature(self, stepped: Direction, directions: list[Direction]) -> None:
        """Carry the complex step into the coefficients' slopes, by a central difference of them."""
        values, field = self._problem.values, stepped.field
        size = 1e-5 * self._problem.scale(stepped)
        move = size * stepped.unit(values[field].shape)
        up, down = (
            CoefficientJacobian(
                self._problem, values | {field: values[field] + side * move}, directions
            ).matrices
            for side in (1, -1)
        )
        matrices = self._slopes.matrices
        for name in up.keys() & down.keys():
            curvature = (up[name] - down[name]) / (2 * size)
            matrices[name] = matrices.get(name, 0.0) + 1j * COMPLEX_STEP * curvature

    def __call__(self, draws: Draws) -> Array:
        draw = draws(0)
        inputs = {
            name: Var(value, tracked=self._slopes.moves(name))
            for name, value in self._values.items()
        }
        outputs = self._integrand(self._problem, inputs, Var(draw.normals))[: self._outputs]
        tables = []
        for output in outputs:
            adjoints = sweep(output, draw.weights, draw.batches)
            reached = {name: adjoints[value] for name, value in inputs.items() if value in adjoints}
            slopes = self._slopes.project(reached, draw.batches)
            value = fold(output.real * draw.weights, draw.batches)[None]
            tables.append(
                np.concatenate([value, slopes.real, slopes.imag / COMPLEX_STEP])[self._picks]
            )
        return np.concatenate(tables)


def sweeps(
    problem: PricingProblem,
    integrand: Integrand,
    figures: Sequence[RequestedOutput],
    roles: Sequence[str] = (VALUE,),
) -> list[Pass]:
    """Return the fewest sweeps that give the figures; `roles` names the integrand's outputs."""
    groups = by_complex_step(figures, _MOST_MERGED)
    return [Sweep(problem, integrand, group, roles, stepped) for stepped, group in groups.items()]
