"""Trying the start of a job before accepting it, so that a mistake is refused at once."""

from dataclasses import replace
from typing import NoReturn

from greeksmith_engine.execution.runtime import Runtime
from greeksmith_service.core.submission import Submission
from greeksmith_service.problems import Timeout
from greeksmith_service.scheduling.admission import Admission, Disconnect

_SECONDS = 0.5  # planning that takes longer goes on in the job, where it may still be refused
_SHORT_WORK = 2e8


class _Planned(Exception):
    def __init__(self, work: float) -> None:
        self.work = work


class _StopAtTheFirstBlock:
    def map(self, function: object, tasks: object, cache: object, work: float) -> NoReturn:
        raise _Planned(work)


async def dry_run(
    submission: Submission, runtime: Runtime, admission: Admission, disconnect: Disconnect
) -> bool:
    """Return whether the job looks short, or raise the refusal that planning it meets."""
    computation = await admission.run(submission.read, disconnect)
    planning = replace(runtime, executor=_StopAtTheFirstBlock())
    try:
        await admission.run(lambda: computation(planning), disconnect, _SECONDS)
    except _Planned as plan:
        return plan.work < _SHORT_WORK
    except Timeout:
        return False
    return True
