"""Installed outside the checkout, the package serves a price."""

import subprocess
import sys

import pytest

from benchmarks.harness import serving
from tests.support import ROOT


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_serves_a_price(source, tmp_path, monkeypatch):
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run(
            [sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT], check=True
        )
        (requirement,) = tmp_path.glob("*.whl")
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    subprocess.run([tmp_path / "venv/bin/pip", "install", "--quiet", requirement], check=True)
    monkeypatch.chdir(tmp_path)
    with serving([str(tmp_path / "venv/bin/greeksmith"), "serve"]) as server:
        answer = server.client.post(
            "/v1/price", content=(ROOT / "examples/asian.json").read_bytes()
        )
    assert answer.json()["price"]["value"] == pytest.approx(7.848, abs=0.01)
