"""From the bytes of a request to plain data."""

import json
import re
from typing import Any

import numpy as np

from engine.schema.refusals import LimitExceeded
from engine.schema.spec import shown
from service.problems import MalformedBody

MOST_NESTING = 32
_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_STEPS = np.zeros(256, np.int8)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1


def parse_json(body: bytes) -> Any:
    """UTF-8 with or without a byte-order mark, or UTF-16."""
    try:
        text = body.decode(json.detect_encoding(body))
    except UnicodeError:
        raise MalformedBody("The body is neither UTF-8 nor UTF-16 text.") from None
    if not text.strip():
        raise MalformedBody("The body is empty; send a JSON object.")
    _check_nesting(text)
    try:
        data = _DECODER.decode(text)
        if "\\ud" in text or "\\uD" in text:
            json.dumps(data, ensure_ascii=False).encode()
    except json.JSONDecodeError as fault:
        place = f"line {fault.lineno}, column {fault.colno}"
        raise MalformedBody(f"The body is not JSON: {fault.msg} ({place}).") from None
    except UnicodeError:
        raise MalformedBody("The body holds half of a surrogate pair, which is not text.") from None
    except ValueError:
        raise MalformedBody("The body holds a number with thousands of digits.") from None
    return data


def _check_nesting(text: str) -> None:
    if text.count("[") + text.count("{") <= MOST_NESTING:
        return
    # Look at the start first, so that a body of nothing but brackets is refused at once.
    for part in (text[:4096], text):
        marks = np.frombuffer(_STRING.sub(b"", part.encode()), np.uint8)
        if _STEPS[marks].cumsum(dtype=np.int32).max(initial=0) > MOST_NESTING:
            raise LimitExceeded(
                f"The body is nested deeper than the limit of {MOST_NESTING} levels."
            )


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        repeated = next(name for name, _ in pairs if fields.pop(name, pairs) is pairs)
        raise MalformedBody(f"The field {shown(repeated)} appears twice in one object.")
    return fields


_DECODER = json.JSONDecoder(object_pairs_hook=_without_repeats)
