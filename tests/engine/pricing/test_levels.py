"""A level in percent gives the very figures of the price that it stands for."""

import copy
import json
import pickle

import pytest
from fastapi.testclient import TestClient
from hypothesis import given, settings
from hypothesis import strategies as st

import greeksmith
from greeksmith_engine.instruments import INSTRUMENTS
from greeksmith_engine.instruments.european import European
from greeksmith_engine.schema.intake import settle
from greeksmith_engine.schema.levels import RelativeLevel
from tests.support import (
    MARKET,
    THREE_ASSETS,
    app_with,
    option,
    price,
    problem_of,
    request,
    values,
    wait_until,
    warnings_of,
    without_run,
)

MODEL = MARKET | {"spot": 250}
SABR = {"type": "sabr", "alpha": 0.3, "beta": 1, "vol_of_vol": 0, "correlation": 0, "rate": 0}
NOTE = {
    "type": "autocallable",
    "notional": 100,
    "initial_levels": [250],
    "expiry": 1,
    "observations": 2,
    "autocall_level": "105%",
    "coupon": "6%",
    "protection_level": "70%",
}
FEW = {"paths": 256}


def settled(instrument, model=MODEL):
    return settle(greeksmith.PriceRequest(instrument=instrument, model=model))[0]


def bodies(strike):
    call = option("european", strike=strike)
    book = {"positions": [{"instrument": call}], "model": MODEL}
    party = {"hazard_rate": 0.02, "recovery": 0.4}
    quote = {"option": "call", "strike": strike, "expiry": 1, "price": 20}
    return {
        "price": request(call, MODEL),
        "portfolio": book,
        "scenarios": book | {"scenarios": [{"scale": {"spot": 0.8}}]},
        "hedge": book | {"hedges": [{"instrument": call | {"expiry": 2}}], "neutralize": ["vega"]},
        "implied_volatility": {"spot": 250, "rate": 0.03, "quotes": [quote]},
        "calibrate": {
            "model": MODEL,
            "parameters": ["spot"],
            "quotes": [{"instrument": call, "price": 20}],
        },
        "var": book | {"horizon": 0.04, "levels": [0.9], "method": {"paths": 1024}},
        "exposure": book | {"times": [0.5], "counterparty": party, "method": FEW},
    }


@pytest.mark.parametrize("route", bodies(0))
def test_every_route_fixes_the_level_first(route):
    relative, fixed = (getattr(greeksmith, route)(bodies(k)[route]) for k in ("105%", 262.5))
    assert relative.warnings[0].code == "relative_level"
    assert "262.5" in relative.warnings[0].message
    relative = relative.model_copy(update={"warnings": relative.warnings[1:]})
    assert without_run(relative.model_dump()) == without_run(fixed.model_dump())


def test_a_comparison_fixes_the_level_first():
    body = request(option("european", strike="105%"), MODEL, ["delta"], **FEW)
    result = greeksmith.compare(body | {"candidates": ["pathwise"]})
    assert "relative_level" in warnings_of(result)
    truth = values(price(option("european", strike=262.5), MODEL))["delta"]
    assert result.reference["delta"].value == pytest.approx(truth)


@pytest.mark.parametrize("kind", [kind for kind in INSTRUMENTS if kind.price_fields])
def test_every_price_field_takes_a_percentage(kind):
    for field in kind.price_fields:
        listed = field == "past_fixings"
        fields = next(iter(kind.examples.values())) | {field: ["90%"] if listed else "90%"}
        level = getattr(kind(**fields), field)
        assert isinstance(level[0] if listed else level, RelativeLevel), field


@pytest.mark.parametrize(
    ("spot", "written", "level"),
    [
        (100, "110%", 110),
        (250, " atm ", 250),
        (250, "3.5%", 8.75),
        (0.85, "98%", 0.833),
        (0.8, "25%", 0.2),
        (0.03, "3.5%", 0.035),
        (0.03, "ATM", 0.03),
        ("3%", "ATM", 0.03),
        ("30%", "35%", 0.35),
        ("100%", "105%", 1.05),
    ],
)
def test_share_or_plain_number(spot, written, level):
    for model in (MARKET | {"spot": spot}, SABR | {"forward": spot}):
        for call in (option("european"), option("asian", fixings=2)):
            strike = settled(call | {"strike": written}, model).instrument.strike
            assert (type(strike), strike) == (float, level)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(25, 400), st.floats(0.01, 1e5))
def test_a_typed_request_means_the_same_when_sent_on(percent, spot):
    typed = greeksmith.PriceRequest(
        instrument=European(option="put", strike=f"{percent}%", expiry=1),
        model=MARKET | {"spot": spot},
    )
    sent = greeksmith.PriceRequest.model_validate(json.loads(typed.model_dump_json()))
    for same in (typed, sent, copy.deepcopy(typed), pickle.loads(pickle.dumps(typed))):
        assert settle(same)[0].instrument.strike == pytest.approx(percent * spot / 100, rel=1e-14)


def test_a_fitted_model_has_plain_numbers():
    body = bodies("3.5%")["calibrate"] | {"model": MARKET | {"spot": "3%"}}
    body["quotes"][0]["price"] = 0.002
    result = greeksmith.calibrate(body | {"parameters": ["volatility"]})
    assert result.model_dump()["model"]["spot"] == 0.03


def test_several_assets():
    rainbow = option("rainbow", strike="105%", of="best")
    assert problem_of(price, rainbow, THREE_ASSETS).errors[0].field == "instrument.strike"
    small = THREE_ASSETS | {"spots": [1, 0.9, 1]}
    assert settled(rainbow, small).instrument.strike == 1.05
    assert problem_of(price, rainbow | {"strike": "ATM"}, small).code == "invalid_request"
    note = settled(NOTE | {"initial_levels": ["100%", "110%", 7]}, THREE_ASSETS).instrument
    assert (note.initial_levels, note.autocall_level) == ((100, 99, 7), 1.05)
    position = {"instrument": option("european", strike="110%"), "asset": 1}
    book = settle(greeksmith.PortfolioRequest(positions=[position], model=THREE_ASSETS))[0]
    assert book.positions[0].instrument.strike == 99


def test_a_surface_is_checked_once_its_levels_are_fixed():
    def model(spots):
        surface = {"times": [1], "spots": spots, "values": [[0.3, 0.2, 0.2]]}
        return {"type": "local_volatility", "spot": 250, "rate": 0, "surface": surface}

    call = option("european")
    assert settled(call, model([200, "ATM", "120%"])).model.surface.spots == (200, 250, 300)
    problem = problem_of(price, call, model([260, "ATM", "120%"]))
    assert problem.errors[0].field == "model.surface.spots"


@pytest.mark.parametrize(("model", "name"), [(MODEL, "spot"), (THREE_ASSETS, "spots")])
def test_a_scenario_sets_and_shifts_a_spot_by_a_share(model, name):
    moves = [{"scale": {name: 0.9}}, {"shift": {name: "-10%"}}, {"set": {name: "90%"}}]
    result = greeksmith.scenarios(bodies("ATM")["portfolio"] | {"model": model, "scenarios": moves})
    scaled, *others = (scenario.change.value for scenario in result.scenarios)
    assert others == pytest.approx([scaled, scaled])


def test_an_autocallable_s_fractions():
    assert "0.7" in problem_of(price, NOTE | {"protection_level": 70}, MODEL).detail
    assert "never_called" in warnings_of(price(NOTE | {"autocall_level": 100}, MODEL, [], **FEW))
    assert "never_called" not in warnings_of(price(NOTE, MODEL, [], **FEW))


def test_a_batch_keeps_each_trade_s_warning_and_problem():
    refused = request(option("rainbow", strike="105%", of="best"), THREE_ASSETS)
    trades = [bodies("105%")["price"], refused, bodies(262.5)["price"]]
    relative, several, fixed = greeksmith.batch({"requests": trades}).results
    assert (relative.price, relative.greeks) == (fixed.price, fixed.greeks)
    assert (warnings_of(relative), warnings_of(fixed)) == (["relative_level"], [])
    assert several.problem.code == "invalid_request"


def test_over_http_in_a_book_and_as_a_job():
    truth = pytest.approx(price(option("european", strike=262.5), MODEL).price.value)
    book = "instrument;option;strike;expiry;spot;volatility;rate;dividend_yield\n"
    book += "european;call;105,0 %;1;250;25%;3%;1%\n"
    with TestClient(app_with()) as client:
        direct = client.post("/v1/price", json=bodies("105%")["price"]).json()
        row = client.post("/v1/batch", content=book).json()["results"][0]
        job = client.post(
            "/v1/price", json=bodies("105%")["price"], headers={"Prefer": "respond-async"}
        ).json()
        stored = wait_until(lambda: client.get(f"/v1/jobs/{job['id']}").json().get("result"))
    for answer in (direct, row, stored):
        assert answer["price"]["value"] == truth
        assert answer["warnings"][0]["code"] == "relative_level"


def test_a_trade_that_has_expired_and_is_not_yet_paid():
    dates = {"expiry": "2027-01-04", "payment": "2027-01-08"}
    call = option("european", strike="90%", final_price="102%", **dates)
    result = greeksmith.price(request(call, MODEL | {"rate": 0}) | {"valuation_date": "2027-01-06"})
    assert result.price.value == pytest.approx(30)
