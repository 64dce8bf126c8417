"""Figures that need no paths: formulas, and trades that nothing random touches."""

from collections.abc import Callable, Sequence

import numpy as np

from greeksmith_engine.instruments.values import formula_value
from greeksmith_engine.models.parameters import NOW, STRIKE, Inputs, Values
from greeksmith_engine.numerics.adjoint import COMPLEX_STEP, Var, sweep
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.market import NoFormula
from greeksmith_engine.paths.smoothing import DeterministicLimit
from greeksmith_engine.paths.timeline import Smoothness
from greeksmith_engine.valuation.greeks import RequestedOutput, by_complex_step
from greeksmith_engine.valuation.problem import PricingProblem


def differentiate(
    function: Callable[[Inputs], Var],
    values: Values,
    figures: Sequence[RequestedOutput],
    trades: int = 0,
) -> dict[str, Array]:
    """The figures of a function of the parameters, by sweeps and complex steps.

    With `trades`, every value has a last axis of that length, and so has every figure.
    """
    columns = values if trades else {name: value[..., None] for name, value in values.items()}
    found = {}
    for stepped, group in by_complex_step(figures).items():
        tracked = {figure.by[-1].field for figure in group if figure.by}
        inputs = {name: Var(value, tracked=name in tracked) for name, value in columns.items()}
        if stepped is not None:
            moved = inputs[stepped.field]
            moved.value = (
                moved.value + 1j * COMPLEX_STEP * stepped.unit(moved.shape[:-1])[..., None]
            )
        output = function(inputs)
        adjoints = sweep(output, np.ones(trades or 1), trades or 1)
        for figure in group:
            slope = output.value
            if figure.by:
                adjoint = adjoints.get(inputs[figure.by[-1].field])
                slope = np.zeros(trades or 1) if adjoint is None else figure.by[-1].along(adjoint)
            found[figure.key] = slope.imag / COMPLEX_STEP if figure.order == 2 else slope.real
    return found


def by_formula(problem: PricingProblem, figures: Sequence[RequestedOutput]) -> dict[str, float]:
    """Raises `NoFormula` if the instrument or the model has none."""

    def formula(inputs: Inputs) -> Var:
        return formula_value(problem.instrument, problem.model.market(inputs), inputs[STRIKE])

    return _floats(differentiate(formula, problem.values, figures))


def deterministic_figures(
    problem: PricingProblem, figures: Sequence[RequestedOutput]
) -> dict[str, float]:
    """The figures of a trade with one possible path. Those that do not exist are left out."""
    smoothing = DeterministicLimit()

    def payoff(inputs: Inputs) -> Var:
        model = problem.model
        paths = model.market(inputs).forward_paths(problem.timeline, model.curve_knots())
        return problem.instrument.payoff(paths, inputs[STRIKE], smoothing)

    found = _floats(differentiate(payoff, problem.values, figures))
    if smoothing.smoothness == Smoothness.SMOOTH:
        return found
    # On an edge, the value grows like the root of whatever brings the randomness back.
    sure = {
        STRIKE,
        *(field for name, field in problem.model.named_greeks.items() if name != "vega"),
    }
    moving = {STRIKE, NOW, *filter(None, [problem.model.named_greeks.get("delta")])}
    kept = {}
    for figure in figures:
        fields = {direction.field for direction in figure.by}
        untouched = problem.horizon == 0 and not fields <= moving
        if untouched or (fields <= sure and figure.order <= smoothing.smoothness):
            kept[figure.key] = found[figure.key]
        elif figure.family == "vega" and smoothing.smoothness == Smoothness.KINKED:
            kept |= _just_above_zero(problem, figure)
    return kept


def _just_above_zero(problem: PricingProblem, figure: RequestedOutput) -> dict[str, float]:
    moved = problem.bumped({figure.by[0]: 1e-7})
    try:
        return {} if moved is None else by_formula(moved, [figure])
    except NoFormula:
        return {}


def _floats(found: dict[str, Array]) -> dict[str, float]:
    return {key: float(value[0]) for key, value in found.items()}
