import gc
import json
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from fastapi.testclient import TestClient

from benchmarks.harness import serving
from benchmarks.oversized import OVERSIZED
from greeksmith_engine.execution.machine import usable_cores
from greeksmith_engine.execution.runtime import Runtime
from greeksmith_engine.execution.threads import Threads
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.cancellation import Cancelled, CancelScope, checkpoint, within_scope
from greeksmith_service.core.operations import OPERATIONS
from greeksmith_service.scheduling.scheduler import ScheduledScope, Scheduler
from tests.support import ASIAN, CALL, ROOT, app_with, metric, request, wait_until
from tests.tour import cases

ENDLESS = request(ASIAN, paths=2**29)
IN_PROGRESS = "greeksmith_requests_in_progress"


@pytest.mark.parametrize("name", OVERSIZED)
def test_what_is_past_a_limit_is_refused_by_name(client, name):
    route, body = OVERSIZED[name]()
    problem = client.post(route, content=body).json()
    assert problem["code"] == ("body_too_large" if name == "body_bytes" else "limit_exceeded")
    assert "limit" in problem["detail"]


def test_every_limit_on_a_request_has_such_a_case(client):
    limits = client.get("/v1/capabilities").json()["limits"]
    of_the_server = {name for name in limits if name.startswith(("job", "timeout", "requests"))}
    assert limits.keys() - of_the_server <= OVERSIZED.keys()


def test_a_full_house_and_the_time_limit():
    with (
        TestClient(app_with(max_requests=1, timeout_seconds=2)) as client,
        ThreadPoolExecutor() as pool,
    ):
        long = pool.submit(client.post, "/v1/price", json=ENDLESS)
        wait_until(lambda: metric(client, IN_PROGRESS))
        refused = client.post("/v1/price", json={})
        assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
        assert client.post("/v1/price", json=request(CALL)).is_success
        assert "respond-async" in long.result().json()["detail"]
        wait_until(lambda: not metric(client, IN_PROGRESS), 60)


def test_large_bodies_share_a_budget():
    with (
        TestClient(app_with(max_body_mb=0.125, timeout_seconds=5)) as client,
        ThreadPoolExecutor(8) as pool,
    ):
        body = json.dumps(ENDLESS).ljust(2**17)
        for _ in range(8):
            pool.submit(client.post, "/v1/price", content=body)
        wait_until(lambda: metric(client, IN_PROGRESS) == 8)
        assert "large requests" in client.post("/v1/price", content=body).json()["detail"]
        assert client.post("/v1/price", json=request(CALL)).is_success


def test_a_disconnect_stops_the_work_and_sigterm_drains():
    with serving(GREEKSMITH_DRAIN_SECONDS="6") as server, ThreadPoolExecutor() as pool:
        client = server.client
        with pytest.raises(httpx.ReadTimeout):
            client.post("/v1/price", json=ENDLESS, timeout=1)
        wait_until(lambda: not metric(client, IN_PROGRESS), 30)
        job = client.post("/v1/price", json=ENDLESS, headers={"Prefer": "respond-async"})
        events = pool.submit(client.get, job.headers["location"] + "/events")
        endless = pool.submit(client.post, "/v1/price", json=ENDLESS)
        wait_until(lambda: metric(client, IN_PROGRESS) == 1)
        short = pool.submit(client.post, "/v1/price", json=request(ASIAN, paths=2**18))
        wait_until(lambda: metric(client, IN_PROGRESS) == 2 or short.done())
        server.process.terminate()
        assert server.process.wait(60) == 0
        assert [one.result().status_code for one in (short, endless, events)] == [200, 503, 200]
        assert "traceback" not in server.log.read_text()


@pytest.mark.parametrize("operation", OPERATIONS, ids=lambda one: one.name)
def test_every_route_can_be_stopped(operation):
    class Impatient(CancelScope):
        def checkpoint(self):
            raise Cancelled

    read = operation.read(list(operation.examples.values())[-1])
    with within_scope(Impatient()), pytest.raises(Cancelled):
        operation.run(read, Runtime.local(1))


@pytest.mark.parametrize(("operation", "body"), list(cases()))
def test_no_block_waits_for_the_garbage_collector(operation, body):
    operation.run(body, runtime := Runtime.local(1))
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        operation.run(body, runtime)
        gc.collect()
        assert sum(one.value.nbytes for one in gc.garbage if isinstance(one, Var)) < 10_000
    finally:
        gc.set_debug(0)
        gc.garbage.clear()


def test_a_request_does_not_wait_for_a_pool_that_others_hold():
    threads, begun, release = Threads(1), threading.Event(), threading.Event()

    def stuck(_task, _cache):
        begun.set()
        return release.wait(60)

    threads._pool.submit(stuck, None, None)
    begun.wait()
    assert list(threads.map(lambda task, _: task * 2, range(5), None, 1e9)) == [0, 2, 4, 6, 8]
    release.set()


def test_long_computations_take_turns_and_leave_the_queue_when_dropped():
    scheduler, counts = Scheduler(1), [0, 0, 0]
    leashes = [ScheduledScope(scheduler) for _ in counts]

    def spin(n):
        while True:
            checkpoint()
            counts[n] += leashes[n].semaphore is scheduler.long

    with ThreadPoolExecutor(3) as pool:
        runs = [pool.submit(one.run, lambda n=n: spin(n)) for n, one in enumerate(leashes)]
        wait_until(lambda: all(counts))
        for scope in leashes:
            scope.cancelled = True
        assert all(isinstance(run.exception(), Cancelled) for run in runs)
    assert scheduler.long.take(lambda: True)
    assert not scheduler.long.take(lambda: True)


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
