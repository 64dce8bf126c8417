"""Integrating a payoff of one lognormal price against its density.

The nodes stay fixed while the density is differentiated, so a jump in the payoff does no harm. They
move with the strike, which keeps its kink or jump between the same two nodes.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from greeksmith_engine.instruments.protocols import TerminalPayoff
from greeksmith_engine.methods.analytic import differentiate
from greeksmith_engine.models.parameters import STRIKE, Inputs, as_inputs
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import density, log
from greeksmith_engine.numerics.panels import panels
from greeksmith_engine.paths.market import NoFormula
from greeksmith_engine.paths.observations import Paths
from greeksmith_engine.paths.smoothing import Smoothing
from greeksmith_engine.valuation.greeks import RequestedOutput
from greeksmith_engine.valuation.problem import PricingProblem

_TOLERANCE = 1e-13
_MOST_SPLITS = 12


def by_quadrature(
    problem: PricingProblem, figures: Sequence[RequestedOutput], hermite_nodes: int | None
) -> dict[str, float]:
    """Return the figures by key, as integrals over one standard normal.

    The rule is Gauss-Hermite with `hermite_nodes`, or else adaptive Gauss-Legendre. Raises
    `NoFormula` unless the payoff is of one lognormal price.
    """
    if not isinstance(problem.instrument, TerminalPayoff):
        raise NoFormula
    breakpoints = problem.instrument.breakpoints()
    base = as_inputs(problem.values)
    market = problem.model.market(base).lognormal()
    level, slope = (float(part.value[0]) for part in market.terminal(problem.horizon))
    breaks = np.log(breakpoints[breakpoints > 0] / level) / slope

    def integrand(inputs: Inputs, nodes: Array) -> Var:
        market, strike = problem.model.market(inputs).lognormal(), inputs[STRIKE]
        stretch = strike / strike.frozen() if len(breaks) and strike.real.all() else lift(1.0)
        prices = stretch * (level * np.exp(slope * nodes))
        bumped_level, bumped_slope = market.terminal(problem.horizon)
        normal = (log(stretch * level / bumped_level) + slope * nodes) / bumped_slope
        known = market.forward_paths(problem.timeline, market.knots)
        paths = Paths(known.context, prices=lambda: prices[None, None], variances=known.variances)
        payoff = problem.instrument.payoff(paths, strike, Smoothing())
        return payoff * density(normal) * (slope / bumped_slope)

    if hermite_nodes is None:
        nodes, weights = _adapt(lambda y: integrand(base, y).value * (1 + y**4), breaks, slope)
    else:
        nodes, weights = special.roots_hermitenorm(hermite_nodes)
        nodes, weights = nodes[np.abs(nodes) < 35], weights[np.abs(nodes) < 35]
        weights = weights * np.exp(0.5 * nodes**2)

    node_terms = differentiate(
        lambda inputs: integrand(inputs, nodes) * weights,
        {name: np.repeat(value.value, len(nodes), axis=-1) for name, value in base.items()},
        figures,
        trades=len(nodes),
    )
    return {key: float(terms.sum()) for key, terms in node_terms.items()}


def _adapt(function: Callable[[Array], Array], breaks: Array, slope: float) -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and weights, on panels cut at `breaks` and halved to converge."""
    breaks = breaks[np.abs(breaks) < 38]
    ends = (min(breaks.min(initial=0.0), 0.0) - 9, max(breaks.max(initial=0.0), slope) + 9)
    cuts = np.unique(np.concatenate([np.linspace(*ends, 9), breaks]))
    for _ in range(_MOST_SPLITS):
        halved = np.sort(np.concatenate([cuts, (cuts[1:] + cuts[:-1]) / 2]))
        whole, halves = (_panel_sums(function, bounds) for bounds in (cuts, halved))
        unconverged = np.abs(halves[::2] + halves[1::2] - whole) > _TOLERANCE * np.abs(halves).sum()
        if not unconverged.any():
            break
        cuts = np.sort(np.concatenate([cuts, halved[1::2][unconverged]]))
    return panels(halved)


def _panel_sums(function: Callable[[Array], Array], cuts: Array) -> Array:
    nodes, weights = panels(cuts)
    return np.asarray((function(nodes) * weights).reshape(len(cuts) - 1, -1).sum(1))
