"""Jumps that no comparison shows, as in abs(x) / x or in a very steep ramp.

Values are followed along smooth loops of paths. At a kink, a second difference shrinks with its
step. At a jump it does not.
"""

from collections.abc import Iterator

import numpy as np

from greeksmith_engine.instruments.script.evaluation import Evaluation
from greeksmith_engine.instruments.script.graph import Node
from greeksmith_engine.instruments.script.program import Program
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.observations import Paths

_POINTS, _STRIDE = 128, 8
_REACH = 1.5  # of the pilot's own spread, so that a few loops meet far levels too
_STEEP = 0.45  # the two second differences' ratio is 1 / _STRIDE at a kink, and 1 at a jump
_MOST_LOOKS = 4


def has_hidden_jump(program: Program, pilot: Paths) -> bool:
    """Return whether a value steps within about 1% of a standard deviation, with no comparison."""
    if not (suspects := _suspects(program)):
        return False
    count = max(pilot.prices(pilot.context.grid[:1]).shape[-1] // _POINTS, 1)
    angles = np.linspace(0, 2 * np.pi, _POINTS)
    values = Evaluation(program, _loops(pilot, np.arange(count), angles))
    for _, (node, loop, point) in zip(range(_MOST_LOOKS), _steps(values, suspects), strict=False):
        near = angles[point] + angles[1] * np.linspace(-3, 3, _POINTS)
        if any(_steps(Evaluation(program, _loops(pilot, np.array([loop]), near)), [node])):
            return True
    return False


def _suspects(program: Program) -> list[Node]:
    """Return the last values that rest on no comparison, of those that could hide a jump."""
    bends: dict[Node, int] = {}  # the kinks that each rests on, as bits
    suspects: list[Node] = []
    for node in program.nodes:
        if node.name == "above" or not all(x.is_constant or x in bends for x in node.operands):
            suspects += node.operands
            continue
        divides = node.name == "/" and node.operands[1].known is None
        is_steep = divides or node.name in ("**", "exp")
        own = 3 if is_steep else node.name in ("min", "max", "abs")
        suspects += [node] * is_steep
        bends[node] = own << 2 * len(bends)
        for operand in node.operands:
            bends[node] |= bends.get(operand, 0)
    suspects += [outcome.amount for outcome in program.outcomes]
    return [node for node in dict.fromkeys(suspects) if bends.get(node, 0).bit_count() > 1]


def _loops(pilot: Paths, loops: Array, angles: Array) -> Paths:
    """Return paths that turn, by `angles`, from one pilot path to another; loop by loop."""

    def turned(rows: Array) -> Array:
        mean = rows.mean(-1, keepdims=True)
        first, second = ((rows - mean)[..., 2 * loops + n, None] for n in (0, 1))
        mixed = first * np.cos(angles) + second * np.sin(angles)
        return np.asarray(mean + _REACH * mixed.reshape(*rows.shape[:-1], -1))

    assert pilot.spare_normals is not None
    floor = pilot.context.floor.real
    prices = floor + np.exp(turned(np.log(pilot.prices(pilot.context.grid).real - floor)))
    return Paths(
        pilot.context,
        prices=lambda: Var(prices),
        variances=pilot.variances,
        spare_normals=Var(turned(pilot.spare_normals.real)),
    )


def _steps(values: Evaluation, nodes: list[Node]) -> Iterator[tuple[Node, int, int]]:
    """Yield each node that seems to jump, with the loop and the point at which it does."""
    for node in nodes:
        rows = values[node].real
        if node in values.faults or rows.shape[-1] < _POINTS:
            continue
        rows = rows.reshape(-1, rows.shape[-1] // _POINTS, _POINTS)
        fine, coarse = (
            np.abs(rows[..., 2 * n :] - 2 * rows[..., n:-n] + rows[..., : -2 * n]).max(0)
            for n in (1, _STRIDE)
        )
        if fine.max() > _STEEP * coarse.max() + 1e-9 * np.abs(rows).max():
            loop, point = np.unravel_index(fine.argmax(), fine.shape)
            yield node, int(loop), int(point) + 1
