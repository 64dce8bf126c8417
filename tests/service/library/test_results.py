"""Results as text, HTML and data frames."""

import importlib.util
import math

import pytest

import greeksmith
from greeksmith_engine.reports.rendering import as_text
from greeksmith_engine.reports.summary import rounded
from greeksmith_service.core.operations import OPERATIONS
from tests.support import CALL, MARKET, figures, price, request


def estimates(part):
    if isinstance(part, dict) and "std_error" in part:
        return [(part["value"], part["std_error"], part["ci_low"], part["ci_high"])]
    inner = part.values() if isinstance(part, dict) else part if isinstance(part, list) else ()
    return [found for item in inner for found in estimates(item)]


@pytest.mark.parametrize("operation", OPERATIONS, ids=lambda operation: operation.name)
def test_every_result_is_a_short_table_and_a_frame_of_all_its_estimates(operation):
    result = getattr(greeksmith, operation.name)(next(iter(operation.examples.values())))
    parsed = result.model_dump(mode="json", exclude_none=True)
    assert str(result) == repr(result) == as_text(parsed)
    assert str(result).isascii()
    assert 4 <= len(str(result).splitlines()) <= 50
    assert "<table>" in result._repr_html_()
    frame, polars = result.to_frame(), result.to_frame("polars")
    assert (list(frame.columns), len(frame)) == (polars.columns, len(polars))
    if expected := estimates(parsed):
        parts = ["value", "std_error", "ci_low", "ci_high"]
        assert sorted(frame[parts].dropna().itertuples(index=False)) == sorted(expected)
        assert sorted(polars[parts].drop_nulls().rows()) == sorted(expected)
    else:
        assert len(frame) == len(parsed.get("results") or parsed["expiries"])


def test_a_frame_names_each_figure_and_its_trade():
    result = price(CALL)
    frame = result.to_frame().set_index("figure")
    assert frame["value"].to_dict() == {key: e.value for key, e in figures(result).items()}
    trades = [request(CALL, greeks=[]), {"model": MARKET}, request(CALL, greeks=["vega"])]
    frame = greeksmith.batch({"requests": trades}).to_frame()
    assert list(frame["entry"]) == [0, 1, 2, 2]
    assert frame["value"][3] == pytest.approx(result.greeks["vega"].value)
    assert math.isnan(frame["value"][1])
    assert "instrument" in frame["problem"][1]


def test_a_long_result_says_what_it_leaves_out():
    text = str(greeksmith.batch({"requests": [request(CALL)] * 1000 + [{}] * 30}))
    assert len(text.splitlines()) < 50
    assert "... 1,010 more rows" in text
    assert "entry 1000: " in text
    assert "... 10 more problems and warnings" in text


def test_users_text_stays_text():
    positions = [{"id": "<b>x</b>&\x1b[31m", "instrument": CALL}]
    result = greeksmith.portfolio({"positions": positions, "model": MARKET})
    assert "&lt;b&gt;x&lt;/b&gt;&amp;" in result._repr_html_()
    assert "<b>x</b>&\\x1b[31m" in str(result)
    assert result.to_frame()["id"].iloc[-1] == positions[0]["id"]
    assert "<i>" not in greeksmith.batch({"requests": [{"<i>": 1}]})._repr_html_()


def test_a_frame_is_of_the_library_that_is_there(monkeypatch):
    result = price(CALL)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: name == "polars")
    assert type(result.to_frame()).__module__.startswith("polars")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match="pip install pandas"):
        result.to_frame()


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (7.84812, 0.0031, "7.8481"),
        (0.5, 0.011, "0.500"),
        (1.23456e-12, 2e-15, "1.2346e-12"),
        (2.5, 0, "2.5"),
    ],
)
def test_figures_show_the_digits_that_their_error_supports(value, error, text):
    assert rounded(value, error) == text
