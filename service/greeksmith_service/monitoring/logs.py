"""The log: one JSON object a line, on standard error."""

import json
import logging
import sys
import time
from typing import Any

log = logging.getLogger("greeksmith")


def _line(level: str, message: str, fields: dict[str, Any]) -> str:
    whole, fraction = divmod(time.time(), 1)
    stamp = f"{time.strftime('%Y-%m-%dT%H:%M:%S', time.gmtime(whole))}.{int(fraction * 1000):03}Z"
    return json.dumps({"time": stamp, "level": level, "message": message, **fields})


class _AsJson(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = dict(getattr(record, "fields", {}))
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        return _line(record.levelname.lower(), record.getMessage(), fields)


def configure(level: str) -> None:
    """Send log records of at least this level to standard error, as JSON."""
    handler = logging.StreamHandler()
    handler.setFormatter(_AsJson())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    log.setLevel(level.upper())


def event(message: str, fields: dict[str, Any]) -> None:
    """Log an event straight to the stream: a `LogRecord` costs as much as a European."""
    if log.isEnabledFor(logging.INFO):
        try:  # noqa: SIM105
            sys.stderr.write(_line("info", message, fields) + "\n")
        except OSError:
            pass  # a full disk under the log must not fail the request
