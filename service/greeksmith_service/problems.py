"""Refusals that arise in the service rather than in the engine."""

from greeksmith_engine.schema.refusals import Refusal


class MalformedBody(Refusal):
    """The body cannot be read as JSON or CSV."""

    status, code, title = 400, "malformed_body", "Malformed body"


class Unauthorized(Refusal):
    """The API key is missing or wrong."""

    status, code, title = 401, "unauthorized", "Unauthorized"


class NotFound(Refusal):
    """There is no such route, file or job."""

    status, code, title = 404, "not_found", "Not found"


class MethodNotAllowed(Refusal):
    """The route does not take this HTTP method."""

    status, code, title = 405, "method_not_allowed", "Method not allowed"


class BodyTooLarge(Refusal):
    """The body is over the server's limit."""

    status, code, title = 413, "body_too_large", "Body too large"


class InternalError(Refusal):
    """The server failed, through no fault of the request."""

    status, code, title = 500, "internal_error", "Internal error"

    def __init__(self, detail: str = "This is a fault in Greeksmith; its log has more.") -> None:
        super().__init__(detail)


class Busy(Refusal):
    """The server cannot take the request at present; it may be sent again."""

    status, code, title = 503, "busy", "Busy"


class Timeout(Refusal):
    """A time limit ran out."""

    status, code, title = 504, "timeout", "Time limit reached"
