"""Every request and script that the manual shows works, and every link leads somewhere."""

import re
import runpy

import pytest

from tests.support import ROOT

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


@pytest.mark.parametrize("block", blocks("python"))
def test_scripts(block, tmp_path, capsys):
    (tmp_path / "script.py").write_text(block)
    runpy.run_path(str(tmp_path / "script.py"))
    assert capsys.readouterr().out


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_examples(script, capsys):
    runpy.run_path(str(script))
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    links = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
