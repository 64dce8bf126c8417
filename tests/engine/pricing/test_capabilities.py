"""Everything that `/v1/capabilities` advertises is right, and everything else is refused."""

import itertools

import greeksmith
from greeksmith_engine.instruments import INSTRUMENTS
from greeksmith_engine.models import MODELS
from greeksmith_engine.schema.choices import type_name
from greeksmith_engine.valuation.greeks import NAMED_GREEKS
from tests.combinations import CATALOGUE, ask, each_combination
from tests.support import assert_near, problem_of


def test_the_route_serves_this_catalogue(client):
    served = client.get("/v1/capabilities").json()
    assert served["combinations"] == CATALOGUE.model_dump(exclude_none=True)["combinations"]
    assert served["limits"]["paths"] > 0
    assert {case.model for case in CATALOGUE.combinations} == set(served["models"])
    assert {case.instrument for case in CATALOGUE.combinations} == set(served["instruments"])


@each_combination()
def test_exact_methods_work_or_are_refused_as_advertised(combination):
    simulated = ask(combination, [], paths=2**14).price
    for method in ("analytic", "quadrature", *["pde"] * ("pde" not in combination.methods)):
        if method not in combination.methods:
            assert problem_of(ask, combination, [], type=method).code == "not_applicable"
            continue
        exact = ask(combination, [], type=method).price
        slack = 0.02 * abs(exact.value) * bool(simulated.bias + exact.bias)
        assert_near(simulated, exact, precision=0.005 * abs(exact.value), slack=slack)


@each_combination()
def test_other_estimators_and_greeks_are_refused(combination):
    for (greek, names), estimator in itertools.product(
        combination.greeks.items(), CATALOGUE.estimators
    ):
        if estimator not in names:
            problem = problem_of(ask, combination, [greek], estimator=estimator)
            assert problem.code == "not_applicable"
            assert problem.alternatives == names[1:] or "monte_carlo" not in combination.methods
    for greek in set(NAMED_GREEKS) - set(combination.greeks):
        assert problem_of(ask, combination, [greek]).code == "not_applicable"


def test_other_pairs_are_refused():
    listed = {(case.model, case.instrument, case.variant) for case in CATALOGUE.combinations}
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
