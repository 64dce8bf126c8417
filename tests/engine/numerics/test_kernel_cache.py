"""The kernel cache: what names it, how it recovers, and the libraries' private parts."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
import scipy

import greeksmith_engine
from greeksmith_engine.numerics import compiler
from greeksmith_engine.numerics.kernel_cache import KernelCache
from greeksmith_engine.numerics.kernel_sources import kernel_sources, source_digest
from greeksmith_engine.streams import sobol

PACKAGE = Path(greeksmith_engine.__file__).parent

DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: b"\x07garbage" * 99,
    "one bit": lambda content: content[:-99] + bytes([content[-99] ^ 1]) + content[-98:],
}


def double(x):
    return 2 * x


def start_anew(folder, caplog):
    """Return the number of cache hits and the log, as a new process would have them."""
    caplog.clear()
    with caplog.at_level("INFO", "greeksmith.kernels"):
        compiled = compiler._caching_dispatcher(double, "double", folder)
        assert compiled(21) == 42
    return sum(compiled.stats.cache_hits.values()), caplog.text


@pytest.fixture(autouse=True)
def no_helper(monkeypatch):
    monkeypatch.setattr(compiler, "_helpers", [])


def test_a_cold_compile_is_logged_and_a_load_is_not(tmp_path, caplog):
    hits, log = start_anew(tmp_path, caplog)
    assert hits == 0
    assert "Compiling the kernel double" in log
    assert "damaged" not in log
    assert start_anew(tmp_path, caplog) == (1, "")


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [*DAMAGE, "deleted"])
def test_a_damaged_file_is_compiled_again_once(tmp_path, caplog, suffix, damage):
    start_anew(tmp_path, caplog)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    if damage == "deleted":
        file.unlink()
    else:
        file.write_bytes(DAMAGE[damage](file.read_bytes()))
    hits, log = start_anew(tmp_path, caplog)
    assert hits == 0
    assert "damaged" in log
    assert "Compiling the kernel double" in log
    assert start_anew(tmp_path, caplog) == (1, "")


def test_a_cache_that_cannot_be_written_holds_nothing(tmp_path):
    cache = KernelCache("double", tmp_path / "gone")
    cache.discard_if_damaged()
    cache.record("int64")
    assert not cache.holds("int64")


@pytest.mark.parametrize(
    "statement",
    [
        "from pack.sub.near import NEAR",
        "from pack.sub import near",
        "import pack.sub.near",
        "import math\n\n\ndef first(): ...\n\n\ndef late():\n    import pack.sub.near\n\n",
        "from .sub.near import (\n    NEAR,\n)",
        "try:\n    import numpy\nexcept ImportError:\n    from .sub import near",
    ],
)
def test_the_digest_follows_imports_and_nothing_else(tmp_path, statement):
    package = tmp_path / "pack"
    (package / "sub").mkdir(parents=True)
    files = {
        "loop.py": f"{statement}\n@kernel\ndef loop(): ...\n",
        "sub/near.py": "from ..far import FAR as NEAR\n",
        "far.py": "FAR = 1\n",
        "caller.py": "from pack.loop import loop\n",
    }
    for name, text in files.items():
        (package / name).write_text(text)
    for name, text in files.items():
        before = source_digest(kernel_sources(package), package)
        (package / name).write_text(text + "EDITED = True\n")
        changed = source_digest(kernel_sources(package), package) != before
        assert changed == (name != "caller.py"), name


def test_the_digest_covers_every_compiled_function_of_the_engine():
    sources = kernel_sources(PACKAGE)
    assert PACKAGE / "numerics/intrinsics.py" in sources
    assert PACKAGE / "pricing/price.py" not in sources
    compiled = [
        member
        for name, module in list(sys.modules.items())
        if name.startswith("greeksmith_engine.")
        for member in vars(module).values()
        if numba.extending.is_jitted(member)
    ]
    assert sobol.fill_sobol in compiled
    assert {Path(function.py_func.__code__.co_filename) for function in compiled} <= sources


def test_a_kernel_outside_the_digest_is_not_cached():
    assert compiler.kernel(double).stats.cache_path is None


def test_an_installed_copy_compiles_elsewhere_beside_a_users_own_modules(tmp_path):
    site, folder = tmp_path / "site", tmp_path / "desk"
    shutil.copytree(PACKAGE, site / PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__"))
    (folder / "service").mkdir(parents=True)
    for name in ("engine.py", "service/__init__.py", "numba.py"):
        (folder / name).write_text("raise SystemExit('the wrong module')")
    script = f"""
import sys
sys.path.insert(0, {str(site)!r})
import numpy as np
from greeksmith_engine.numerics import compiler, elementary
compiler.compile_elsewhere()
print(elementary.exp_each(np.zeros(1))[0], sum(elementary.exp_each.stats.cache_hits.values()))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": "cache"}  # relative to the user's folder
    output = subprocess.check_output(
        [sys.executable, "-P", "-c", script], env=environment, cwd=folder, text=True
    )
    assert output.split() == ["1.0", "1"]
    assert list(folder.rglob("*.nbc"))
    assert not list(site.rglob("*.nbc"))


def test_a_changed_numba_is_named_with_its_version(tmp_path, monkeypatch):
    monkeypatch.delattr(numba.config, "CACHE_DIR")
    with pytest.raises(RuntimeError, match=f"Numba {numba.__version__}"):
        compiler._caching_dispatcher(double, "double", tmp_path)


def test_a_scipy_without_the_sobol_table_is_named_with_its_version(tmp_path, monkeypatch):
    monkeypatch.setattr(scipy, "__file__", str(tmp_path / "__init__.py"))
    with pytest.raises(RuntimeError, match=f"SciPy {scipy.__version__}"):
        sobol._joe_kuo_parameters()
