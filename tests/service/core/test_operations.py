"""Every operation can be cancelled, and frees its blocks at once."""

import gc

import pytest

from greeksmith_engine.execution.runtime import Runtime
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.cancellation import Cancelled, CancelScope, within_scope
from greeksmith_service.core.operations import OPERATIONS
from tests.tour import cases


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
