"""One booked trade has the right value on every day of its life."""

import math
from datetime import date

import pytest

import greeksmith
from tests.support import CALL, MARKET, THREE_ASSETS, assert_near, option, problem_of, warnings_of

RULE = {"start": "2027-01-15", "every": "3M", "calendar": "TARGET"}
DATES = ["2027-04-15", "2027-07-15", "2027-10-15", "2028-01-17"]
PAID_LATE = {"expiry": DATES[-1], "payment": "2028-01-24"}
ASIAN = option("asian", fixings=RULE, **PAID_LATE)
BARRIER = option(
    "barrier", barrier=85, direction="down", knock="out", rebate=2, monitoring=RULE, **PAID_LATE
)
NOTE = {
    "type": "autocallable",
    "notional": 100,
    "initial_levels": [100],
    "expiry": DATES[-1],
    "observations": RULE,
    "autocall_level": 1.1,
    "coupon": 0.03,
    "protection_level": 0.8,
}
RATES = {"type": "hull_white", "rate": 0.035, "mean_reversion": 0.08, "volatility": 0.01}
SWAP = {
    "type": "swap",
    "notional": 1e6,
    "fixed_rate": 0.03,
    "side": "payer",
    "start": RULE["start"],
    "expiry": DATES[-1],
    "payments": {"every": "3M", "calendar": "TARGET"},
}


def held(instrument, today, model=MARKET, greeks=(), **method):
    request = {"positions": [{"instrument": instrument}], "model": model, "greeks": greeks}
    return greeksmith.portfolio(request | {"valuation_date": today, "method": method})


def discount(today, day, rate=0.03):
    return math.exp(-rate * (date.fromisoformat(day) - date.fromisoformat(today)).days / 365)


def around(instrument, day, spot, before, after):
    """The values a second before the event at midnight, on its day, and a second after it."""
    eve, model = date.fromordinal(date.fromisoformat(day).toordinal() - 1), MARKET | {"spot": spot}
    at_midnight = {k: f"{v}T00:00" for k, v in instrument.items() if v == DATES[-1]}
    timed = {k: v | {"start": "2027-01-15T00:00:00.5"} for k, v in instrument.items() if v == RULE}
    later = instrument | at_midnight | after
    later |= {key: [f"{d}T00:00" for d in DATES] for key in timed}
    return (
        held(instrument | before, f"{eve}T23:59:59", model, paths=8192).price,
        held(instrument | before, day, model, paths=8192).price,
        held(later, f"{day}T00:00:01", model, paths=8192).price,
    )


def assert_conserved(values, paid=0.0):
    before, on_the_day, after = values
    assert_near(before, on_the_day, precision=0.05, slack=1e-3)
    assert_near(
        on_the_day,
        after.model_copy(update={"value": after.value + paid}),
        precision=0.05,
        slack=1e-3,
    )


@pytest.mark.parametrize("k", range(4))
def test_an_asian_keeps_its_value_across_each_fixing(k):
    fixed = [104, 97, 112, 109]
    sides = {"past_fixings": fixed[:k]}, {"past_fixings": fixed[: k + 1]}
    values = around(ASIAN, DATES[k], fixed[k], *sides)
    assert values[0].value > 0.5
    assert_conserved(values)


@pytest.mark.parametrize("k", range(4))
@pytest.mark.parametrize("spot", [80, 108])
def test_a_barrier_keeps_its_value_across_each_date(k, spot):
    after = {"knocked": spot < 85, "final_price": spot if k == 3 else None}
    values = around(BARRIER, DATES[k], spot, {}, after)
    assert_conserved(values)
    if spot < 85:
        assert values[2].value == pytest.approx(2 * discount(DATES[k], PAID_LATE["payment"]))


@pytest.mark.parametrize("k", range(4))
@pytest.mark.parametrize("spot", [70, 100, 120])
def test_an_autocallable_is_worth_what_it_pays_and_what_is_left(k, spot):
    before, on_the_day, after = around(NOTE, DATES[k], spot, {}, {})
    if spot == 120:
        assert before.value == pytest.approx(100 + 3 * (k + 1))
        assert on_the_day.value == pytest.approx(100 + 3 * (k + 1))
    else:
        assert_conserved((before, on_the_day, after), paid=min(spot, 100) * (k == 3))


@pytest.mark.parametrize(
    ("instrument", "model", "amount"),
    [
        (CALL | {"final_price": 107}, MARKET, 7),
        ({"type": "forward", "strike": 100, "final_price": 93}, MARKET, -7),
        (option("digital", cash=5, final_price=101), MARKET, 5),
        (option("rainbow", of="worst", final_price=[120, 104, 130]), THREE_ASSETS, 4),
        (ASIAN | {"past_fixings": [100, 110, 120, 130]}, MARKET, 15),
        (ASIAN | {"past_fixings": [100, 110, 120, 130], "strike": "floating"}, MARKET, 15),
        (BARRIER | {"knocked": True}, MARKET, 2),
        (BARRIER | {"final_price": 84}, MARKET, 2),
        (BARRIER | {"final_price": 103, "monitoring": "continuous"}, MARKET, 3),
        (option("lookback", running_extreme=111, monitoring=RULE), MARKET, 11),
        (option("lookback", strike="floating", running_extreme=90, final_price=96), MARKET, 6),
    ],
)
def test_between_expiry_and_payment_and_after(instrument, model, amount):
    instrument = instrument | PAID_LATE
    result = held(instrument, "2028-01-19", model, ["delta", "theta"])
    worth = amount * discount("2028-01-19", "2028-01-24")
    assert result.price.value == pytest.approx(worth)
    assert result.greeks.pop("theta").value == pytest.approx(0.03 * worth)
    assert {greek.value for greek in result.greeks.values()} == {0}
    assert held(instrument, "2028-01-24", model).price.value == pytest.approx(amount)
    gone = held(instrument, "2028-01-25", model)
    assert (gone.price.value, warnings_of(gone)) == (0, ["expired"])


@pytest.mark.parametrize(
    ("instrument", "today", "model", "words"),
    [
        (CALL | PAID_LATE, "2028-01-19", MARKET, "final_price: is required"),
        (CALL | PAID_LATE | {"final_price": 1}, "2027-06-01", MARKET, "final_price: is not known"),
        (ASIAN | {"past_fixings": [1]}, "2027-08-01", MARKET, "has 1 prices, but 2 fixings"),
        (option("lookback", monitoring=RULE, **PAID_LATE), "2027-08-01", MARKET, "2027-07-15"),
        (
            SWAP,
            "2027-08-01",
            RATES,
            "current_rate: is required: the current period began on 2027-07-15",
        ),
    ],
)
def test_a_missing_fixing_is_refused(instrument, today, model, words):
    assert words in problem_of(held, instrument, today, model).detail


@pytest.mark.parametrize(
    "instrument",
    [
        option("european"),
        option("digital"),
        option("asian", fixings=4),
        option("asian", fixings=4, average="geometric"),
        option("barrier", barrier=85, direction="down", knock="out", rebate=2),
        option("barrier", barrier=105, direction="down", knock="in"),
        option("lookback", monitoring=3),
    ],
)
def test_a_later_payment_only_discounts(instrument):
    prompt, late = (
        held(instrument | more, None, MARKET, ["rho"]) for more in ({}, {"payment": 1.5})
    )
    assert late.price.value == pytest.approx(prompt.price.value * math.exp(-0.015))
    rho = (prompt.greeks["rho"].value - 0.5 * prompt.price.value) * math.exp(-0.015)
    assert late.greeks["rho"].value == pytest.approx(rho)


@pytest.mark.parametrize(
    "today", ["2026-12-01", "2027-01-15", "2027-05-03", "2027-07-15", "2028-01-14"]
)
def test_a_swap_on_every_kind_of_day(today):
    truth = 0.0
    for start, end in zip([RULE["start"], *DATES], DATES, strict=False):
        years = (date.fromisoformat(end) - date.fromisoformat(start)).days / 365
        floating = 0.05 * years if start < today else math.exp(0.035 * years) - 1
        truth += (end > today) * 1e6 * (floating - 0.03 * years) * discount(today, end, 0.035)
    swap = SWAP | {"current_rate": 0.05}
    formula = held(swap, today, RATES, ["theta"])
    assert formula.price.value == pytest.approx(truth)
    simulated = held(swap, today, RATES, ["theta"], type="monte_carlo", paths=4096)
    assert_near(simulated.price, truth, precision=5)
    assert_near(simulated.greeks["theta"], formula.greeks["theta"], precision=100)


def test_a_30_360_swap_accrues_each_period_on_its_own_dates():
    swap = SWAP | {"start": None, "expiry": "2027-05-31", "payments": ["2027-02-28", "2027-05-31"]}
    request = {"instrument": swap, "model": RATES | {"rate": 0}, "day_count": "30/360"}
    result = greeksmith.price(request | {"valuation_date": "2026-11-30"})
    assert result.price.value == pytest.approx(-1e6 * 0.03 * (88 + 93) / 360)


def test_var_of_a_running_trade_is_that_of_the_trade_that_is_left():
    left = ASIAN | {"fixings": DATES[2:]}
    request = {"model": MARKET, "horizon": "10D", "levels": [0.99], "valuation_date": "2027-08-02"}
    booked, cut = (
        greeksmith.var(
            request
            | {
                "positions": [{"instrument": trade | {"past_fixings": [101, 99]}}],
                "method": {"paths": 4096},
            }
        )
        for trade in (ASIAN, left)
    )
    assert booked.var == cut.var
    assert booked.var[0].value > 1


def test_running_trades_in_a_book(client):
    rule = '"{""start"": ""2027-01-15"", ""every"": ""3M"", ""calendar"": ""TARGET""}"'
    book = (
        "instrument,option,strike,expiry,payment_date,final_price,fixings,past_fixings,exercises,"
        "spot,volatility,rate,valuation_date,payment\n"
        "european,call,100,2028-01-17,2028-01-24,107,,,,100,0.25,0.03,2028-01-19,wire\n"
        f"asian,call,100,2028-01-17,2028-01-24,,{rule},100;110;120;130,,100,0.25,0.03,2028-01-19,\n"
        "european,call,100,2027-06-01,,99,,,,100,0.25,0.03,2028-01-19,\n"
        "bermudan,put,110,1D,next week,,,,1,100,0,0,2028-01-19,\n"
    )
    answer = client.post("/v1/batch", content=book, headers={"Content-Type": "text/csv"}).json()
    factor = discount("2028-01-19", "2028-01-24")
    values = [row["price"]["value"] for row in answer["results"]]
    assert values == pytest.approx([7 * factor, 15 * factor, 0, 10])
    assert [row["columns"] for row in answer["results"]][2:] == [
        {"payment": "", "final_price": "99"},
        {"payment": "", "payment_date": "next week", "final_price": ""},
    ]
