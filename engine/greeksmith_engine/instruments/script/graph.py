"""The operations that a script unrolls into, and what is known of each before any path is drawn.

A value is fixed, or lies on a lattice as counts and flags do, or is continuous in the prices. Only
a comparison of the last kind is a jump in the payoff.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from greeksmith_engine.instruments.script.syntax import Place
from greeksmith_engine.numerics.compiler import Array

LARGEST = 1e150
"""A result beyond it counts as not finite, so that no product of two can overflow."""
_FINEST_LATTICE = 1e-5  # as a share of the values' size
_FOLDS: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power,
    "exp": np.exp, "log": np.log, "sqrt": np.sqrt, "abs": np.abs,
    "min": np.minimum, "max": np.maximum, "sorted": lambda x: np.sort(x, axis=0),
    "least": lambda x: x.min(0), "greatest": lambda x: x.max(0), "sum": lambda x: x.sum(0),
    "select": np.where,
}  # fmt: skip
REDUCTIONS = ("least", "greatest", "sum")
KINKS = ("min", "max", "abs", "least", "greatest", "sorted")

Lattice: TypeAlias = tuple[float, float]
"""The values offset + step × k, for whole numbers k."""


@dataclass(eq=False, slots=True)
class Node:
    """One operation on all paths. Its value is [path], or [element, path] if it has a `size`."""

    name: str
    operands: tuple["Node", ...]
    place: Place
    size: int = 0
    detail: Any = None
    """An index; the times of a market quantity; or the `Test` of a comparison."""
    known: Array | None = None
    """Its value, if all paths share it. That of today's spot is known, and yet not constant."""
    lattice: Lattice | None = None
    is_truth: bool = False
    is_direct: bool = False
    """Whether a parameter moves it even if the prices on later dates are held."""
    date: float | None = None
    """If it reads nothing but one date's prices, that date."""
    number: int = -1
    """Its place in the order of evaluation."""

    @property
    def is_constant(self) -> bool:
        """Return whether no path and no Greek changes it."""
        return self.name == "constant"


class Test(NamedTuple):
    """Whether a difference is above 0; unless `is_strict`, or at it."""

    is_strict: bool
    gap: tuple[float, float] | None = None
    """On a lattice: the highest value that fails, and the lowest that passes."""


class Graph:
    """Builds nodes in the order of evaluation, and works out at once what is fixed."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.place = Place(0, 1)
        self.settled: list[bytes] = []
        """The outcome of each comparison that today's spot decides."""
        self.false, self.true = self.constant(0.0), self.constant(1.0)

    def constant(self, value: float | Sequence[float] | Array) -> Node:
        """Return the node of a number, or of a vector."""
        known = np.array(value, float)
        known = known.reshape(-1, 1) if known.ndim else known[None]
        return self._fixed(known)

    def _fixed(self, known: Array) -> Node:
        first, *rest = values = known.ravel().tolist()
        lattice = _lattice(first, [value - first for value in rest])
        size, is_truth = len(known) * (known.ndim > 1), {0.0, 1.0}.issuperset(values)
        return Node("constant", (), self.place, size, None, known, lattice, is_truth)

    def source(
        self, name: str, size: int, times: tuple[float, ...], known: Array | None = None
    ) -> Node:
        """Return the node of what the market gives: `spots`, `lowest`, `highest` or `interest`."""
        is_later_price = name == "spots" and known is None
        node = Node(name, (), self.place, size, times, known, is_direct=not is_later_price)
        node.date = times[0] if is_later_price else None
        return self._added(node)

    def apply(self, name: str, *operands: Node, detail: Any = None) -> Node:
        """Return the node of an operation, which is a constant if its operands all are."""
        sizes = {operand.size for operand in operands} - {0}
        if len(sizes) > 1:
            raise self.place.refusal(
                f"vectors of {min(sizes)} and {max(sizes)} elements do not match"
            )
        size = 0 if name in (*REDUCTIONS, "index") else max(sizes, default=0)
        node = Node(name, operands, self.place, size, detail)
        if all(operand.known is not None for operand in operands):
            fold: Callable[..., Any] = _FOLDS.get(name) or operator.itemgetter(detail)
            known = np.asarray(fold(*(operand.known for operand in operands)), float)
            node.known = known if (np.abs(known) < LARGEST).all() else None
            if node.known is not None and all(operand.is_constant for operand in operands):
                return self._fixed(known)
        varying = [operand for operand in operands if not operand.is_constant]
        node.is_direct = any(operand.is_direct for operand in varying)
        node.date = varying[0].date if len({operand.date for operand in varying}) == 1 else None
        node.lattice = _lattice_of(name, operands)
        keeps_truth = name in ("*", "select", "index", *KINKS)
        node.is_truth = keeps_truth and all(operand.is_truth for operand in operands)
        return self._added(node)

    def above(self, a: Node, b: Node, *, is_strict: bool) -> Node:
        """Return the truth of a > b, or of a >= b."""
        difference, gap = self.apply("-", a, b), None
        if difference.known is not None:
            passes = difference.known > 0 if is_strict else difference.known >= 0
            self.settled += [] if difference.is_constant else [passes.tobytes()]
            return self._fixed(1.0 * passes)
        if difference.lattice is not None and (step := difference.lattice[1]):
            below = difference.lattice[0] % step - step
            if min(-below, below + step) < 1e-9 * step:
                below = 0.0 if is_strict else -step
            gap = below, below + step
        test = Test(is_strict, gap)
        node = Node("above", (difference,), self.place, difference.size, test, None, (0, 1), True)
        node.date = difference.date
        return self._added(node)

    def unequal(self, a: Node, b: Node) -> Node:
        """Return the truth of a != b."""
        node = self.apply("+", *(self.above(x, y, is_strict=True) for x, y in ((a, b), (b, a))))
        node.is_truth = True
        return node

    def truth(self, node: Node) -> Node:
        """Return whether a value is true, which it is unless it is 0."""
        return node if node.is_truth else self.unequal(node, self.false)

    def select(self, condition: Node, if_true: Node, if_false: Node) -> Node:
        """Return one value where a truth holds, and another elsewhere. All logic is made of it."""
        if condition.is_constant and not condition.size:
            return if_true if np.any(condition.known) else if_false
        if if_true is self.true and if_false is self.false:
            return condition
        if if_true is if_false and not condition.size:
            return if_true
        return self.apply("select", condition, if_true, if_false)

    def negation(self, node: Node) -> Node:
        """Return the truth of `not`."""
        return self.select(self.truth(node), self.false, self.true)

    def _added(self, node: Node) -> Node:
        node.number = len(self.nodes)
        self.nodes.append(node)
        return node


def _lattice(offset: float, steps: Iterable[float]) -> Lattice | None:
    """Return the coarsest lattice that has all of some steps; None if it would be too fine."""
    sizes = [abs(step) for step in steps if step]
    largest, common = max(sizes, default=0.0), 0.0
    for size in sizes:
        while size > 1e-10 * largest:
            common, size = size, abs(math.remainder(common, size))
    return None if 0 < common < _FINEST_LATTICE * largest else (offset, common)


def _lattice_of(name: str, operands: Sequence[Node]) -> Lattice | None:
    lattices = [operand.lattice for operand in operands if operand.lattice]
    if len(lattices) < len(operands):
        return None
    (a, a_step), (b, b_step) = lattices[max(len(lattices) - 2, 0)], lattices[-1]
    if name in ("+", "-"):
        return _lattice(a + b if name == "+" else a - b, [a_step, b_step])
    if name == "*":
        return _lattice(a * b, [a * b_step, b * a_step, a_step * b_step])
    if name == "/":
        return (a / b, abs(a_step / b)) if b and not b_step else None
    if name == "sum":
        return a * operands[0].size, a_step
    if name == "abs":
        return _lattice(a, [a_step, 2 * a])
    return _lattice(a, [a_step, b_step, a - b]) if name in ("select", "index", *KINKS) else None
