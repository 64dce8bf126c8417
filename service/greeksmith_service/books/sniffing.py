"""Telling JSON from CSV."""


def looks_like_json(body: bytes) -> bool:
    """Return whether a body starts as JSON does, rather than as CSV."""
    start = body[:4096].lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n")
    return not start or start[:1] in b"{["
