"""Generated input: never a 500, and never an answer outside the schema."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import greeksmith
from benchmarks.harness import serving
from greeksmith_engine.execution.limits import Limits
from greeksmith_engine.execution.runtime import Runtime
from greeksmith_service.books.writing import write_csv
from greeksmith_service.core.submission import Submission
from tests.support import CALL, MARKET, ROOT

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_schema_conformance",
]
BOOK = (ROOT / "examples/book.csv").read_bytes()
SMALL = Runtime.local(1, limits=Limits(work=1e7))
PIECES = st.sampled_from(
    [*(bytes([byte]) for byte in b'",;\t\r\n\0[]{}%.-e0 \xff\xe2'), b"1e999", b"nan", b"2027-02-30"]
)
EDITS = st.tuples(st.integers(0, len(BOOK)), st.integers(0, 12), PIECES | st.binary(max_size=4))
DATES = st.one_of(
    st.dates().map(str),
    st.datetimes().map(str),
    st.from_regex(r"\s?\d{1,5}[-/.]\d{1,3}[-/.]\d{1,4}(T\d\d:\d\d)?", fullmatch=True),
    st.text(max_size=12),
)


@pytest.mark.parametrize("examples", [8, pytest.param(300, marks=pytest.mark.slow)])
def test_every_route_with_schemathesis(examples, tmp_path):
    with serving(GREEKSMITH_MAX_WORK="1e8", GREEKSMITH_TIMEOUT_SECONDS="3000") as server:
        command = [Path(sys.executable).with_name("schemathesis"), "run", "--seed=1"]
        options = [f"--checks={','.join(CHECKS)}", f"--max-examples={examples}"]
        options += ["--phases=examples,fuzzing", "--suppress-health-check=all"]
        options += ["--request-timeout=120", "--generation-database=none"]
        found = subprocess.run(
            [*command, *options, f"http://127.0.0.1:{server.port}/openapi.json"],
            cwd=tmp_path,
            env=os.environ | {"NO_PROXY": "127.0.0.1"},
            capture_output=True,
            text=True,
        )
        faults = [line for line in server.log.read_text().splitlines() if "traceback" in line]
    assert not faults
    assert found.returncode == 0 or only_its_generator_gave_up(found.stdout), found.stdout


def only_its_generator_gave_up(report):
    """On some draws Schemathesis cannot negate a `oneOf`, and stops fuzzing that one route."""
    verdict = report.strip().splitlines()[-1]
    is_one_error = " 1 error" in verdict and "failure" not in verdict
    return is_one_error and "does not support a `not` whose complement" in report


@settings(max_examples=400)
@given(st.lists(EDITS, max_size=6), st.sampled_from(["", "utf-16", "latin-1", "hex", "idna", "x"]))
def test_a_damaged_book_gives_rows_or_a_problem(edits, charset):
    body = BOOK
    for place, cut, piece in edits:
        body = body[:place] + piece + body[place + cut :]
    try:
        result = Submission("/v1/batch", body, f"text/csv; charset={charset}").answer(SMALL)
    except greeksmith.Refusal as refusal:
        status = refusal.problem.status
    else:
        assert all((row.price is None) != (row.problem is None) for row in result.results)
        status = write_csv(result.model_dump(exclude_none=True)).encode() and 200
        result.model_dump_json()
    assert status in (200, 400, 422)


@settings(max_examples=400)
@given(DATES, DATES, st.sampled_from(["act/365", "act/360", "30/360"]))
def test_any_date_gives_a_price_or_names_its_field(client, today, expiry, day_count):
    body = {"instrument": CALL | {"expiry": expiry}, "model": MARKET, "greeks": []}
    answer = client.post("/v1/price", json=body | {"valuation_date": today, "day_count": day_count})
    if answer.is_success:
        assert 0 <= answer.json()["price"]["value"] <= MARKET["spot"]
    else:
        assert answer.json()["errors"][0]["field"] in ("valuation_date", "instrument.expiry")
