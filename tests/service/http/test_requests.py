"""How requests may be spelt, and how mistakes are answered."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from greeksmith_service.core.operations import OPERATIONS
from tests.support import ASIAN, CALL, MARKET, THREE_ASSETS, option, request

CLEAN = request(CALL, greeks=["dual_delta"])


def post(client, body, route="/v1/price"):
    content = body if isinstance(body, bytes) else json.dumps(body).encode()
    return client.post(route, content=content)


def test_spelling_does_not_matter(client):
    loose = {
        " Instrument": {"TYPE": "European ", "option": "CALL", "strike": "100", "expiry": "1.0"},
        "model": {
            "type": "Black-Scholes",
            "spot": 100,
            "volatility": "25%",
            "rate": " 3 %",
            "Dividend Yield": "1e-2",
        },
        "greeks": ["Dual-Delta"],
        "method": None,
    }
    assert post(client, loose).json()["greeks"] == post(client, CLEAN).json()["greeks"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_encodings(client, encoding):
    found = post(client, json.dumps(CLEAN).encode(encoding)).json()
    assert found["price"] == post(client, CLEAN).json()["price"]


@pytest.mark.parametrize(
    ("day_count", "start", "end", "years"),
    [
        (None, "2027-12-15", "2028-06-15", 183 / 365),
        ("ACT/360", "2027-01-04", "2027-07-06", 183 / 360),
        ("30/360", "2027-01-31", "2027-03-31", 60 / 360),
        ("30/360", "2027-02-28", "2027-08-31", 183 / 360),
    ],
)
def test_dates(client, day_count, start, end, years):
    dated = request(CALL | {"expiry": end}) | {"valuation_date": start, "day_count": day_count}
    assert (
        post(client, dated).json()["price"]
        == post(client, request(CALL | {"expiry": years})).json()["price"]
    )


@pytest.mark.parametrize(
    ("body", "field", "cure"),
    [
        (request(CALL, MARKET | {"volatility": 20}), "model.volatility", "0.2"),
        (request(CALL, MARKET | {"rate": 5}), "model.rate", "0.2"),
        (request(CALL, MARKET | {"sigma": 0.2}), "model.sigma", "volatility"),
        (request(CALL, MARKET | {"spot": float("nan")}), "model.spot", "finite"),
        (request(CALL, MARKET | {"spot": "inf"}), "model.spot", "finite"),
        (request(CALL, MARKET | {"spot": None}), "model.spot", "required"),
        (
            request(CALL, MARKET | {"volatility": {"times": [1, 2], "values": [0.4, 0.2]}}),
            "model.volatility.values[1]",
            "at least",
        ),
        (request(CALL | {"strike": True}), "instrument.strike", "number"),
        (request(CALL | {"strike": -1}), "instrument.strike", "at least 0"),
        (request(CALL | {"type": "europian"}), "instrument.type", "european"),
        (request(CALL | {"expiry": "2030-01-01"}), "instrument.expiry", "valuation_date"),
        (request(ASIAN | {"fixings": [0.5, 2]}), "instrument.fixings", "after the expiry"),
        (request(ASIAN | {"fixings": []}), "instrument.fixings", "past_fixings"),
        (request(CALL, greeks=["delta", "vaga"]), "greeks[1]", "vega"),
        (
            request(option("rainbow", of="best"), THREE_ASSETS, ["delta[3]"]),
            "greeks[0]",
            "delta[2]",
        ),
        (request(CALL, scheme="euler"), "method.scheme", "exact"),
        (request(CALL, type="analytic", paths=100), "method.paths", "monte_carlo"),
        (request(CALL, seed=2**53), "method.seed", "less than"),
        (
            request(CALL, estimator={"type": "pathwise", "bump": 1}),
            "method.estimator.bump",
            "unknown",
        ),
        (request(CALL, estimators={"gama": "mixed"}), "method.estimators.gama", "gamma"),
        (request(CALL, variance_reduction="antithetic"), "method.variance_reduction", "list"),
        (request(CALL, tolerance={}), "method.tolerance", "relative"),
    ],
)
def test_a_mistake_names_its_field_and_cure(client, body, field, cure):
    response = post(client, body)
    assert (response.status_code, response.headers["content-type"]) == (
        422,
        "application/problem+json",
    )
    assert response.json()["code"] == "invalid_request"
    assert response.json()["errors"][0]["field"] == field
    assert cure in response.json()["errors"][0]["message"]


@pytest.mark.parametrize(
    ("body", "code"),
    [
        (b"", "malformed_body"),
        (b"{'a': 1}", "malformed_body"),
        (b"\xff\xfa\x01", "malformed_body"),
        (b'{"a": 1, "a": 2}', "malformed_body"),
        (b'{"a": "\\ud800"}', "malformed_body"),
        (b"1" * 5000, "malformed_body"),
        (b"[]", "invalid_request"),
        (b"[" * 100_000, "limit_exceeded"),
        (b" " * (11 * 2**20), "body_too_large"),
        (request(ASIAN | {"fixings": 10**9}), "limit_exceeded"),
        (request(ASIAN, paths=10**15), "limit_exceeded"),
        (request(ASIAN | {"fixings": 10_000}, paths=10**8), "limit_exceeded"),
        (request(option("spread")), "not_applicable"),
        (request(ASIAN, type="analytic"), "not_applicable"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_problems(client, body, code):
    response = post(client, body)
    assert response.json()["code"] == code
    assert response.json()["status"] == response.status_code


@pytest.mark.parametrize(
    ("body", "field"),
    [
        (request(ASIAN, paths=10**15), "method.paths"),
        (request(ASIAN | {"fixings": 10_000}, paths=10**8), "method.paths"),
        (request(option("spread")), "instrument.type"),
        (request(ASIAN, type="analytic"), "method.type"),
        (request(option("digital"), greeks=["delta"], estimator="pathwise"), "method.estimator"),
        (request(option("digital"), estimators={"delta": "pathwise"}), "method.estimators"),
    ],
)
def test_a_limit_or_a_mismatch_names_the_field_to_change(client, body, field):
    problem = post(client, body).json()
    assert problem["errors"] == [{"field": field, "message": problem["detail"]}]


ODD_VALUES = st.sampled_from(
    [
        None,
        True,
        -1,
        0,
        1,
        2,
        0.5,
        1e-300,
        1e-9,
        4.9,
        99,
        1e17,
        1e308,
        "",
        "x",
        "floating",
        [],
        [0],
        [[]],
        {},
    ]
)


def places(node, path=()):
    children = (
        node.items()
        if isinstance(node, dict)
        else enumerate(node)
        if isinstance(node, list)
        else ()
    )
    for key, child in children:
        yield (*path, key)
        yield from places(child, (*path, key))


@settings(max_examples=300)
@given(data=st.data())
def test_no_odd_value_breaks_the_server(client, data):
    operation = data.draw(st.sampled_from(OPERATIONS))
    body = json.loads(json.dumps(data.draw(st.sampled_from(list(operation.examples.values())))))
    if (
        "method" in operation.request.model_fields
        and body.get("method", {}).get("type") != "analytic"
    ):
        body["method"] = body.get("method", {}) | {"paths": 256}
    *parents, key = data.draw(
        st.sampled_from([p for p in places(body) if p != ("method",) and p[-1] != "paths"])
    )
    node = body
    for parent in parents:
        node = node[parent]
    node[key] = data.draw(ODD_VALUES)
    response = post(client, body, operation.path)
    assert response.status_code in (200, 422)
    assert ":null" not in response.text
