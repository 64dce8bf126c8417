import json

import pytest

from benchmarks.harness import free_port, serving
from greeksmith_service.cli.main import main
from greeksmith_service.cli.tables import rounded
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


def test_a_book_is_priced_but_for_its_bad_row(capsys, tmp_path, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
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
    assert "pricing" in printed.err


def test_failures_are_one_line(capsys, mistake, monkeypatch):
    def complaint(*arguments):
        assert main(["price", *arguments]) == 1
        (line,) = capsys.readouterr().err.splitlines()
        return line

    assert "model.volatility" in complaint(mistake)
    assert "cannot read" in complaint("no such file")
    assert "cannot reach" in complaint(EXAMPLE, "--url", f"127.0.0.1:{free_port()}")
    monkeypatch.setenv("GREEKSMITH_THREADS", "many")
    assert "GREEKSMITH_THREADS" in complaint(EXAMPLE)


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
