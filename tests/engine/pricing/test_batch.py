"""Batches give what single requests give."""

import pytest

import greeksmith
from tests.support import ASIAN, CALL, DIGITAL, MARKET, figures, request


def test_a_batch_gives_what_single_requests_give():
    requests = [
        request(CALL),
        request(CALL | {"strike": 80, "expiry": 0.013}, MARKET | {"spot": 81}),
        request(DIGITAL | {"option": "put"}, greeks=["all", "volga"]),
        request(CALL, MARKET | {"volatility": 0}),
        request(ASIAN, paths=512),
    ]
    results = greeksmith.batch(
        {"requests": [*requests, {"instrument": CALL}, request(CALL, greeks=["x"])]}
    ).results
    for asked, entry in zip(requests, results, strict=False):
        alone = figures(greeksmith.price(asked))
        assert {k: e.value for k, e in figures(entry).items()} == pytest.approx(
            {k: e.value for k, e in alone.items()}, rel=1e-13
        )
    assert [entry.problem.errors[0].field for entry in results[5:]] == ["model", "greeks[0]"]


def test_the_batchs_own_fields_are_defaults():
    trades = [
        {"instrument": CALL | {"expiry": "2028-01-04"}, "model": MARKET} | own
        for own in ({}, {"method": {"type": "analytic"}})
    ]
    results = greeksmith.batch(
        {"requests": trades, "method": {"paths": 64}, "valuation_date": "2027-01-04"}
    ).results
    assert [entry.run.paths for entry in results] == [64, 0]
