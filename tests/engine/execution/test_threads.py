"""The pool of threads and its size."""

import threading

import pytest

from greeksmith_engine.execution.machine import usable_cores
from greeksmith_engine.execution.threads import Threads


def test_a_request_does_not_wait_for_a_pool_that_others_hold():
    threads, begun, release = Threads(1), threading.Event(), threading.Event()

    def stuck(_task, _cache):
        begun.set()
        return release.wait(60)

    threads._pool.submit(stuck, None, None)
    begun.wait()
    assert list(threads.map(lambda task, _: task * 2, range(5), None, 1e9)) == [0, 2, 4, 6, 8]
    release.set()


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "50000 100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "100000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ({"cpu.max": "max 100000"}, None),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, None),
    ],
)
def test_the_threads_respect_a_container_s_quota(tmp_path, files, cores):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert usable_cores(tmp_path) == (cores or usable_cores(tmp_path / "none"))
