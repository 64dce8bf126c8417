"""Installed in a new environment, beside a user's own code, the package prices as documented."""

import json
import os
import re
import subprocess
import sys
import tomllib

import pytest

from benchmarks.harness import serving
from greeksmith_service.core.operations import OPERATIONS
from tests.support import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("install")]

BOOK = ROOT / "examples/book.csv"


def output_of(*command):
    return subprocess.check_output(list(map(str, command)), text=True)


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    return tmp_path_factory.mktemp("install")


@pytest.fixture(scope="module")
def wheel(workspace):
    output_of(sys.executable, "-m", "build", "--wheel", "--outdir", workspace, ROOT)
    (path,) = workspace.glob("*.whl")
    return path


@pytest.fixture
def install(workspace, tmp_path, monkeypatch):
    """A function that fills a new environment and returns its `bin`, run from a user's folder."""
    (tmp_path / "service").mkdir()
    for name in ("engine.py", "service/__init__.py"):
        (tmp_path / name).write_text(f"raise RuntimeError('The user\\'s {name} was imported.')\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)

    def installed(*requirements):
        environment = workspace / "environment"
        output_of(sys.executable, "-m", "venv", "--clear", "--without-pip", environment)
        pip = [sys.executable, "-m", "pip", "--python", environment / "bin/python"]
        output_of(*pip, "install", "--quiet", "--no-compile", *requirements)
        # Numba knows a source by its path and time. With both alike, the copies share kernels.
        for source in environment.glob("lib/*/site-packages/greeksmith_engine/**/*.py"):
            os.utime(source, (1e9, 1e9))
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(workspace / "kernels"))
        return environment / "bin"

    return installed


def assert_serves_the_readme_request(server):
    readme = (ROOT / "README.md").read_text()
    body = re.search(r"-d '(.*?)'", readme, re.DOTALL)[1]
    shown = json.loads(re.search(r"```json\n(.*?)```", readme, re.DOTALL)[1])
    answer = server.client.post("/v1/price", content=body).json()
    assert answer["price"]["value"] == pytest.approx(shown["price"]["value"], abs=1e-5)
    delta = shown["greeks"]["delta"]["value"]
    assert answer["greeks"]["delta"]["value"] == pytest.approx(delta, abs=1e-5)
    for page in ("/", "/workbench/plotly.js", "/docs", "/openapi.json", "/metrics"):
        assert server.client.get(page).is_success, page


def assert_prices_the_book(scripts, expected):
    printed = json.loads(output_of(scripts / "greeksmith", "price", "--json", BOOK))
    assert book_prices(printed) == pytest.approx(expected, rel=1e-9)


def book_prices(batch):
    return {row["id"]: row["price"]["value"] for row in batch["results"]}


@pytest.fixture(scope="module")
def checkout_prices(client):
    prices = book_prices(client.post("/v1/batch", content=BOOK.read_bytes()).json())
    assert len(prices) == len(BOOK.read_text().splitlines()) - 1
    return prices


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_works_beside_the_users_code(source, wheel, install, checkout_prices):
    scripts = install(wheel if source == "wheel" else f"git+{ROOT.as_uri()}")
    # Unlike the command, `python -m` puts the user's folder first on the path.
    with serving([str(scripts / "python"), "-m", "greeksmith", "serve"]) as server:
        assert_serves_the_readme_request(server)
    assert_prices_the_book(scripts, checkout_prices)
    location = output_of(scripts / "python", "-c", "import greeksmith; print(greeksmith.__file__)")
    assert location.startswith(str(scripts.parent))


def lowest_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    requirements = project["dependencies"] + project["optional-dependencies"]["cluster"]
    assert all(">=" in requirement for requirement in requirements)
    return [requirement.replace(">=", "==") for requirement in requirements]


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="NumPy 2.0 has no wheels for this Python")
def test_the_lowest_declared_versions_work(wheel, install, checkout_prices):
    scripts = install(wheel, *lowest_versions())
    output_of(scripts / "python", "-c", "import greeksmith_service.cluster.executor")
    with serving([str(scripts / "greeksmith"), "serve"]) as server:
        assert_serves_the_readme_request(server)
        for operation in OPERATIONS:
            response = server.client.post(
                operation.path, json=next(iter(operation.examples.values()))
            )
            assert response.is_success, response.text
        assert server.client.post("/v1/price", json={}).json()["code"] == "invalid_request"
    assert_prices_the_book(scripts, checkout_prices)
