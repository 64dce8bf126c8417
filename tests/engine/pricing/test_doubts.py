"""Inputs in the wrong unit are refused or doubted, and hints follow meaning."""

import pytest

import greeksmith
from greeksmith_engine.models import MODELS
from greeksmith_engine.schema.choices import type_name
from greeksmith_engine.schema.intake import settle
from greeksmith_service.core.operations import OPERATIONS, PRICE
from greeksmith_service.core.submission import Submission
from greeksmith_service.library import shared_runtime
from tests.engine.pricing.test_levels import NOTE
from tests.support import CALL, DIGITAL, KNOCK_OUT, MARKET, THREE_ASSETS, price, problem_of, request

EXAMPLES = {type_name(k): {"type": type_name(k), **next(iter(k.examples.values()))} for k in MODELS}
BOOK = {"positions": [{"instrument": CALL}], "model": MARKET}
PARTY = {"hazard_rate": 0.02, "recovery": 0.4}


def under(name, **fields):
    return "price", request(CALL, EXAMPLES[name] | fields)


DOUBTFUL = {
    "instrument.strike": ("price", request(CALL | {"strike": 1.05})),
    "instrument.barrier": ("price", request(KNOCK_OUT | {"barrier": 0.85})),
    "instrument.expiry": ("price", request(CALL | {"expiry": 30})),
    "instrument.cash": ("price", request(DIGITAL | {"cash": "5%"})),
    "instrument.rebate": ("price", request(KNOCK_OUT | {"rebate": "2%"})),
    "instrument.coupon": ("price", request(NOTE | {"coupon": 6})),
    "instrument.initial_levels": ("price", request(NOTE | {"initial_levels": [1]})),
    "instrument.weights": (
        "price",
        request(CALL | {"type": "basket", "weights": [50, 30, 20]}, THREE_ASSETS),
    ),
    "model.rate": under("black_scholes", rate={"times": [1], "values": [1]}),
    "model.volatility": under("black_scholes", volatility=5),
    "model.variance": under("heston", variance=20),
    "model.jump_mean": under("merton", jump_mean=-10),
    "model.alpha": under("sabr", alpha=20, beta=1),
    "model.shift": under("sabr", forward=0.01, shift=2),
    "method.estimator.bump": (
        "price",
        request(CALL, estimator={"type": "finite_difference", "bump": "1%"}),
    ),
    "confidence": ("price", request(CALL) | {"confidence": 0.05}),
    "horizon": ("var", BOOK | {"horizon": 10, "levels": [0.99]}),
    "levels": ("var", BOOK | {"horizon": 0.04, "levels": [0.01]}),
    "thresholds[0]": ("var", BOOK | {"horizon": 0.04, "thresholds": ["5%"]}),
    "counterparty.hazard_rate": (
        "exposure",
        BOOK | {"times": [1], "counterparty": PARTY | {"hazard_rate": 200}},
    ),
    "scenarios[0].scale.spot": ("scenarios", BOOK | {"scenarios": [{"scale": {"spot": "10%"}}]}),
    "scenarios[0].shift.volatility": (
        "scenarios",
        BOOK | {"scenarios": [{"shift": {"volatility": 1}}]},
    ),
}


@pytest.mark.parametrize("field", DOUBTFUL)
def test_a_doubt_names_its_field(field):
    route, body = DOUBTFUL[field]
    operation = next(operation for operation in OPERATIONS if operation.name == route)
    (notice,) = settle(operation.read(body))[1]
    assert notice.code == "doubtful_input"
    assert f"{field}: " in notice.message


def test_a_doubted_number_is_used_as_written():
    assert price(DIGITAL | {"cash": "5%"}).price == price(DIGITAL | {"cash": 0.05}).price


def test_ordinary_requests_raise_no_doubt():
    on_a_rate = EXAMPLES["sabr"] | {"forward": "3%", "alpha": 0.03}
    cap = request(DIGITAL | {"strike": "3%", "expiry": 30, "cash": "1%"}, on_a_rate)
    for body in (cap, request(NOTE), request(KNOCK_OUT), request(CALL | {"strike": 0})):
        assert settle(PRICE.read(body))[1] == []


@pytest.mark.parametrize(
    ("body", "hint"),
    [
        (request(CALL) | {"confidence": 95}, "0.95"),
        (under("heston", correlation=-70)[1], "-0.7"),
        *(
            (under("black_scholes", **{name: 0.01})[1], "'dividend_yield'")
            for name in (
                "foreign_rate",
                "Repo Rate",
                "borrow_cost",
                "convenience_yield",
                "div_rate",
            )
        ),
        (under("black_scholes", cost_of_carry=0.01)[1], "rate less the cost of carry"),
        (under("black_scholes", domestic_rate=0.01)[1], "'rate'"),
        (under("black_scholes", fx_rate=1.1)[1], "'spot'"),
        (under("black_scholes", volatilty=0.2)[1], "'volatility'"),
        (under("multi_black_scholes", repo_rate=0.01)[1], "'dividend_yields'"),
        (under("sabr", foreign_rate=0.01)[1], "choose from"),
        (under("heston", volatility_of_variance=0.5)[1], "'vol_of_vol'"),
        (under("heston", long_run_vol=0.2)[1], "square"),
        (under("merton", jump_rate=1)[1], "'jump_intensity'"),
        (request(KNOCK_OUT | {"barrier_type": "out"}), "'knock'"),
        (request(CALL, greeks=["foreign_rho"]), "'dividend_rho'"),
    ],
)
def test_a_refusal_says_what_was_meant(body, hint):
    assert hint in problem_of(greeksmith.price, body).detail


def test_a_column_s_hint_follows_its_meaning():
    book = b"instrument,option,strike,expiry,spot,volatility,rate,Repo Rate,Trade Date\n"
    book += b"european,call,100,1,100,0.2,0.03,0.01,x\n"
    (notice,) = Submission("/v1/batch", book).answer(shared_runtime()).warnings
    assert notice.message.endswith("Was Repo Rate meant to be dividend_yield?")
