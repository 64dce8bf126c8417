"""Everything that `/v1/capabilities` advertises is right, and everything else is refused."""

import itertools

import pytest

import greeksmith
from greeksmith_engine.instruments import INSTRUMENTS
from greeksmith_engine.models import MODELS
from greeksmith_engine.pricing.capabilities import catalogue
from greeksmith_engine.schema.choices import type_name
from greeksmith_engine.valuation.greeks import NAMED_GREEKS
from tests.support import assert_near, figures, problem_of

CATALOGUE = catalogue()
EACH = pytest.mark.parametrize(
    "combination",
    CATALOGUE.combinations,
    ids=lambda one: "-".join(filter(None, [one.model, one.scheme, one.instrument, one.variant])),
)


def ask(combination, greeks, **method):
    example = combination.example
    if example.get("method") and method.get("type", "monte_carlo") == "monte_carlo":
        steps = {} if combination.scheme == "exact" else {"steps": 16}
        method = example["method"] | steps | method
    return greeksmith.price(example | {"greeks": greeks, "method": method})


def natural_size(key, combination, reference):
    """What a Greek of this kind would be for a typical option of this price."""
    model, family = combination.example["model"], key.partition("[")[0]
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
    return abs(reference["price"].value) / scale


def test_the_route_serves_this_catalogue(client):
    served = client.get("/v1/capabilities").json()
    assert served["combinations"] == CATALOGUE.model_dump(exclude_none=True)["combinations"]
    assert served["limits"]["paths"] > 0
    assert {one.model for one in CATALOGUE.combinations} == set(served["models"])
    assert {one.instrument for one in CATALOGUE.combinations} == set(served["instruments"])


@EACH
def test_advertised_estimators_agree(combination):
    reference = figures(ask(combination, list(combination.greeks), paths=2**13, seed=1))
    for estimator in CATALOGUE.estimators[1:]:
        greeks = [greek for greek, names in combination.greeks.items() if estimator in names]
        if not greeks:
            continue
        result = ask(combination, greeks, estimator=estimator, paths=2**12, replicates=64)
        assert {key.partition("[")[0] for key in result.greeks} == set(greeks)
        for key, estimate in figures(result).items():
            size = max(abs(reference[key].value), natural_size(key, combination, reference))
            biased = set(estimate.bias + reference[key].bias) - {"discretisation", "approximation"}
            try:
                assert_near(
                    estimate,
                    reference[key],
                    precision=size * (6 if estimator in ("finite_difference", "smoothed") else 2),
                    slack=size * (0.03 if biased else 1e-7),
                )
            except AssertionError as fault:
                raise AssertionError(f"{key} by {estimator}: {fault}") from None


@EACH
def test_exact_methods_work_or_are_refused_as_advertised(combination):
    simulated = ask(combination, [], paths=2**14).price
    for method in ("analytic", "quadrature"):
        if method not in combination.methods:
            assert problem_of(ask, combination, [], type=method).code == "not_applicable"
            continue
        exact = ask(combination, [], type=method).price
        slack = 0.02 * abs(exact.value) * bool(simulated.bias + exact.bias)
        assert_near(simulated, exact, precision=0.005 * abs(exact.value), slack=slack)


@EACH
def test_other_estimators_and_greeks_are_refused(combination):
    for (greek, names), estimator in itertools.product(
        combination.greeks.items(), CATALOGUE.estimators
    ):
        if estimator not in names:
            problem = problem_of(ask, combination, [greek], estimator=estimator)
            assert (problem.code, problem.alternatives) == ("not_applicable", names[1:])
    for greek in set(NAMED_GREEKS) - set(combination.greeks):
        assert problem_of(ask, combination, [greek]).code == "not_applicable"


def test_other_pairs_are_refused():
    listed = {(one.model, one.instrument, one.variant) for one in CATALOGUE.combinations}
    refused = 0
    for model, instrument in itertools.product(MODELS, INSTRUMENTS):
        for variant, fields in instrument.examples.items():
            if (type_name(model), type_name(instrument), variant) not in listed:
                request = {
                    "model": {"type": type_name(model), **next(iter(model.examples.values()))},
                    "instrument": {"type": type_name(instrument), **fields},
                }
                assert problem_of(greeksmith.price, request).code == "not_applicable"
                refused += 1
    assert refused
