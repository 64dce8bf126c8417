"""Figures that need no paths: formulas, and trades that nothing random touches."""

import functools
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from greeksmith_engine.instruments.protocols import OptionalFormula
from greeksmith_engine.instruments.values import formula_value
from greeksmith_engine.models.parameters import NOW, STRIKE, Inputs, Values, as_inputs, moves
from greeksmith_engine.numerics.adjoint import COMPLEX_STEP, Var, sweep
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.market import Market, NoFormula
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
    """Return the value and derivatives of a function of the parameters, by key.

    Each has shape [1]. With `trades`, every value has a last axis of that length, and so has every
    figure. First derivatives come from an adjoint sweep, and second derivatives from a complex step
    through it (Squire and Trapp, 1998).
    """
    columns = values if trades else {name: value[..., None] for name, value in values.items()}
    results = {}
    for stepped, group in by_complex_step(figures).items():
        tracked = {figure.by[-1].field for figure in group if figure.by}
        inputs = {name: Var(value, tracked=name in tracked) for name, value in columns.items()}
        if stepped is not None:
            bumped = inputs[stepped.field]
            bumped.value = (
                bumped.value + 1j * COMPLEX_STEP * stepped.unit(bumped.shape[:-1])[..., None]
            )
        output = function(inputs)
        adjoints = sweep(output, np.ones(trades or 1), trades or 1)
        for figure in group:
            slope = output.value
            if figure.by:
                adjoint = adjoints.get(inputs[figure.by[-1].field])
                slope = np.zeros(trades or 1) if adjoint is None else figure.by[-1].along(adjoint)
            results[figure.key] = slope.imag / COMPLEX_STEP if figure.order == 2 else slope.real
    return results


def by_formula(problem: PricingProblem, figures: Sequence[RequestedOutput]) -> dict[str, float]:
    """Return the figures in closed form, by key; raise `NoFormula` if there is none.

    A Greek that does not exist at these parameters is left out.
    """
    model, values = problem.model, problem.values
    sizes = values.get("dividends")
    if sizes is not None and not sizes.all() and not any(moves(f.by, "dividends") for f in figures):
        model = model.with_values({"dividends": sizes}).without_zero_dividends()
        values = values | {"dividends": sizes[sizes > 0]}
    instrument, market = problem.instrument, model.market
    value: Callable[[Market, Var], Var] = functools.partial(formula_value, instrument)
    if issubclass(type(instrument), OptionalFormula):
        optional, today = cast(OptionalFormula, instrument), as_inputs(values)
        lacking = optional.lacking_greeks(market(today), today[STRIKE])
        value, figures = optional.optional_formula, [f for f in figures if f.family not in lacking]

    def formula(inputs: Inputs) -> Var:
        return value(market(inputs), inputs[STRIKE])

    return _floats(differentiate(formula, values, figures))


def deterministic_figures(
    problem: PricingProblem, figures: Sequence[RequestedOutput]
) -> dict[str, float]:
    """Return the figures of a trade with one possible path, less those that do not exist."""
    smoothing = DeterministicLimit()

    def payoff(inputs: Inputs) -> Var:
        model = problem.model
        paths = model.market(inputs).forward_paths(problem.timeline, model.curve_knots())
        return problem.instrument.payoff(paths, inputs[STRIKE], smoothing)

    computed = _floats(differentiate(payoff, problem.values, figures))
    if smoothing.smoothness == Smoothness.SMOOTH:
        return computed
    # At a kink or jump, the value grows like the root of whatever brings the randomness back.
    drift_fields = {
        STRIKE,
        *(field for name, field in problem.model.named_greeks.items() if name != "vega"),
    }
    payoff_fields = {STRIKE, NOW, *filter(None, [problem.model.named_greeks.get("delta")])}
    kept = {}
    for figure in figures:
        fields = {direction.field for direction in figure.by}
        untouched = problem.horizon == 0 and not fields <= payoff_fields
        if untouched or (fields <= drift_fields and figure.order <= smoothing.smoothness):
            kept[figure.key] = computed[figure.key]
        elif figure.family == "vega" and smoothing.smoothness == Smoothness.KINKED:
            kept |= _just_above_zero(problem, figure)
    return kept


def _just_above_zero(problem: PricingProblem, figure: RequestedOutput) -> dict[str, float]:
    """Return a vega as the limit from above, where a formula gives it."""
    bumped = problem.bumped({figure.by[0]: 1e-7})
    try:
        return {} if bumped is None else by_formula(bumped, [figure])
    except NoFormula:
        return {}


def _floats(figures: dict[str, Array]) -> dict[str, float]:
    return {key: float(value[0]) for key, value in figures.items()}
