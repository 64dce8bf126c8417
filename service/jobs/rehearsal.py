"""Trying the start of a job before accepting it, so that a mistake is refused at once."""

import contextlib
from dataclasses import replace
from typing import NoReturn

from engine.execution.runtime import Runtime
from service.admission import Admission, Disconnect
from service.problems import Timeout
from service.submission import Submission

_SECONDS = 0.5  # limits are checked long before; pilots may take longer


class _Planned(Exception):
    pass


class _StopAtTheFirstBlock:
    def map(self, *_: object, **__: object) -> NoReturn:
        raise _Planned


async def rehearse(
    submission: Submission, runtime: Runtime, admission: Admission, disconnect: Disconnect
) -> None:
    computation = await admission.run(submission.read, disconnect)
    planning = replace(runtime, executor=_StopAtTheFirstBlock())
    with contextlib.suppress(_Planned, Timeout):
        await admission.run(lambda: computation(planning), disconnect, _SECONDS)
