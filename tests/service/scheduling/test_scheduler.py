"""How long computations share the cores."""

from concurrent.futures import ThreadPoolExecutor

from greeksmith_engine.numerics.cancellation import Cancelled, checkpoint
from greeksmith_service.scheduling.scheduler import ScheduledScope, Scheduler
from tests.support import wait_until


def test_long_computations_take_turns_and_leave_the_queue_when_dropped():
    scheduler, counts = Scheduler(1), [0, 0, 0]
    scopes = [ScheduledScope(scheduler) for _ in counts]

    def spin(n):
        while True:
            checkpoint()
            counts[n] += scopes[n].semaphore is scheduler.long

    with ThreadPoolExecutor(3) as pool:
        runs = [pool.submit(scope.run, lambda n=n: spin(n)) for n, scope in enumerate(scopes)]
        wait_until(lambda: all(counts))
        for scope in scopes:
            scope.cancelled = True
        assert all(isinstance(run.exception(), Cancelled) for run in runs)
    assert scheduler.long.acquire(lambda: True)
    assert not scheduler.long.acquire(lambda: True)
