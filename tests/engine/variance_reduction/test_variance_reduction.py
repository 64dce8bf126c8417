"""Variance reductions, alone and combined."""

import itertools

import pytest

from tests.support import (
    ASIAN,
    CALL,
    DIGITAL,
    FOUR_ALIKE,
    KNOCK_OUT,
    MARKET,
    PLAIN,
    THREE_ASSETS,
    assert_agree,
    assert_near,
    option,
    price,
    problem_of,
    warnings_of,
)

REDUCTIONS = ["antithetic", "control_variate", "importance", "stratified"]
ESTIMATORS = [
    "pathwise",
    "likelihood_ratio",
    "finite_difference",
    "smoothed",
    "combined",
    "conditional",
]


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("reductions", [*itertools.combinations(REDUCTIONS, 1), REDUCTIONS])
def test_reductions_combine_with_every_estimator(estimator, reductions):
    result = price(
        ASIAN,
        greeks=["delta", "vega"],
        estimator=estimator,
        paths=2**14,
        sampler="pseudo",
        variance_reduction=reductions,
    )
    assert_agree(
        result, price(ASIAN, greeks=["delta", "vega"], paths=4096), relative=0.08, slack=0.002
    )


@pytest.mark.parametrize(
    ("instrument", "model", "reduction", "gain"),
    [
        (CALL | {"strike": 60}, MARKET, "antithetic", 2),
        (ASIAN, MARKET, "control_variate", 15),
        (option("basket", weights=[0.25] * 4), FOUR_ALIKE, "control_variate", 5),
        (KNOCK_OUT, MARKET, "control_variate", 1.3),
        (ASIAN | {"strike": 150}, MARKET, "importance", 6),
        (ASIAN, MARKET, "stratified", 6),
        (ASIAN, MARKET, {"type": "stratified", "strata": 50, "allocation": "optimal"}, 10),
    ],
)
def test_each_reduction_cuts_the_error(instrument, model, reduction, gain):
    plain, reduced = (
        price(
            instrument, model, [], sampler="pseudo", variance_reduction=chosen, estimator="pathwise"
        ).price
        for chosen in ([], [reduction])
    )
    assert_near(reduced, plain, precision=0.15)
    assert gain * reduced.std_error < plain.std_error


def test_importance_sampling_finds_both_modes():
    model = THREE_ASSETS | {"spots": [100, 100], "volatilities": [0.2, 0.21], "correlation": -0.5}
    found = price(option("rainbow", strike=300, of="best"), model, ["delta"])
    assert [one.type for one in found.method.variance_reduction] == ["importance"]
    # Both assets hardly ever end this high together, so the option is two calls.
    for asset, volatility in enumerate(model["volatilities"]):
        call = price(
            CALL | {"strike": 300}, MARKET | {"volatility": volatility, "dividend_yield": 0}
        )
        assert_near(found.greeks[f"delta[{asset}]"], call.greeks["delta"], precision=2e-9)


def test_a_run_that_reaches_nothing_or_little_says_so():
    def run(strike):
        return price(DIGITAL | {"strike": strike}, greeks=[], estimator="pathwise", **PLAIN)

    assert (run(500).price.value, warnings_of(run(500))) == (0, ["no_hits"])
    assert warnings_of(run(250)) == ["better_method", "interval_unreliable"]
    assert warnings_of(run(150)) == []


def test_strata_and_sobol_are_refused_together():
    assert (
        problem_of(price, CALL, sampler="sobol", variance_reduction=["stratified"]).code
        == "not_applicable"
    )


def test_a_control_made_of_rounding_noise_is_not_used():
    call = CALL | {"expiry": 3}
    found = price(
        call,
        greeks=["rho"],
        estimator="complex_step",
        sampler="pseudo",
        variance_reduction=["control_variate"],
    )
    assert_agree(found, price(call, greeks=["rho"]), relative=0.01)


def test_the_rare_part_of_a_mostly_sure_payoff_is_found():
    lookback = option("lookback", monitoring=1, running_extreme=300)
    found = price(lookback, greeks=["vega"], estimator="pathwise", variance_reduction="auto")
    assert_near(found.greeks["vega"], price(CALL | {"strike": 300}).greeks["vega"], precision=1e-4)


@pytest.mark.parametrize("bump", [None, 0.001])
def test_a_call_that_is_simulated_as_its_put_can_be_bumped(bump):
    call, greeks = CALL | {"expiry": 10}, ["delta", "vega", "rho", "dual_delta"]
    estimator = {"type": "finite_difference", "bump": bump}
    found = price(call, MARKET, greeks, estimator=estimator, variance_reduction=["parity"])
    assert_agree(found, price(call, MARKET, greeks), relative=0.002, slack=0.002)
