"""Reading bodies, within a limit for each and a budget for all."""

import asyncio

from starlette.requests import Request

from greeksmith_engine.numerics.cancellation import Abandoned
from greeksmith_service.problems import BodyTooLarge, Busy, Timeout

_SMALL_BYTES = 2**16
_LARGEST_AT_ONCE = 8


class Intake:
    def __init__(self, limit: int, timeout_seconds: float) -> None:
        self.limit, self.timeout = limit, timeout_seconds
        self.free = _LARGEST_AT_ONCE * limit


class Upload:
    """A large body counts against the budget until its request is answered."""

    def __init__(self, intake: Intake) -> None:
        self._intake, self._taken = intake, 0

    def __enter__(self) -> "Upload":
        return self

    def __exit__(self, *_: object) -> None:
        self._intake.free += self._taken

    async def read(self, request: Request) -> bytes:
        declared = request.headers.get("content-length", "")
        self._check(int(declared) if declared.isdecimal() else 0)
        parts = bytearray()
        try:
            async with asyncio.timeout(self._intake.timeout):
                while (message := await request.receive())["type"] != "http.disconnect":
                    parts += message.get("body", b"")
                    self._take(len(parts))
                    if not message.get("more_body"):
                        return bytes(parts)
        except TimeoutError:
            raise Timeout(f"The body took over {self._intake.timeout:g} seconds.") from None
        raise Abandoned

    def _check(self, size: int) -> None:
        if size > self._intake.limit:
            raise BodyTooLarge(f"The body is over the limit of {self._intake.limit:,} bytes.")

    def _take(self, size: int) -> None:
        self._check(size)
        if size > _SMALL_BYTES:
            if size - self._taken > self._intake.free:
                raise Busy("Too many large requests are in progress; try again shortly.")
            self._intake.free -= size - self._taken
            self._taken = size
