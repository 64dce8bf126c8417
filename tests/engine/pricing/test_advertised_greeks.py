"""Every advertised estimator agrees with a reference that is precise enough to exclude 0.

A Greek may be too small in the example's market to tell from 0. It is then compared in other
markets, with more paths for the reference in the one where it is largest beside its error. A Greek
is confirmed where every estimator agrees with the reference, and the tolerance that the reference
brings is below the Greek's size. One that is never confirmed fails, unless its true value is 0.

Under Black–Scholes, the tolerance with a second estimator's own error must be below that size too.
"""

import pytest

from tests.combinations import CATALOGUE, ask, each_combination
from tests.support import assert_near, figures

FIRST_PATHS, MOST_PATHS, MOST_REFINEMENTS = 2**12, 2**18, 12
MOST_ESTIMATOR_PATHS = 2**14
# These move no forward price.
SHAPE_GREEKS = {
    *("gamma", "vega", "vanna", "volga", "d_volatility", "d_volatilities", "d_correlation"),
    *("d_variance", "d_long_run_variance", "d_vol_of_vol", "d_alpha", "d_beta", "d_delta"),
    *("d_shift", "d_jump_intensity", "d_jump_mean", "d_jump_volatility", "d_surface"),
}
SCALE_FREE_MODELS = {"black_scholes", "heston", "nig", "merton"}


def family_of(key):
    return key.partition("[")[0]


def is_zero(key, combination):
    """Whether the Greek's true value is 0 in every market."""
    family, model = family_of(key), combination.model
    if combination.instrument in ("underlying", "forward", "swap"):
        return family in SHAPE_GREEKS or (family == "d_mean_reversion" and model != "square_root")
    if (combination.instrument, combination.variant) == ("asian", "floating"):
        return family == "gamma" and model in SCALE_FREE_MODELS
    return combination.variant == "exchange" and family in ("rho", "d_rate")


def markets(combination):
    """Changes to the example's model that take its trade away from the money."""
    model = combination.example["model"]
    changes = [{}]
    for name in model.keys() & {"spot", "forward"}:
        changes += [{name: factor * model[name]} for factor in (0.8, 1.25, 0.9, 1.08)]
    if "spots" in model:
        first, second = model["spots"]
        factors = [(0.8, 0.8), (1.2, 1.2), (0.8, 1.2), (1.2, 0.8)]
        changes += [{"spots": [a * first, b * second]} for a, b in factors]
    if "assets" in model:
        first, second = model["assets"]
        for factor in (0.8, 1.25):
            moved = first["model"] | {"spot": factor * first["model"]["spot"]}
            changes.append({"assets": [first | {"model": moved}, second]})
    if model["type"] == "heston":  # today's variance matters more when it lasts
        changes += [change | {"mean_reversion": 0.3, "vol_of_vol": 0.15} for change in changes]
    if model["type"] == "square_root":  # only a noisy score gives its volga without a bias
        changes.append({"spot": 1.6 * model["spot"]})
    if "dividend_rho" in combination.greeks and "spot" in model:
        changes.append({"dividend_yield": 0.1})  # without one, a floating Asian has no theta
    return [*changes, {"rate": 0.3}, {"rate": -0.25}]


def natural_size(key, combination, price):
    """What a Greek of this kind would be for a typical option of this price."""
    model, family = combination.example["model"], family_of(key)
    spot = 0.3 * abs(model.get("spot") or model.get("forward") or model.get("spots", [1])[0])
    scales = {
        "delta": spot,
        "dual_delta": spot,
        "gamma": spot**2,
        "vanna": 0.2 * spot,
        "volga": 0.04,
    }
    field = model.get(family.removeprefix("d_"))
    scale = scales.get(family, max(abs(field), 0.02) if isinstance(field, int | float) else 0.25)
    return abs(price) / scale


def is_biased(estimate, reference):
    return bool(set(estimate.bias + reference.bias) - {"discretisation", "approximation"})


def compare(combination, families, market, paths):
    """Return, for each figure, the reference and what each advertised estimator gives."""
    references = figures(ask(combination, families, market, paths=2 * paths, seed=1))
    paths = min(paths, MOST_ESTIMATOR_PATHS)
    estimates = {key: {} for key in references}
    for estimator in CATALOGUE.estimators[1:]:
        if greeks := [family for family in families if estimator in combination.greeks[family]]:
            result = ask(
                combination, greeks, market, estimator=estimator, paths=paths, replicates=64
            )
            assert set(map(family_of, result.greeks)) == set(greeks)
            for key, estimate in figures(result).items():
                estimates[key][estimator] = estimate
    return {key: (references[key], estimates[key]) for key in references}


def margin(reference, estimates, needs_second):
    """Return the reference's size over its tolerance, and whether every estimator is within it."""
    size, tolerances, agree = abs(reference.value), {}, True
    slack = {
        name: size * (0.2 if is_biased(x, reference) else 1e-6) for name, x in estimates.items()
    }
    for name, estimate in estimates.items():
        tolerances[name] = 5 * (estimate.std_error + reference.std_error) + slack[name]
        agree &= abs(estimate.value - reference.value) <= tolerances[name]
    others = [tolerances[name] for name in estimates if name != reference.estimator]
    tolerance = 5 * reference.std_error + max(slack.values())
    if needs_second:
        tolerance = max(tolerance, min(others or tolerances.values()))
    return (size / tolerance if size > 1e-9 else 0.0), agree


def assert_all_agree(combination, comparison):
    price = comparison["price"][0].value
    for key, (reference, estimates) in comparison.items():
        size = max(abs(reference.value), natural_size(key, combination, price))
        for name, estimate in estimates.items():
            precision = size * (6 if name in ("finite_difference", "smoothed") else 2)
            slack = size * (0.03 if is_biased(estimate, reference) else 1e-7)
            try:
                assert_near(estimate, reference, precision=precision, slack=slack)
                if is_zero(key, combination) and "discretisation" not in estimate.bias:
                    assert_near(estimate, 0.0, precision=precision, slack=slack)
            except AssertionError as fault:
                raise AssertionError(f"{key} by {name}: {fault}") from None


def unconfirmed_greeks(combination, first):
    """Return each Greek that no market confirms, with its margin in each."""
    changes = markets(combination)
    margins = {key: {} for key in first if key != "price" and not is_zero(key, combination)}
    paths = [FIRST_PATHS] * len(changes)

    def try_market(number, comparison=None):
        families = sorted(set(map(family_of, margins)))
        comparison = comparison or compare(combination, families, changes[number], paths[number])
        for key in margins.keys() & comparison.keys():
            ratio, agree = margin(*comparison[key], combination.model == "black_scholes")
            margins[key][number] = ratio if agree else -ratio
            if agree and ratio > 1:
                del margins[key]

    try_market(0, first)
    for number in range(1, len(changes)):
        if margins:
            try_market(number)
    for _ in range(MOST_REFINEMENTS):
        prospects = [
            (ratio, number)
            for ratios in margins.values()
            for number, ratio in ratios.items()
            if paths[number] < MOST_PATHS
        ]
        if not prospects:
            break
        _, number = max(prospects)
        paths[number] *= 4
        try_market(number)
    return margins


def is_slow(combination):
    if combination.model in ("black_scholes", "multi_black_scholes", "hull_white"):
        return combination.variant == "worst of two"
    return combination.scheme == "exact" or combination.instrument not in ("underlying", "european")


@each_combination(is_slow, "monte_carlo")
def test_advertised_estimators_agree_on_a_figure_that_is_not_zero(combination):
    first = compare(combination, list(combination.greeks), {}, FIRST_PATHS)
    assert_all_agree(combination, first)
    if combination.instrument != "underlying":  # it is worth the spot, with no path drawn
        margins = unconfirmed_greeks(combination, first)
        assert not margins, f"no tolerance that excludes 0 holds: {margins}"


@pytest.mark.parametrize("factor", [0, -1])
def test_a_volga_of_zero_or_of_the_wrong_sign_is_caught(factor, monkeypatch):
    """The example's volga is near 0, so only the other markets can show the fault."""
    (combination,) = (
        case
        for case in CATALOGUE.combinations
        if (case.model, case.instrument) == ("black_scholes", "european")
    )
    honest = compare

    def faulty(combination, families, market, paths):
        comparison = honest(combination, families, market, FIRST_PATHS)
        estimates = comparison["volga"][1]
        estimates["smoothed"] = estimates["smoothed"].model_copy(
            update={"value": factor * estimates["smoothed"].value}
        )
        return comparison

    monkeypatch.setitem(globals(), "compare", faulty)
    first = faulty(combination, ["volga"], {}, FIRST_PATHS)
    assert list(unconfirmed_greeks(combination, first)) == ["volga"]
