"""Tolerances, intervals and the sharing of random numbers."""

import numpy as np
import pytest

import greeksmith
from greeksmith_engine.execution.runtime import Runtime
from greeksmith_service.core.operations import PRICE
from tests.support import (
    ASIAN,
    DIGITAL,
    FOUR_ALIKE,
    KNOCK_OUT,
    MARKET,
    PLAIN,
    assert_near,
    figures,
    option,
    price,
    request,
    warnings_of,
)


@pytest.mark.parametrize(
    ("method", "relative"), [({}, 1e-5), (PLAIN | {"estimator": "pathwise"}, 0.01)]
)
def test_a_tolerance_is_met_without_much_waste(method, relative):
    result = price(ASIAN, greeks=["delta", "vega"], tolerance={"relative": relative}, **method)
    widest = max((e.ci_high - e.value) / e.value for e in figures(result).values())
    assert relative / 6 < widest <= relative
    assert result.method.tolerance is None


def test_a_greek_of_zero_does_not_run_to_the_cap():
    forward = {"type": "forward", "strike": 50, "expiry": 1}
    result = price(
        forward, greeks=["vega"], estimator="pathwise", tolerance={"relative": 0.5}, **PLAIN
    )
    assert result.run.paths < 10**7
    assert_near(result.greeks["vega"], 0, precision=0.15)


@pytest.mark.parametrize("sampler", ["pseudo", "sobol"])
def test_the_cap_stops_a_tolerance(sampler):
    result = price(ASIAN, tolerance={"absolute": 1e-12}, paths=5000, sampler=sampler)
    assert warnings_of(result) == ["tolerance_not_met"]
    assert 2500 < result.run.paths <= 5000


METHODS = [
    {},
    {"tolerance": {"relative": 3e-5}},
    {"tolerance": {"relative": 0.02}, "estimator": "finite_difference", **PLAIN},
    {
        "paths": 30_001,
        "estimator": "combined",
        "variance_reduction": ["antithetic", "importance", "stratified"],
    },
    {
        "paths": 3000,
        "replicates": 10,
        "estimator": "smoothed",
        "variance_reduction": ["control_variate"],
    },
]


@pytest.mark.parametrize("method", METHODS)
def test_threads_cache_and_replay_change_no_bit(method):
    asked = request(ASIAN, greeks=["delta", "vega"], **method)
    cached = Runtime.local(3)
    first = PRICE.run(asked, cached)
    again = asked | {"method": first.model_dump(mode="json", exclude_none=True)["method"]}
    results = [
        PRICE.run(asked, cached),
        PRICE.run(asked, Runtime.local(1, 0)),
        PRICE.run(again, cached),
    ]
    assert [one.run.stream.cache for one in [first, *results]] == ["miss", "hit", "bypass", "hit"]
    assert all(figures(one) == figures(first) and one.method == first.method for one in results)
    assert "auto" not in str(again["method"])


def test_a_longer_run_reuses_the_start_of_its_stream():
    runtime = Runtime.local(1)
    short, long = (PRICE.run(request(ASIAN, paths=n), runtime).run.stream for n in (4096, 8192))
    assert (long.id, long.cache) == (short.id, "partial")


@pytest.mark.parametrize(
    ("instrument", "model", "field"),
    [
        (ASIAN, MARKET, "spot"),
        (KNOCK_OUT, MARKET, "spot"),
        (option("basket", weights=[0.25] * 4), FOUR_ALIKE, "spots"),
    ],
)
def test_a_ladder_of_spots_is_smooth(instrument, model, field):
    def rung(spot):
        moved = model | {field: spot if field == "spot" else [spot, *model["spots"][1:]]}
        found = greeksmith.price(request(instrument, moved, ["delta", "gamma"], paths=1024))
        gamma = next(e for key, e in found.greeks.items() if key.startswith("gamma"))
        return [
            [e.value, e.std_error] for e in (found.price, next(iter(found.greeks.values())), gamma)
        ]

    ladder = np.array([rung(spot) for spot in np.linspace(99.9, 100.1, 9)])
    roughness = np.abs(np.diff(ladder[..., 0], 4, axis=0)).max(0)
    assert (roughness < 0.01 * ladder[0, :, 1]).all()


def test_sobol_intervals_hold_on_a_jump_in_one_dimension():
    digital = DIGITAL | {"strike": 90}
    truth = price(digital).price.value
    runs = [
        price(digital, greeks=[], estimator="smoothed", paths=2048, seed=n).price
        for n in range(200)
    ]
    assert sum(run.ci_low <= truth <= run.ci_high for run in runs) >= 182
