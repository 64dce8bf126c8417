"""Refusals that arise in the service rather than in the engine."""

from greeksmith_engine.schema.refusals import Refusal


class MalformedBody(Refusal):
    status, code, title = 400, "malformed_body", "Malformed body"


class Unauthorized(Refusal):
    status, code, title = 401, "unauthorized", "Unauthorized"


class NotFound(Refusal):
    status, code, title = 404, "not_found", "Not found"


class MethodNotAllowed(Refusal):
    status, code, title = 405, "method_not_allowed", "Method not allowed"


class BodyTooLarge(Refusal):
    status, code, title = 413, "body_too_large", "Body too large"


class InternalError(Refusal):
    status, code, title = 500, "internal_error", "Internal error"

    def __init__(self, detail: str = "This is a fault in Greeksmith; its log has more.") -> None:
        super().__init__(detail)


class Busy(Refusal):
    status, code, title = 503, "busy", "Busy"


class Timeout(Refusal):
    status, code, title = 504, "timeout", "Time limit reached"
