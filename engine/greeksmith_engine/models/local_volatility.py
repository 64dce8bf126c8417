"""A volatility that depends on time and on the price."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from greeksmith_engine.market.curves import MOST_KNOTS
from greeksmith_engine.market.dates import Time, increases
from greeksmith_engine.market.schedules import rows_of
from greeksmith_engine.models.base import PathGenerator, Stepping
from greeksmith_engine.models.conditional_law import LognormalGenerator
from greeksmith_engine.models.diffusion import Diffusion, LocalFactor
from greeksmith_engine.models.equity import Equity, equity_diffusion
from greeksmith_engine.models.local_averaging import Averaging
from greeksmith_engine.models.local_steps import Resolution
from greeksmith_engine.models.local_walk import Grid, local_walk
from greeksmith_engine.models.parameters import NOW, STRIKE, Direction, Inputs
from greeksmith_engine.models.stepped import Stepped
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import (
    concatenate,
    differences,
    exp,
    log,
    maximum,
    sqrt,
)
from greeksmith_engine.paths.drops import TINY_PRICE
from greeksmith_engine.paths.ex_dividend import ex_dividend
from greeksmith_engine.paths.lognormal import Lognormal
from greeksmith_engine.paths.observations import Paths
from greeksmith_engine.paths.timeline import Timeline
from greeksmith_engine.schema.levels import NonNegativeAssetPrice, comparable
from greeksmith_engine.schema.numbers import Volatility
from greeksmith_engine.schema.spec import Spec, reject
from greeksmith_engine.streams.ordering import Driver

_AVERAGED_STEPS = (256, 512, 1024, 2000)


class Surface(Spec):
    """Volatilities on a grid: bilinear in time and price, and flat outside."""

    times: tuple[Time, ...] = Field(min_length=1, max_length=MOST_KNOTS)
    """Increasing, in years or as dates."""
    spots: tuple[NonNegativeAssetPrice, ...] = Field(min_length=1, max_length=MOST_KNOTS)
    """Increasing prices."""
    values: tuple[tuple[Volatility, ...], ...]
    """Volatilities per year, a row for each time and a column for each price."""

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        if not increases(self.times):
            reject("times", "must increase")
        if comparable(*self.spots) and any(b <= a for a, b in pairwise(self.spots)):
            reject("spots", "must increase")
        if len(self.values) != len(self.times) or set(map(len, self.values)) != {len(self.spots)}:
            reject(
                "values", f"must have {len(self.times)} rows, one per time, of {len(self.spots)}"
            )
        return self


class LocalVolatility(Equity):
    """dS/S = (r - q) dt + σ(t, S) dW."""

    examples: ClassVar = {
        "plain": {
            "spot": 100,
            "surface": {
                "times": [0.2, 0.9],
                "spots": [70, 100, 140],
                "values": [[0.35, 0.24, 0.2], [0.32, 0.25, 0.22]],
            },
            "rate": 0.03,
        }
    }
    synonyms: ClassVar = Equity.synonyms | {"volatility": "surface"}
    named_greeks: ClassVar = Equity.named_greeks | {"vega": "surface"}
    schemes = ("log_euler",)

    type: Literal["local_volatility"] = "local_volatility"
    surface: Surface
    """σ(t, S). Vega moves it in parallel."""

    def price_std_dev(self, time: float) -> Array:
        values = np.array(self.surface.values)
        at_spot = np.array([np.interp(self.spot, self.surface.spots, row) for row in values])
        typical = np.interp(np.linspace(0, time, 9), self.surface.times, at_spot).mean()
        return np.array([self.spot * max(typical, 0.05 * values.max()) * math.sqrt(time)])

    def scale(self, direction: Direction, values: dict[str, Array]) -> float:
        if direction.field == "surface":
            return float(values["surface"].mean()) or 0.01
        return super().scale(direction, values)

    def path_generator(self, timeline: Timeline, stepping: Stepping) -> PathGenerator:
        generator = _Generator(self, timeline, stepping)
        one_date = len(generator.grid) == 1 and not (timeline.continuous or generator.drops)
        if one_date and len(generator.ends) > 2 and np.min(self.surface.values) > 1e-4:
            return _OneDateGenerator(self, timeline, stepping)
        return generator

    def diffusion(self, inputs: Inputs) -> Diffusion:
        """Return its coefficients, for a grid."""
        times, diffusion = np.array(self.surface.times), equity_diffusion(self, inputs)
        local = LocalFactor(times, np.array(self.surface.spots), inputs["surface"].value)
        return replace(diffusion, local=local, knots=np.append(diffusion.knots, times))


class _Generator(Stepped):
    """Euler's steps in the log price, which keep the forward exact."""

    model: LocalVolatility
    passthrough_fields: tuple[str, ...] = ("surface",)
    reads_price = True

    def __init__(self, model: LocalVolatility, timeline: Timeline, stepping: Stepping) -> None:
        horizon = float(timeline.observed.max())
        needed = _needed_steps(model, horizon)
        self._resolution = _resolution(model.surface, model.spot, horizon)
        steps = self._resolution.default_steps(needed)
        self._averages = self._resolution.convergence(steps) < 1.5
        self._has_wild_slopes = self._resolution.has_wild_slopes(steps)
        # On a rough surface the steps are many already, and extrapolating would only add noise.
        self.extrapolates = steps.sum() < 2 * needed
        if self._averages:
            self.passthrough_fields, self.extrapolates = (), False
            needed, self._has_wild_slopes = _averaged_steps(model.surface, model.spot, horizon)
        super().__init__(model, timeline, stepping, needed)

    def _set_steps(self, ends: Array, counts: Array) -> None:
        """Spikes are averaged over a few steps' reach, so other steps measure that error too."""
        super()._set_steps(ends, counts)
        times, spots = np.array(self.model.surface.times), np.array(self.model.surface.spots)
        self._averaging = None
        if self._averages:
            steps = ends[-1] ** 2 / (np.diff(ends) ** 2).sum()
            self._averaging = Averaging.of(
                times, spots, self.model.spot, self._resolution.deviation, steps
            )
            times, spots = self._averaging.times, self._averaging.spots
        self._times, self._spots = times, Grid.of(spots)

    def make_drivers(self) -> list[Driver]:
        return [self.fine_driver(), *self.spare_drivers()]

    @property
    def work(self) -> float:
        return 2 * self.dimensions

    def mandatory_times(self) -> Array:
        return np.array(self.model.surface.times)

    def fewest_steps(self, cuts: Array) -> Array:
        """Return the fewest steps between each two cuts that resolve σ's change in time.

        Read at the middle of n steps, a change Δσ loses Δσ²/(12n²) of variance a year.
        """
        surface = self.model.surface
        at_spot = [np.interp(self.model.spot, surface.spots, row) for row in surface.values]
        levels = np.interp(cuts, surface.times, at_spot)
        total = max(np.trapezoid(levels**2, cuts), 1e-20)
        return np.asarray(
            np.ceil(1e-9 + 20 * np.abs(np.diff(levels)) * np.sqrt(np.diff(cuts) / total))
        )

    def default_steps(self, cuts: Array) -> Array:
        steps = np.diff(cuts) * self._resolution.steps_per_year((cuts[1:] + cuts[:-1]) / 2)
        return np.asarray(np.minimum(steps, _AVERAGED_STEPS[0] / 4) if self._averages else steps)

    def convergence(self) -> float:
        resolution = self._resolution
        return 1.5 if self._averages else resolution.convergence(resolution.steps_in(self.ends))

    def _time_cells(self) -> tuple[Array, Array, Array]:
        """Return, at each step's middle, the surface's row, the next row's weight and its slope."""
        times, middles = self._times, (self.ends[1:] + self.ends[:-1]) / 2
        place = np.interp(middles, times, np.arange(len(times)))
        rows, inside = place.astype(int), (middles > times[0]) & (middles < times[-1])
        return rows, place - rows, inside / np.append(np.diff(times), 1.0)[rows]

    def coefficients(self, inputs: Inputs) -> Inputs:
        shifts, (_, time_weight, slope) = self.shifts(inputs), self._time_cells()
        surface = inputs["surface"]
        totals = self.carry(inputs | {NOW: lift(0.0)}, self.ends)[:, 0]
        rates = differences(totals) / np.diff(self.ends)[:, None]
        return super().coefficients(inputs) | {
            "surface": self._averaging.values(surface) if self._averaging else surface,
            "way": 0.5 * (shifts[1:] + shifts[:-1]) * slope[:, None] + time_weight[:, None],
            "root_dt": sqrt(self.step_lengths(inputs)),
            "carry": differences(totals + shifts * concatenate([rates, rates[-1:]])),
        }

    def _walk(self, coefficients: Inputs, normals: Array, *, keeps: Array) -> tuple[Var, Var]:
        """Return the log price after each step in `keeps`, and that step's standard deviation."""
        start = log(coefficients["spots"][0])
        shared = [coefficients[name] for name in ("surface", "way", "root_dt", "carry")]
        rows, drops = self._time_cells()[0], self.context(coefficients).drops
        if drops is None:
            both = local_walk(start, shared, self._spots, rows, normals, keeps)
            return both[0][:, None], both[1][:, None]
        # The walk starts again from the price after each drop. The logs leave the drops out.
        surface, *by_step = shared
        stops = np.union1d(keeps[rows_of(drops.times, self.grid)], keeps[-1:]) + 1
        logs, deviations, taken_out = [], [], lift(0.0)
        for n, span in enumerate(map(slice, np.append(0, stops[:-1]), stops)):
            kept = keeps[(keeps >= span.start) & (keeps < span.stop)] - span.start
            parts = [surface, *(part[span] for part in by_step)]
            both = local_walk(start, parts, self._spots, rows[span], normals[span], kept)
            logs.append(both[0] + taken_out)
            deviations.append(both[1])
            if n < len(drops.times):
                end = both[0, -1]
                start = log(maximum(exp(end + drops.log_kept[n]) - drops.paid[n], TINY_PRICE))
                taken_out = taken_out + end - start
        return concatenate(logs)[:, None], concatenate(deviations)[:, None]

    def paths(self, coefficients: Inputs, normals: Var) -> Paths:
        price_normals, *spare = self.by_driver(normals)
        logs, deviations = self._walk(
            coefficients, price_normals.value[:, 0], keeps=np.cumsum(self.counts) - 1
        )
        whole = Paths(
            self.context(coefficients),
            logs=lambda: logs,
            variances=lambda: deviations * deviations,
            spare_normals=spare[0] if spare else None,
        )
        return ex_dividend(whole)

    def pathwise_objection(self, by: Sequence[Direction]) -> str | None:
        if self._has_wild_slopes and any(direction.field != STRIKE for direction in by):
            return "the surface is so steep that the slopes of a few paths would carry the Greek"
        return "the surface has kinks, which a second derivative misses" if len(by) == 2 else None


class _OneDateGenerator(_Generator, LognormalGenerator):
    """The last step has a driver of its own; given the others, the final price is lognormal."""

    def make_drivers(self) -> list[Driver]:
        steps = np.diff(self.ends)
        return [Driver(steps[-1:]), Driver(steps[:-1])]

    def kept_ends(self, stride: int) -> Array:
        """Return those of the coarser steps, and the start of the last step if there are many.

        Sharing the step that is integrated out keeps the grids' values close on every path.
        """
        kept = super().kept_ends(stride)
        return np.insert(kept, -1, kept[-1] - 1) if len(self.ends) > 8 else kept

    def law(self, coefficients: Inputs, normals: Var) -> Lognormal:
        last, earlier = self.by_driver(normals)
        still = np.concatenate([earlier.value[:, 0], np.zeros((1, normals.shape[-1]))])
        logs, deviations = self._walk(coefficients, still, keeps=self.counts - 1)
        drifts = logs - log(coefficients["spots"])
        variances = deviations * deviations
        return Lognormal(
            self.context(coefficients), drifts, deviations, last, total_variances=variances
        )

    def paths(self, coefficients: Inputs, normals: Var) -> Paths:
        law = self.law(coefficients, normals)
        return law.through(law.logs())


def _needed_steps(model: LocalVolatility, horizon: float) -> float:
    """Return the default number of steps, which grows with the skew over the likely prices."""
    surface, relative_std_dev = model.surface, float(model.price_std_dev(horizon)[0]) / model.spot
    nearby = model.spot * np.exp(relative_std_dev * np.linspace(-1.5, 1.5, 13))
    slices = np.array([np.interp(nearby, surface.spots, row) for row in surface.values])
    change = np.abs(np.diff(slices)).sum(1).max() / max(slices.mean(), 1e-4)
    return float(16 + 100 * change)


@functools.lru_cache(maxsize=64)
def _resolution(surface: Surface, spot: float, horizon: float) -> Resolution:
    """Every position of a book asks for it."""
    times, spots, values = map(np.array, (surface.times, surface.spots, surface.values))
    return Resolution.of(times, spots, values, spot, horizon)


@functools.lru_cache(maxsize=64)
def _averaged_steps(surface: Surface, spot: float, horizon: float) -> tuple[int, bool]:
    """Return the steps that resolve the averaged surface, and whether paths' slopes are wild."""
    times, spots, values = map(np.array, (surface.times, surface.spots, surface.values))
    deviation = _resolution(surface, spot, horizon).deviation
    for steps in _AVERAGED_STEPS:
        averaging = Averaging.of(times, spots, spot, deviation, steps)
        averaged = averaging.values(Var(values[..., None])).value[..., 0]
        resolution = Resolution.of(averaging.times, averaging.spots, averaged, spot, horizon)
        if resolution.error(resolution.even_steps(steps)) < 0.005:
            break
    return steps, resolution.has_wild_slopes(resolution.even_steps(steps))
