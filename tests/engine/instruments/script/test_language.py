"""The script language: its mistakes and limits, and random code against a plain interpreter."""

import ast
import contextlib
import math
import textwrap

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from greeksmith_engine.instruments.script import Script
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.paths.observations import PathContext, Paths
from greeksmith_engine.paths.smoothing import RampedSteps
from greeksmith_engine.schema.refusals import Refusal
from tests.support import MARKET, THREE_ASSETS, assert_agree, price, problem_of

TWO = THREE_ASSETS | {"spots": [100, 90], "volatilities": [0.2, 0.3], "correlation": 0.4}
DATES = np.array([0.5, 1.0, 1.5])
PRICES = np.random.default_rng(1).lognormal(0, 0.4, (3, 2, 24))


def script(code, dates=(1,), **fields):
    return {"type": "script", "events": [{"dates": list(dates), "code": code}], **fields}


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("x = 1\npay(cupon)", "line 2: unknown name 'cupon'; did you mean 'coupon'"),
        ("pay(maximum(spots))", "did you mean 'max'"),
        ("if spots[0] > 1:\n  x = 1\npay(x)", "line 3: x may be unset"),
        ("pay(spots)", "must be a number, not a vector"),
        ("pay(spot)", "spot is for one asset"),
        ("pay(spots[2])", "from 0 to 1"),
        ("pay(min(spots * three))", "do not match"),
        ("coupon = 3", "is a constant"),
        ("pay(2 ^ 3)", "as **"),
        ("pay(__import__('os').getpid())", "no text"),
        ("pay(spots.real)", "no attribute"),
        ("pay([x for x in spots])", "no list comp"),
        ("while True:\n  pass", "no loops"),
        ("pay(1", "line 1"),
        ("pay(" + "(" * 60 + "1" + ")" * 61, "nests over 50"),
        ("pay(" + "-" * 5000 + "1)", "nests over 50"),
        ("x = 1\ny = log(spots[0] - 90)\npay(y)", "line 2: 'log' gives"),
        ("if 1 / (spots[0] > 100) > 0:\n  pay(1)", "line 1: '/' gives"),
        ("pay(9 ** 9 ** 9)", "not a finite number"),
    ],
)
def test_a_mistake_names_its_event_and_line(code, words):
    problem = problem_of(price, script(code, constants={"coupon": 2, "three": [1, 2, 3]}), TWO, [])
    assert (problem.code, problem.errors[0].field) == (
        "invalid_request",
        "instrument.events[0].code",
    )
    assert words in problem.detail


@pytest.mark.parametrize(
    "trade", [script("pay(1)\n" * 3000), script("pay(spot + 1)\n" * 10, np.arange(1, 9000) / 365)]
)
def test_a_script_past_a_limit_is_refused(trade):
    assert problem_of(price, trade).code == "limit_exceeded"


def test_long_sums_and_ladders_of_elif_are_not_deep():
    ladder = "if time < 0:\n  pay(0)\n" + "elif time < 0:\n  pay(0)\n" * 70 + "else:\n  pay(1)"
    flat = MARKET | {"rate": 0}
    assert price(script(ladder), flat).price.value == 1
    assert price(script("pay(" + " + ".join(["1"] * 200) + ")"), flat).price.value == 200


def test_a_branch_that_is_not_taken_leaks_into_no_greek():
    guarded = price(script("pay(sqrt(spot - 95) if spot > 100 else 0)"), greeks=["delta", "vega"])
    safe = script("pay(sqrt(max(spot - 95, 1)) if spot > 100 else 0)")
    assert_agree(guarded, price(safe, greeks=["delta", "vega"], seed=1), relative=0.03)


NUMBERS = st.recursive(
    st.sampled_from(["0", "1", "2", "0.75", "x", "n", "period", "time", "spots[0]", "min(spots)"]),
    lambda inner: st.one_of(
        st.builds(
            "({} {} {})".format, inner, st.sampled_from([*"+-*/<>", "<=", "==", "!="]), inner
        ),
        st.builds(
            "(({} {} {}) > 0.5)".format,
            inner.map("({} > 1)".format),
            st.sampled_from(["and", "or"]),
            inner.map("({} < 1)".format),
        ),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner),
        st.builds("{}({})".format, st.sampled_from(["abs", "log", "sqrt", "-"]), inner),
        st.builds("({} if {} else {})".format, inner, inner, inner),
        st.builds("{}(spots > {})".format, st.sampled_from(["any", "all", "sum", "mean"]), inner),
        st.builds("sorted(spots * {})[-1]".format, inner),
        st.builds("(not {})".format, inner),
    ),
    max_leaves=5,
)
LINES = st.builds(
    str.format, st.sampled_from(["pay({})", "x = {}", "n += {} > 1", "stop()"]), NUMBERS
)
BLOCKS = st.recursive(
    st.lists(LINES, min_size=1, max_size=3).map("\n".join),
    lambda inner: st.builds(
        lambda first, test, a, b: (
            f"{first}\nif {test}:\n{textwrap.indent(a, ' ')}\nelse:\n{textwrap.indent(b, ' ')}\npay(x + n)"  # noqa: E501
        ),
        LINES,
        NUMBERS,
        inner,
        inner,
    ),
    max_leaves=4,
)


class Stopped(Exception):
    pass


def path_by_path(code, prices):
    """Python itself, on one path. Raises an arithmetic error at any value that is not finite."""

    class Floats(ast.NodeTransformer):
        def visit(self, node):
            node = self.generic_visit(node)
            if isinstance(node, ast.Compare | ast.UnaryOp | ast.Constant):
                return ast.Call(ast.Name("real", ast.Load()), [node], [])
            return node

    class Vector(np.ndarray):
        def __getitem__(self, index):
            return np.asarray(self)[int(index)]

    def stop():
        raise Stopped

    paid = []
    names = {"x": np.float64(1), "n": np.float64(0), "pay": paid.append, "stop": stop}
    names |= {"log": np.log, "sqrt": np.sqrt, "real": lambda v: np.float64(1) * v}
    names |= {
        "sorted": lambda v: np.sort(v),
        "any": lambda v: 1.0 * np.any(v),
        "all": lambda v: 1.0 * np.all(v),
    }
    names |= {
        "min": lambda *v: np.min(v),
        "max": lambda *v: np.max(v),
        "sum": lambda v: np.asarray(v).sum(),
    }
    names["mean"] = lambda v: np.asarray(v).mean()
    program = compile(ast.fix_missing_locations(Floats().visit(ast.parse(code))), "", "exec")
    with np.errstate(all="raise"), contextlib.suppress(Stopped):
        for period, (time, spots) in enumerate(zip(DATES, prices, strict=True), 1):
            exec(
                program,
                names := names
                | {"period": np.float64(period), "time": time, "spots": spots.view(Vector)},
            )
    return float(np.sum(paid))


@settings(max_examples=150)
@given(BLOCKS)
def test_random_code_pays_what_python_pays_path_by_path(code):
    try:
        expected = [path_by_path(code, PRICES[..., path]) for path in range(PRICES.shape[-1])]
    except ArithmeticError:
        expected = None
    context = PathContext(DATES, Var(np.ones((2, 1))), DATES, Var(np.ones((3, 1))), lift(0.0))
    paths = Paths(context, prices=lambda: Var(PRICES), variances=lambda: Var(np.zeros((3, 1, 1))))
    running = Script.model_validate(script(code, DATES, state={"x": 1, "n": 0})).resolve(
        np.ones(2)
    )[0]
    with np.errstate(all="ignore"):
        if expected is None:  # the value may yet go unused
            with contextlib.suppress(Refusal):
                assert np.isfinite(running.plain_payoff(paths).real).all()
            return
        blended = running.payoff(paths, lift(0.0), RampedSteps(1e-12))
        for payoff in (running.plain_payoff(paths), blended):
            assert np.broadcast_to(payoff.real, len(expected)) == pytest.approx(expected, abs=1e-9)


@settings(max_examples=150)
@given(
    st.lists(
        st.sampled_from(
            [
                *"()[]:,=+*-.\n\t #\\\0é",
                *["pay", "if", "else", "spot", "1e999", "lambda", "x", "not"],
            ]
        ),
        max_size=12,
    )
)
def test_any_text_gives_a_price_or_a_refusal(tokens):
    try:
        assert math.isfinite(price(script("".join(tokens)), greeks=[], paths=64).price.value)
    except Refusal as refusal:
        assert "line" in str(refusal)  # noqa: PT017
