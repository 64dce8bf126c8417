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


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/desk/server", {"desk/cpu.max": "50000 100000", "desk/server/cpu.max": "max 100000"}),
        (
            "4:cpu,cpuacct:/desk/server",
            {"cpu/desk/cpu.cfs_quota_us": "1", "cpu/desk/cpu.cfs_period_us": "1"},
        ),
    ],
)
def test_a_quota_on_a_parent_cgroup_counts(tmp_path, monkeypatch, line, files):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    for name, text in (files | {"memberships": line}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_cores(tmp_path, tmp_path / "memberships") == 1
