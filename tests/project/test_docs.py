"""Every request and script that the manual shows works, and every link leads somewhere."""

import contextlib
import json
import re
import runpy
import subprocess
import sys

import pytest

import greeksmith
from benchmarks.harness import serving
from greeksmith import PriceRequest
from greeksmith_service.settings import Settings
from tests.support import CALL, MARKET, ROOT, assert_near, price, request

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(pattern):
    found = (
        (page, re.findall(f"```{pattern}\n(.*?)```", page.read_text(), re.DOTALL)) for page in PAGES
    )
    return [
        pytest.param(block, id=f"{page.stem}-{n}")
        for page, some in found
        for n, block in enumerate(some)
    ]


@pytest.mark.parametrize("block", blocks(r"json POST (\S+)"))
def test_requests(client, block):
    route, body = block
    response = client.post(route, content=body)
    assert response.status_code == 200, response.text


def test_the_readme_shows_the_answer_to_its_request(client):
    text = PAGES[0].read_text()
    answer = client.post("/v1/price", content=re.search(r"-d '(.*?)'", text, re.DOTALL)[1]).json()
    shown = json.loads(re.search(r"```json\n(.*?)```", text, re.DOTALL)[1])
    for key, figure in {"price": shown["price"], **shown["greeks"]}.items():
        found = answer.get(key) or answer["greeks"][key]
        assert found.pop("bias") == figure.pop("bias")
        assert found == pytest.approx(figure, abs=1e-5)


@pytest.mark.parametrize("block", blocks("python"))
def test_scripts(block, tmp_path, capsys):
    with contextlib.ExitStack() as servers:
        if "Client(" in block:
            block = block.replace(":8000", f":{servers.enter_context(serving()).port}")
        (tmp_path / "script.py").write_text(block)
        made = runpy.run_path(str(tmp_path / "script.py"))
    if kind := made.get("ForwardStart"):
        body = PriceRequest.model_validate(request(CALL, MARKET | {"dividend_yield": 0}, ["delta"]))
        new = body.model_copy(update={"instrument": kind(**kind.examples["plain"])})
        worth = price(CALL | {"expiry": 0.5}, MARKET | {"dividend_yield": 0}).price.value
        assert_near(greeksmith.price(new).greeks["delta"], worth / 100, precision=1e-4)
    else:
        assert capsys.readouterr().out


def test_the_manual_lists_every_setting():
    page = (ROOT / "docs/operations.md").read_text()
    assert [name for name in Settings.model_fields if f"`{name.upper()}`" not in page] == []


@pytest.mark.slow
def test_examples():
    with serving() as server:
        printed = {
            script.stem: subprocess.check_output(
                [sys.executable, script, str(server.client.base_url)], text=True
            )
            for script in ROOT.glob("examples/*.py")
        }
    assert all(printed.values())
    bumped, served = map(float, re.findall(r"delta \D+(\S+)", printed["bump_over_http"]))
    assert bumped == pytest.approx(served, abs=1e-5)
    assert len(set(re.findall(r"stream (\w+)", printed["bump_over_http"]))) == 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    links = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
