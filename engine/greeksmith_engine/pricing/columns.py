"""Many trades of one kind in a single pass, whose last axis runs over the trades."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from greeksmith_engine.instruments.american import American
from greeksmith_engine.instruments.base import Expiring, Instrument
from greeksmith_engine.instruments.european import European
from greeksmith_engine.instruments.protocols import TerminalPayoff
from greeksmith_engine.instruments.values import formula_value
from greeksmith_engine.methods.analytic import differentiate
from greeksmith_engine.methods.integral_equation import pricer as integral_equation
from greeksmith_engine.methods.integral_equation.schemes import bounded_figures
from greeksmith_engine.methods.spec import ANALYTIC, Method, Tolerance
from greeksmith_engine.methods.tolerance import DEFAULT_TOLERANCE
from greeksmith_engine.methods.vanilla import vanilla_columns
from greeksmith_engine.models.base import Model
from greeksmith_engine.models.parameters import NOW, STRIKE, Inputs
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.statistics.estimate import Estimate
from greeksmith_engine.valuation.greeks import RequestedOutput

COLUMNS = ("spot", "strike", "volatility", "rate", "dividend_yield", "expiry")
"""The numbers in which the trades may differ."""
_INSTANT = 2.0**-38  # an expiry that any other can be measured from without rounding


@dataclass(frozen=True)
class ColumnFigures:
    """The figures of many trades. A trade with a value that is not finite must be priced alone."""

    keys: list[str]
    values: Array
    """[figure, trade]"""
    bounds: Array | None = None
    """On their errors, if they come from the integral equation."""

    def estimates(self, trade: int) -> dict[str, Estimate]:
        """Return one trade's Estimates by key."""
        values = self.values[:, trade].tolist()
        if self.bounds is None:
            return dict(zip(self.keys, map(Estimate.exact, values), strict=True))
        return {
            key: Estimate(
                value=value,
                std_error=0.0,
                ci_low=value - bound,
                ci_high=value + bound,
                estimator=integral_equation.ESTIMATOR,
                bias=[integral_equation.BIAS],
                estimated_bias=0.0,
                bias_bound=bound,
            )
            for key, value, bound in zip(
                self.keys, values, self.bounds[:, trade].tolist(), strict=True
            )
        }

    def method(self, asked: Method) -> Method:
        """Return the method that repeats a trade's figures."""
        is_best = self.bounds is not None or asked.type == "best"
        return Method(type="best", tolerance=asked.tolerance) if is_best else ANALYTIC


def goes_by_column(instrument: Instrument, model: Model, method: Method) -> bool:
    """Return whether `by_column` values trades like this one as the method would."""
    if not model.is_flat_lognormal() or not isinstance(instrument, Expiring):
        return False
    if (instrument.fixed_strike() or 0.0) <= 0 or instrument.expiry < 1e-9:
        return False
    if isinstance(instrument, American):
        return method.type in ("auto", "best") and set(method.given) <= {"tolerance"}
    by_formula = method.type == "best" or (method.type in ("auto", "analytic") and not method.given)
    return by_formula and _is_terminal(type(instrument)) and vars(instrument)["payment"] is None


@functools.cache
def _is_terminal(kind: type) -> bool:
    return issubclass(kind, TerminalPayoff)


def by_column(
    instrument: Instrument,
    model: Model,
    figures: Sequence[RequestedOutput],
    columns: Mapping[str, Array],
    tolerance: Tolerance | None,
) -> ColumnFigures | None:
    """Return the figures of trades that are this one but for their `COLUMNS`, each [trade].

    It is None if some figure cannot be had so.
    """
    keys, count = [figure.key for figure in figures], len(columns["spot"])
    if isinstance(instrument, American):
        names = list(filter(None, map(integral_equation.name_of, figures)))
        if len(names) < len(figures):
            return None
        terms = np.array([np.full(count, instrument.sign), *(columns[name] for name in COLUMNS)])
        values, bounds = bounded_figures(terms.T, names, tolerance or DEFAULT_TOLERANCE)
        return ColumnFigures(keys, values.T + 0.0, bounds.T)
    with np.errstate(all="ignore"):
        terms_by_column = [columns[name] for name in COLUMNS]
        if (
            type(instrument) is European
            and (table := vanilla_columns(instrument.sign, terms_by_column, keys)) is not None
        ):
            return ColumnFigures(keys, table + 0.0)
    # They share one expiry, and each gets its own time to it by a shift of its valuation time.
    instrument = instrument.model_copy(update={"expiry": _INSTANT})
    inputs = {name: columns[name] for name in (*model.values(), STRIKE)}

    def formula(inputs: Inputs) -> Var:
        return formula_value(instrument, model.market(inputs), inputs[STRIKE])

    with np.errstate(all="ignore"):
        slopes = differentiate(
            formula, inputs | {NOW: _INSTANT - columns["expiry"]}, figures, count
        )
    return ColumnFigures(keys, np.array([slopes[key] for key in keys]) + 0.0)
