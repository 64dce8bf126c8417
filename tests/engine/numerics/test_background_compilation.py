"""Kernels compiled outside the serving process."""

import subprocess
import sys

import pytest

from tests.support import ROOT


def test_a_new_kernel_is_compiled_in_another_process(tmp_path):
    script = """
import numpy as np
from greeksmith_engine.numerics import compiler, functions, normal
compiler.compile_elsewhere()
print(functions.each(normal.cdf_each, np.zeros(1))[0])
print(sum(normal.cdf_each.stats.cache_hits.values()))
"""
    command = [sys.executable, "-c", script]
    found = subprocess.check_output(command, env={"NUMBA_CACHE_DIR": str(tmp_path)}, cwd=ROOT)
    assert [float(word) for word in found.split()] == [pytest.approx(0.5), 1]
