import csv
import io
import json
import os
import re
import subprocess
import sys

import openpyxl
import pytest

import greeksmith
from benchmarks.harness import free_port, serving
from greeksmith_service.cli.main import main
from greeksmith_service.cli.routes import ROUTES
from greeksmith_service.core.operations import OPERATIONS
from tests.support import CALL, MARKET, ROOT, request

EXAMPLE = str(ROOT / "examples/asian.json")


@pytest.fixture
def mistake(tmp_path):
    file = tmp_path / "mistake.json"
    file.write_text(json.dumps(request(CALL, MARKET | {"volatility": 25})), "utf-16")
    return str(file)


def test_a_table(capsys):
    assert main(["price", EXAMPLE]) == 0
    rows = {
        words[0]: words[1:]
        for line in capsys.readouterr().out.splitlines()
        if (words := line.split())
    }
    assert float(rows["delta"][0]) == pytest.approx(0.5633, abs=5e-4)
    assert rows["gamma"][-1] == "conditional"


def test_a_server_gives_what_the_process_gives(capsys, mistake):
    main(["price", EXAMPLE, "--json"])
    local = json.loads(capsys.readouterr().out)
    with serving() as server:
        url = f"http://127.0.0.1:{server.port}"
        assert main(["price", EXAMPLE, "--json", "--url", url]) == 0
        assert json.loads(capsys.readouterr().out)["greeks"] == local["greeks"]
        assert main(["price", mistake, "--url", url]) == 1
        assert "model.volatility" in capsys.readouterr().err


def test_a_book_is_priced_but_for_its_bad_row(capsys, tmp_path):
    file = tmp_path / "book.csv"
    file.write_text(
        "id,instrument,option,strike,expiry,spot,volatility,rate\n"
        "[good],european,C,100,2028-01-04,100,0.2,0.03\n"
        "bad,european,C,100,1,100,20,0.03\n"
    )
    assert main(["price", str(file), "--valuation-date", "2027-01-04"]) == 1
    printed = capsys.readouterr()
    assert "[good]" in printed.out
    assert "9.4134" in printed.out
    assert "line 3: model.volatility" in printed.out


def test_failures_are_one_line(capsys, mistake, monkeypatch):
    def complaint(*arguments):
        assert main(["price", *arguments]) == 1
        (line,) = capsys.readouterr().err.splitlines()
        return line

    assert "model.volatility" in complaint(mistake)
    assert "cannot read" in complaint("no such file")
    assert "cannot reach" in complaint(EXAMPLE, "--url", f"127.0.0.1:{free_port()}")
    assert "must end in one of .json" in complaint(EXAMPLE, "-o", "result.pdf")
    assert "there is no folder" in complaint(EXAMPLE, "-o", "no such folder/result.csv")
    assert "it is the input file" in complaint(mistake, "-o", mistake)
    assert "has the field valuation_date" in complaint(EXAMPLE, "--valuation-date", "2027-01-04")
    monkeypatch.setenv("GREEKSMITH_THREADS", "many")
    assert "GREEKSMITH_THREADS" in complaint(EXAMPLE)


def test_the_commands_are_the_routes():
    paths = {operation.name.replace("_", "-"): operation.path for operation in OPERATIONS}
    assert {name: route.path for name, route in ROUTES.items()} == paths


@pytest.mark.parametrize("operation", OPERATIONS, ids=lambda operation: operation.name)
def test_every_route_saves_the_frame_of_its_function(operation, tmp_path, capsys):
    example = next(iter(operation.examples.values()))
    (file := tmp_path / "request.json").write_text(json.dumps(example))
    saved = tmp_path / "result.xlsx"
    assert main([operation.name.replace("_", "-"), str(file), "-o", str(saved)]) == 0
    assert "-----" in capsys.readouterr().out
    header, *rows = openpyxl.load_workbook(saved).active.values
    frame = getattr(greeksmith, operation.name)(example).to_frame()
    if operation.name == "batch":
        frame = frame.query("figure == 'price'").rename(columns={"value": "price"})
    name = next(name for name in ("value", "price", "volatility", "forward") if name in header)
    assert sorted(row[header.index(name)] for row in rows) == pytest.approx(sorted(frame[name]))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_manuals_toml(encoding, tmp_path, capsys, monkeypatch):
    text = re.search("```toml price\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)[1]
    (file := tmp_path / "put.toml").write_text(text, encoding)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(file.read_bytes())))
    put = {"type": "american", "option": "put", "strike": 95, "expiry": 165 / 365}
    model = MARKET | {"volatility": 0.22, "dividend_yield": 0}
    expected = greeksmith.price(request(put, model, ["delta", "vega"])).price.value
    for source in (str(file), "-"):
        assert main(["price", source, "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["price"]["value"] == expected


def test_a_file_of_the_wrong_kind_is_named(tmp_path, capsys):
    (file := tmp_path / "bad.toml").write_text("[model]\nspot = \n")
    assert main(["var", str(file)]) == 1
    assert re.search("is not TOML.*line 2", capsys.readouterr().err)
    assert main(["var", str(ROOT / "examples/book.csv")]) == 1
    assert "are for price, batch and surface" in capsys.readouterr().err


def test_a_workbook_goes_in_and_each_format_comes_out(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(
        ["id", "option", "strike", "expiry", "spot", "volatility", "rate", "qty"]
    )
    workbook.active.append(["<\u20ac>", "call", 100, 1, 100, 0.2, 0.03, -6])
    workbook.save(book := tmp_path / "book.xlsx")

    def saved(extension):
        file = tmp_path / f"out.{extension}"
        assert main(["batch", str(book), "-o", str(file)]) == 0
        return file.read_text("utf-8-sig")

    (row,) = csv.DictReader(saved("CSV").splitlines())
    assert row["id"] == "<\u20ac>"
    assert float(row["position_price"]) == pytest.approx(-6 * 9.4134, rel=1e-5)
    assert json.loads(saved("json"))["results"][0]["price"]["value"] == float(row["price"])
    assert "&lt;\u20ac&gt;" in saved("html")
    assert re.search(r"totals.price +-56.48", saved("txt"))


def test_a_formula_in_a_name_stays_text_in_csv(tmp_path):
    book = {"positions": [{"id": "=1+1", "instrument": CALL, "quantity": -1}], "model": MARKET}
    (file := tmp_path / "book.json").write_text(json.dumps(book))
    saved = tmp_path / "book.csv"
    assert main(["portfolio", str(file), "-o", str(saved)]) == 0
    last = list(csv.DictReader(saved.read_text().splitlines()))[-1]
    assert (last["id"], last["figure"], last["value"][0]) == ("'=1+1", "rho", "-")


def test_a_pipe_in_a_code_page_gets_plain_text():
    book = "id,option,strike,expiry,spot,volatility,rate\n\u0394\x1b[1m,C,100,1,100,0.2,0.03\n"
    run = subprocess.run(
        [sys.executable, "-m", "greeksmith", "price", "-"],
        input=(book + "bad,C,100,1,100,\u03c3,0.03\n").encode(),
        env=os.environ | {"PYTHONIOENCODING": "cp1252", "FORCE_COLOR": "1", "TERM": "xterm"},
        capture_output=True,
    )
    assert (run.returncode, run.stderr) == (1, b"")
    assert b"\\u0394\\x1b[1m" in run.stdout
    assert b"\x1b" not in run.stdout
