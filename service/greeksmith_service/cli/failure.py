"""How the command ends when it has no result."""

from typing import Any


class Failure(Exception):
    """Ends the command with a message and status 1."""

    def __init__(self, message: str, problem: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.problem = problem
