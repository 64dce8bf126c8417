"""Each advertised pair of model and instrument as a test case."""

import pytest

import greeksmith
from greeksmith_engine.pricing.capabilities import catalogue

CATALOGUE = catalogue()


def each_combination(is_slow=lambda combination: False, method="best"):
    def case(combination):
        parts = [combination.model, combination.scheme, combination.instrument, combination.variant]
        marks = [pytest.mark.slow] if is_slow(combination) else []
        return pytest.param(combination, id="-".join(filter(None, parts)), marks=marks)

    return pytest.mark.parametrize(
        "combination", [case(c) for c in CATALOGUE.combinations if method in c.methods]
    )


def ask(combination, greeks, model=None, **method):
    """Return the result for the combination's example, with the fields in `model` changed."""
    example = combination.example
    if example.get("method") and method.get("type", "monte_carlo") == "monte_carlo":
        steps = {} if combination.scheme == "exact" else {"steps": 16}
        method = example["method"] | steps | method
    changed = example["model"] | (model or {})
    return greeksmith.price(example | {"model": changed, "greeks": greeks, "method": method})
