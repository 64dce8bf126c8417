"""CSV books as people save them."""

import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import greeksmith
from tests.support import ASIAN, MARKET, ROOT, request

HEADER = "id,instrument,option,strike,expiry,spot,volatility,rate,valuation_date"
CLEAN = f"""{HEADER}
é1,european,call,1250.5,2027-03-19,1200,0.205,0.03,2027-01-04
b,digital,put,1100,2027-12-01,1200,0.2,-0.005,2027-01-04
"""
MESSY = {
    "semicolons, decimal commas, a code page": """Trades of the day;;
ID;Instrument;Option;Strike;Expiry;Spot;Volatility;Rate;Valuation Date;;
é1;European;C;1.250,50;19.03.2027;1.200;20,5 %;3%;04.01.2027;;
;;;;;;;;;;
b;DIGITAL; p ;1 100;01.12.2027;1.200;0,2;-0,5%;04.01.2027;;
""".replace("\n", "\r\n").encode("cp1252"),
    "tabs in UTF-16": """\
id\tinstrument\toption\tstrike\texpiry\tspot\tvolatility\trate\tvaluation_date\tmodel
é1\teuropean\tcall\t1,250.50\t19-Mar-2027\t1,200\t20.5%\t0.03\t4 January 2027\t
b\tdigital\tput\t1,100\t1-Dec-27\t1200\t.2\t(0.5%)\t4-Jan-2027\tBlack-Scholes
""".encode("utf-16"),
    "quotes, a mark, day first": f"""sep=,
{HEADER}

é1, european, Call, "1,250.5", 19/03/2027, 1200, 0.205, 3E-2, 04/01/2027
b,digital,P,1100,01/12/2027,"1,200",0.2,-0.005,04/01/2027
""".encode("utf-8-sig"),
    "month first": CLEAN.replace("2027-03-19", "3/19/2027")
    .replace("2027-12-01", "12/1/2027")
    .encode(),
}


def post(client, body, accept="application/json", **query):
    return client.post(
        "/v1/batch",
        content=body,
        params=query,
        headers={"Content-Type": "text/csv", "Accept": accept},
    )


def rows(client, body, **query):
    return post(client, body, **query).json()["results"]


@pytest.mark.parametrize("name", MESSY)
def test_a_messy_book_gives_what_a_clean_one_gives(client, name):
    def essence(body):
        return [(row["id"], row["price"], row["greeks"]) for row in rows(client, body)]

    assert essence(MESSY[name]) == essence(CLEAN)


def test_the_example_book(client):
    assert all("price" in row for row in rows(client, (ROOT / "examples/book.csv").read_bytes()))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("x,european,call,100,03/04/2027,100,0.2,0.03,2027-01-04", "day or the month"),
        ("x,european,call,100,2027-02-30,100,0.2,0.03,2027-01-04", "calendar"),
        ("x,european,call,100,1,100,0,2,0.03,2027-01-04", "more cells"),
        ('x,european,call,100,1,100,0.2,0.03,"2027', "quote"),
        ("x,european,call,,1,100,0.2,0.03", "strike"),
    ],
)
def test_a_bad_row_gets_its_own_problem_with_its_line(client, row, cause):
    bad, good = rows(client, f'{HEADER}\n\n{row}\n"two\nlines",european,call,100,1,100,0.2,0.03\n')
    assert bad["problem"]["detail"].startswith("line 3: ")
    assert cause in bad["problem"]["detail"]
    assert (good["line"], "price" in good) == (4, True)


def test_a_number_that_could_mean_two_things_is_refused(client):
    (row,) = rows(client, "instrument;spot;volatility;rate\nunderlying;1,200;20%;3%")
    assert "ambiguous" in row["problem"]["detail"]


def test_one_odd_row_does_not_change_how_another_is_read(client):
    body = f'{HEADER}\na,european,C,1.125,1,1.105,20%,3%\nb,european,C,100,1,100,"20,5%",3%'
    assert "ambiguous" in rows(client, body)[0]["problem"]["detail"]


@pytest.mark.parametrize(
    ("cell", "clear"),
    [("98 99.5", True), ('"98, 99.5"', True), ("98 102", False), ('"101,102"', False)],
)
def test_a_list_is_never_joined_into_one_number(client, cell, clear):
    start = (
        ""
        "instrument,option,strike,expiry,fixings,spot,volatility,rate,past_fixings\nasian,C,98,1,0,100,0.2,0,"
    )
    (row,) = rows(client, start + cell)
    assert row["price"]["value"] == 0.75 if clear else "ambiguous" in row["problem"]["detail"]


def test_another_code_page_is_declared_or_warned_of(client):
    body = CLEAN.replace("é1", "Москва").encode("cp1251")
    assert post(client, body).json()["warnings"][0]["code"] == "encoding_assumed"
    declared = client.post(
        "/v1/batch", content=body, headers={"Content-Type": "text/csv; charset=windows-1251"}
    )
    assert (declared.json()["results"][0]["id"], declared.json()["warnings"]) == ("Москва", [])


def test_lists_curves_and_methods_in_cells(client):
    body = (
        "instrument,option,strike,expiry,fixings,past_fixings,spot,volatility,rate,paths,greeks\n"
        "asian,C,100,2028-01-04,0.5;1,98,100,0.25,"
        '"{""times"": [1], ""values"": [0.03]}",256,delta vega'
    )
    model = MARKET | {"dividend_yield": 0, "rate": {"times": [1], "values": [0.03]}}
    alone = greeksmith.price(
        request(
            ASIAN | {"fixings": [0.5, 1], "past_fixings": [98]}, model, ["delta", "vega"], paths=256
        )
    )
    assert (
        rows(client, body, valuation_date="2027-01-04")[0]["greeks"]["vega"]["value"]
        == alone.greeks["vega"].value
    )


def test_own_columns_are_carried_named_and_kept_as_text(client):
    body = (
        ""
        "id,instrument,option,strike,expiry,spot,volatility,rate,=Desk,dividend_yeild\n@a,european,P,100,1,100,0.2,0.03,=1+1,-3"
    )
    (warning,) = post(client, body).json()["warnings"]
    assert "=Desk" in warning["message"]
    assert "meant to be dividend_yield" in warning["message"]
    (row,) = csv.DictReader(io.StringIO(post(client, body, "text/csv").text))
    assert (row["id"], row["'=Desk"], row["dividend_yeild"]) == ("'@a", "'=1+1", "-3")
    assert float(row["delta"]) == pytest.approx(-0.4013, abs=1e-4)


@settings(max_examples=200)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 9),
    st.text('",;\t\n\r.%()[]{-/0123456789 e\x00é', max_size=12),
)
def test_no_damage_to_a_book_breaks_the_server(client, place, cut, noise):
    response = post(client, (CLEAN[:place] + noise + CLEAN[place + cut :]).encode())
    assert response.status_code in (200, 400, 422)


@pytest.mark.parametrize(
    "cell",
    [
        "2027-03-15:0.9; 2027-06-04:2%",
        "15/03/2027: $0.90 | 04/06/2027: 2 %;",
        '[{""time"": ""2027-03-15"", ""amount"": 0.9}, {""time"": ""5M"", ""fraction"": 0.02}]',
    ],
)
def test_a_schedule_of_dividends(client, cell):
    terms = "european,call,100,2027-12-01,100,0.2,0.03,2027-01-04"
    book = f"""{HEADER},dividend_schedule,dividends
a,{terms},"{cell}",quarterly
b,{terms},2027-03-15,
"""
    paying, faulty = rows(client, book)
    dividends = [{"time": "2027-03-15", "amount": 0.9}, {"time": "2027-06-04", "fraction": 0.02}]
    model = MARKET | {"volatility": 0.2, "dividend_yield": 0, "dividends": dividends}
    call = {"type": "european", "option": "call", "strike": 100, "expiry": "2027-12-01"}
    truth = greeksmith.price(request(call, model) | {"valuation_date": "2027-01-04"})
    assert paying["price"]["value"] == pytest.approx(truth.price.value, rel=1e-3)
    assert paying["columns"] == {"dividends": "quarterly"}
    assert "2027-03-15:0.9" in faulty["problem"]["detail"]


PHOENIX = {
    "type": "autocallable",
    "notional": 100,
    "initial_levels": [100],
    "expiry": "2027-10-04",
    "observations": ["2026-10-05", "2027-04-05", "2027-10-04"],
    "autocall_level": [1.05, 1, 0.95],
    "coupon": 0.025,
    "protection_level": 0.6,
    "first_call": 3,
    "coupon_level": 0.75,
    "memory": True,
    "missed_coupons": 1,
    "payment_dates": ["2026-10-12", "2027-04-12", "2027-10-11"],
}
PHOENIX_HEADER = (
    "instrument,notional,initial_levels,expiry,observations,autocall_level,coupon,protection_level,"
    "First Call,Coupon Level,Memory,Missed Coupons,Payment Dates,"
    "spot,volatility,rate,valuation_date,method,greeks"
)
PHOENIX_ROW = (
    "autocallable,100,100,2027-10-04,2026-10-05;2027-04-05;2027-10-04,{levels},0.025,0.6,"
    "3,75%,{memory},1,{paid},100,0.25,0.03,2027-01-04,pde,delta"
)


@pytest.mark.parametrize(
    "cells",
    [
        {"levels": "1.05;1;0.95"},
        {"levels": "105% | 100% | 95%", "memory": "TRUE"},
        {"levels": '"1.05, 1, 0.95"', "memory": "Y"},
        {"levels": "1.05 1 0.95", "paid": '"12-Oct-2026, 12-Apr-2027, 11-Oct-2027"'},
        {"levels": '"[1.05, 1, 0.95]"', "paid": '"{""lag"": ""5D""}"'},
    ],
)
def test_a_phoenix_in_a_book_is_the_one_in_json(client, cells):
    usual = {"memory": "yes", "paid": "2026-10-12;2027-04-12;2027-10-11"}
    (row,) = rows(client, f"{PHOENIX_HEADER}\n{PHOENIX_ROW.format(**usual | cells)}\n")
    model = {"type": "black_scholes", "spot": 100, "volatility": 0.25, "rate": 0.03}
    body = request(PHOENIX, model, ["delta"], type="pde") | {"valuation_date": "2027-01-04"}
    assert row.get("problem") is None
    assert row["price"]["value"] == greeksmith.price(body).price.value


def test_the_columns_of_a_phoenix_stay_the_users_in_other_rows(client):
    note = PHOENIX_ROW.format(levels="1", memory="no", paid="").replace(",no,1,", ",no,,")
    call = "european,,,2027-10-04,,,,,soon,high,of old,none,,100,0.25,0.03,2027-01-04,,,call,100"
    first, second = rows(client, f"{PHOENIX_HEADER},option,strike\n{note},,\n{call}\n")
    assert "price" in first
    assert "price" in second
    assert (second["columns"]["Memory"], second["columns"]["First Call"]) == ("of old", "soon")


def test_a_comma_in_a_list_is_refused_where_it_may_be_a_decimal_mark(client):
    book = (
        "instrument;option;strike;expiry;fixings;past_fixings;spot;volatility;rate\n"
        "asian;call;100;1;4;101,5;100;{};3%\n"
    )
    assert "ambiguous" in rows(client, book.format("20%"))[0]["problem"]["detail"]
    (row,) = rows(client, book.format("0,2"))
    trade = ASIAN | {"strike": 100, "fixings": 4, "past_fixings": [101.5]}
    model = {"type": "black_scholes", "spot": 100, "volatility": 0.2, "rate": 0.03}
    assert row["price"]["value"] == greeksmith.price(request(trade, model)).price.value
