"""Whether the sums over a request's own times are near the integrals over the time of default."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from greeksmith_engine.market.dates import SAME_TIME
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.risk.exposure.cva import Cva
from greeksmith_engine.risk.exposure.default import Party
from greeksmith_engine.risk.exposure.default_times import Quadrature
from greeksmith_engine.risk.exposure.netting import NettingSet
from greeksmith_engine.schema.refusals import NotApplicable
from greeksmith_engine.schema.spec import Notice
from greeksmith_engine.valuation.problem import PricingProblem

_ALLOWED = 0.01
_NODES, _SPANS = 6, 24
_LOOKS = ((1024, 32), (8192, 4))  # paths, and one in how many of the regressions' pilot paths


def exposure_jumps(problems: Sequence[PricingProblem]) -> Array:
    """Return the times, in years, at which the contracts' exposure may jump or end."""
    return np.concatenate([[*p.timeline.paid, p.horizon, p.traits.life] for p in problems])


def coarse_times(cva: Cva, own: Party | None, seed: int) -> list[Notice]:
    """Return the warning `coarse_times` if CVA or DVA is over 1% from its integral.

    Both are taken on the same few pilot paths, and on more if the gap is near 1%.
    """
    times = cva.netting.times
    jumps = exposure_jumps([position.problem for position in cva.netting.positions])
    jumps = np.where(np.isfinite(jumps), jumps, times[-1])
    parties = [cva.party, *filter(None, [own])]
    rule = Quadrature.over(jumps, parties, _NODES, max(_SPANS, len(times)))
    both = np.union1d(times, rule.times[1:])
    both = both[np.diff(both, prepend=-1.0) > SAME_TIME]
    for paths, one_in in _LOOKS:
        try:
            netting = cva.netting.at(both)
        except NotApplicable:  # a contract that can be valued only at the request's times
            return []
        netting.prepare(seed, one_in)
        gaps = _gaps(cva, own, rule, netting, *netting.pilot(seed, paths))
        if not 0.4 * _ALLOWED < max(map(abs, gaps.values())) < 2.5 * _ALLOWED:
            break
    misses = [
        f"{name} is about {abs(gap):.1%} {'above' if gap > 0 else 'below'}"
        for name, gap in gaps.items()
        if abs(gap) > _ALLOWED
    ]
    message = (
        f"Summed over these times, {' and '.join(misses)} the integral over the time of default. "
        "Leave out times to get the integral, or give more, up to just before each payment."
    )
    return [Notice(code="coarse_times", message=message)] if misses else []


def _gaps(
    cva: Cva,
    own: Party | None,
    rule: Quadrature,
    netting: NettingSet,
    values: Array,
    discounts: Array,
) -> dict[str, float]:
    """Each sum's excess over its integral, as a share of that."""
    sides = {"CVA": (1, replace(cva, hazard=None))}
    if own is not None:
        sides["DVA"] = -1, replace(cva, party=own, wrong_way=0.0, hazard=None)
    gaps = {}
    for name, (sign, side) in sides.items():
        costs = []
        for defaults in (cva.defaults, rule):
            rows = netting.times.searchsorted(defaults.times - SAME_TIME)
            claims = discounts[rows] * np.maximum(sign * values[rows], 0.0)
            side.defaults = defaults
            if side.wrong_way:
                side.fit_hazard(values[rows], claims)
            costs.append(float(side.cost(values[rows], claims).mean()))
        gaps[name] = (costs[0] - costs[1]) / (costs[1] or costs[0] or 1.0)
    return gaps
