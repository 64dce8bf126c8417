"""Tenors, times of day, day counts, calendars and schedule rules, against QuantLib's."""

import subprocess
import sys
from datetime import date, datetime, timedelta

import pytest
import QuantLib as ql  # noqa: N813
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import greeksmith
from greeksmith_engine.market.calendars import CALENDARS, Calendar
from greeksmith_engine.market.day_counts import year_fraction
from tests.support import CALL, MARKET, option, problem_of

PEERS = {
    "weekends": ql.WeekendsOnly(),
    "NYSE": ql.UnitedStates(ql.UnitedStates.NYSE),
    "TARGET": ql.TARGET(),
    "LSE": ql.UnitedKingdom(ql.UnitedKingdom.Exchange),
    "JPX": ql.Japan(),
}
DAY_COUNTS = {
    "act/365": ql.Actual365Fixed(),
    "act/360": ql.Actual360(),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30e/360": ql.Thirty360(ql.Thirty360.European),
    "act/act": ql.ActualActual(ql.ActualActual.ISDA),
}
ROLLS = {
    "modified_following": ql.ModifiedFollowing,
    "following": ql.Following,
    "preceding": ql.Preceding,
    "none": ql.Unadjusted,
}
DAYS = st.dates(date(2000, 1, 10), date(2047, 12, 1))
MONTH_ENDS = st.builds(
    lambda day, back: day.replace(day=1) - timedelta(back), DAYS, st.integers(1, 3)
)


def body(instrument, today="2027-01-04", **fields):
    return {
        "instrument": instrument,
        "model": MARKET,
        "greeks": [],
        "valuation_date": today,
    } | fields


def understood(instrument, today="2027-01-04", **fields):
    result = greeksmith.price(body(instrument, today, **fields))
    return {entry.field: (entry.date, entry.time) for entry in result.dates}


def asian(fixings, expiry="2027-12-15"):
    return option("asian", average="geometric", fixings=fixings, expiry=expiry)


@settings(max_examples=300)
@given(DAYS | MONTH_ENDS, DAYS | MONTH_ENDS, st.sampled_from(list(DAY_COUNTS)))
def test_day_counts(first, second, name):
    start, end = sorted([first, second])
    ours = year_fraction(*(datetime(*day.timetuple()[:3]) for day in (start, end)), name)
    theirs = DAY_COUNTS[name].yearFraction(ql.Date.from_date(start), ql.Date.from_date(end))
    assert ours == pytest.approx(theirs, abs=1e-12)


@pytest.mark.parametrize("name", PEERS)
def test_calendars_differ_only_where_the_manual_says(name):
    first, last = date(2000, 1, 1), date(2050, 12, 31)
    ours = set(Calendar([name], first, last).open_days(first, last))
    days = (first + timedelta(n) for n in range(1, (last - first).days))
    theirs = {day for day in days if PEERS[name].isBusinessDay(ql.Date.from_date(day))}
    assert ours ^ theirs == ({date(2003, 5, 6)} if name == "JPX" else set())


@settings(max_examples=200)
@given(
    DAYS | MONTH_ENDS,
    st.integers(20, 1000),
    st.sampled_from(["1W", "2W", "30D", "1M", "3M", "6M", "1Y"]),
    st.sampled_from(list(PEERS)),
    st.sampled_from(list(ROLLS)),
)
def test_rules_give_quantlibs_schedules(start, days, every, name, roll):
    end, peer = start + timedelta(days), PEERS[name]
    assume(start.year >= 2000 and not (name == "JPX" and start.year <= 2003 <= end.year))
    ends, period = map(ql.Date.from_date, (start, end)), ql.Period(every)
    forward = ql.DateGeneration.Forward
    plain = ql.Schedule(
        *ends, period, ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, forward, False
    )
    theirs = dict.fromkeys(peer.adjust(day, ROLLS[roll]).ISO() for day in list(plain)[1:])
    rule = {"every": every, "end": str(end), "calendar": name, "roll": roll}
    request = greeksmith.PriceRequest(**body(asian(rule, str(end + timedelta(15))), str(start)))
    assert [str(time.moment.date()) for time in request.instrument.fixings] == list(theirs)


@pytest.mark.parametrize("name", CALENDARS[1:])
def test_every_market_closes_at_new_year(name):
    days = Calendar([name], date(2030, 12, 1), date(2031, 2, 1)).open_days(
        date(2030, 12, 1), date(2031, 2, 1)
    )
    assert date(2031, 1, 1) not in days
    assert date(2031, 1, 8) in days


def test_what_was_understood_comes_back():
    rule = {"every": "1M", "calendar": ["London", "NYSE"], "end_of_month": True}
    assert understood(asian(rule, "2027-06-10"), "2027-02-26") == {
        "instrument.expiry": ("2027-06-10", 104 / 365),
        "instrument.fixings[0]": ("2027-03-31", 33 / 365),
        "instrument.fixings[1]": ("2027-04-30", 63 / 365),
        "instrument.fixings[2]": ("2027-05-28", 91 / 365),
        "instrument.fixings[3]": ("2027-06-10", 104 / 365),
    }
    assert understood(asian({"every": "6M"}, "1Y"), None) == {
        "instrument.expiry": (None, 1),
        "instrument.fixings[0]": (None, 0.5),
        "instrument.fixings[1]": (None, 1),
    }
    assert greeksmith.price(body(CALL)).dates is None


def test_a_vanilla_over_http_lists_its_dates(client):
    answer = client.post("/v1/price", json=body(CALL | {"expiry": "1M"}, "2027-01-31")).json()
    assert answer["dates"] == [
        {"field": "instrument.expiry", "date": "2027-02-28", "time": 28 / 365}
    ]


@pytest.mark.parametrize(
    ("today", "expiry", "hours"),
    [
        ("2027-03-19T12:00", "2027-03-19 16:00:00", 4),
        ("2027-03-19T12:00", "2027-03-19", 0),
        ("2027-03-19T12:00", "2027-03-20T00:00:00Z", 12),
        ("2027-03-19T17:30+01:00", "2027-03-19T16:00-04:00", 3.5),
        (datetime(2027, 3, 19, 12), date(2027, 3, 21), 36),
        ("2027-03-19T12:00", "1d", 24),
    ],
)
def test_times_of_day(today, expiry, hours):
    (time,) = understood(CALL | {"expiry": expiry}, today).values()
    assert time[1] == pytest.approx(hours / 24 / 365)


@pytest.mark.parametrize(
    ("instrument", "field", "words"),
    [
        (CALL | {"expiry": "2027-02-30"}, "expiry", "2027-02-30"),
        (CALL | {"expiry": "2027-03-19T25:00"}, "expiry", "2027-03-19T25:00"),
        (CALL | {"expiry": "2027-03-19T16:00+01:00"}, "expiry", "offset"),
        (CALL | {"expiry": "3Q"}, "expiry", "tenor"),
        (CALL | {"expiry": "999999Y"}, "expiry", "100 years"),
        (CALL | {"expiry": "2027-01-01"}, "expiry", "2027-01-01"),
        (CALL | {"payment": "2027-06-01"}, "payment", "2027-06-01"),
        (asian("1M"), "fixings", "every"),
        (asian({"every": "0D"}), "fixings.every", "above 0"),
        (asian({"every": "1M", "start": "2028-01-01"}), "fixings", "2028-01-01"),
        (asian({"every": "1M", "end": "2028-01-01"}), "fixings.end", "2028-01-01"),
        (asian({"every": "1M", "calendar": "NYSE"}, "2027-06-18"), "fixings", "2027-06-21"),
        (asian({"every": "1M", "calendar": "NYSX"}), "fixings.calendar", "NYSE"),
        (asian({"every": "1Y", "calendar": "TARGET"}, "2105-06-01"), "fixings", "2100"),
    ],
)
def test_refusals_name_the_field_and_the_date(instrument, field, words):
    (error,) = problem_of(greeksmith.price, body(instrument)).errors
    assert error.field == f"instrument.{field}"
    assert words in error.message


def test_a_rule_with_too_many_dates_is_refused_before_they_are_made():
    problem = problem_of(greeksmith.price, body(asian({"every": "1D"}, "99Y")))
    assert (problem.code, "about" in problem.detail) == ("limit_exceeded", True)


def test_holidays_are_imported_only_when_a_calendar_is_named():
    code = "import greeksmith, sys; assert not {'holidays', 'dateutil'} & sys.modules.keys()"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
