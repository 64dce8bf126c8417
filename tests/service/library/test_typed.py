"""The typed classes mean what the same fields mean in a dict."""

import copy
import pickle
import subprocess
import sys
from datetime import date

import numpy as np
import pytest
from pydantic import ValidationError

import greeksmith
from greeksmith import BatchRequest, Method, PriceRequest, instruments, models
from greeksmith_engine.instruments import INSTRUMENTS
from greeksmith_engine.models import MODELS
from greeksmith_service.cli.stubs import stubs
from tests.support import CALL, MARKET, ROOT, problem_of, without_run

TODAY = "2027-01-31"
FEW = {"paths": 256}
CLASSES = {kind.model_fields["type"].default: kind for kind in (*INSTRUMENTS, *MODELS)}
CURVED = MARKET | {
    "volatility": {"times": ["1M", "1Y"], "values": [0.3, 0.25]},
    "dividends": [{"time": date(2027, 2, 15), "amount": 2}],
}
DATED = [
    CALL | {"expiry": "1M"},
    CALL | {"expiry": date(2027, 6, 18), "strike": "105%"},
    CALL | {"type": "asian", "fixings": {"every": "1M"}},
    CALL
    | {"type": "asian", "expiry": "2027-03-31", "fixings": {"every": "1D", "calendar": "NYSE"}},
    CALL | {"type": "asian", "fixings": ["2027-01-15", "6M", 1], "past_fixings": [90]},
    {
        "type": "script",
        "events": [{"dates": ["2027-01-15", "3M"], "code": "pay(spot)"}],
        "history": {date(2027, 1, 15): 97},
    },
]


def typed(fields):
    return CLASSES[fields["type"]](**{k: v for k, v in fields.items() if k != "type"})


def answer(request):
    return without_run(greeksmith.price(request).model_dump())


def test_every_class_is_exported_and_takes_its_examples():
    for module, kinds in ((instruments, INSTRUMENTS), (models, MODELS)):
        for kind in kinds:
            assert getattr(module, kind.__name__) is kind
            for fields in kind.examples.values():
                assert kind(**fields) == kind.model_validate(dict(fields))


def test_the_stubs_are_current():
    stale = [path for path, text in stubs(ROOT / "greeksmith").items() if path.read_text() != text]
    assert stale == [], "run `make stubs`"


@pytest.mark.parametrize("fields", DATED)
def test_dates_are_read_by_the_request_that_holds_them(fields):
    rest = {"valuation_date": TODAY, "greeks": [], "method": FEW}
    expected = answer({"instrument": fields, "model": CURVED, **rest})
    for carried in (lambda x: x, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))):
        parts = {"instrument": carried(typed(fields)), "model": carried(typed(CURVED))}
        assert answer(parts | rest) == expected
        assert answer(PriceRequest(**parts, **rest)) == expected


def test_a_tenor_follows_the_valuation_date_wherever_that_comes_from():
    def expiry(request):
        return greeksmith.price(request).dates[0].time

    month = instruments.European(option="call", strike=100, expiry="1M")
    request = PriceRequest(instrument=month, model=MARKET)
    assert expiry(request) == 1 / 12
    dated = request.model_copy(update={"valuation_date": date(2027, 1, 31)})
    assert expiry(dated) == 28 / 365
    longer = month.model_copy(update={"expiry": "2M"})
    assert expiry(dated.model_copy(update={"instrument": longer})) == 59 / 365
    (entry,) = greeksmith.batch(BatchRequest(requests=[request], valuation_date=TODAY)).results
    assert entry.price.value == pytest.approx(greeksmith.price(dated).price.value, rel=1e-12)


def test_mistakes_beside_a_date_are_not_put_off():
    with pytest.raises(ValidationError, match="option") as caught:
        instruments.European(option="cal", strike=100, expiry="2027-06-18")
    assert "valuation_date" not in str(caught.value)
    call = instruments.European(option="call", strike=100, expiry="2027-06-18")
    problem = problem_of(greeksmith.price, {"instrument": call, "model": MARKET})
    assert "instrument.expiry: a date needs a valuation_date" in problem.detail
    assert call.model_dump()["expiry"] == "2027-06-18"


def test_an_object_does_not_change_with_the_list_that_it_was_given():
    fixings = ["1M", "2M"]
    asian = instruments.Asian(option="call", strike=100, expiry="2M", fixings=fixings)
    fixings.pop()
    assert asian.fixings == ("1M", "2M")


def test_arrays_are_lists():
    model = models.MultiBlackScholes(
        spots=np.array([100, 90]), volatilities=np.full(2, 0.2), correlation=np.eye(2), rate=0.03
    )
    assert (model.spots, model.correlation) == ((100, 90), ((1, 0), (0, 1)))
    assert Method(paths=np.int64(64)).paths == 64


def test_importing_loads_nothing_optional():
    optional = {"pandas", "polars", "IPython", "narwhals", "httpx", "fastapi"}
    code = f"import sys, greeksmith; print({optional} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
