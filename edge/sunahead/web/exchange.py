"""As much HTTP as a read-only site needs, without I/O: a request's bytes in, a response's bytes out.

A connection carries one request. Only its first line is read, so no header or body has any effect.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

MAX_REQUEST_BYTES = 16 * 1024
METHODS = (b"GET", b"HEAD")
END_OF_HEADERS = re.compile(rb"\n\r?\n")
REQUEST_LINE = re.compile(rb"(?P<method>[!-~]+) (?P<target>[!-~]+) HTTP/1\.[01]\r?\n")
SCHEME_AND_HOST = re.compile(r"^https?://[^/]*")  # which a proxy may leave in front of the path


@dataclass(frozen=True)
class HttpResponse:
    """`policy` is the Content-Security-Policy."""

    body: bytes
    content_type: str
    status: str = "200 OK"
    policy: str = "default-src 'none'"

    @classmethod
    def error(cls, status: str, advice: str) -> "HttpResponse":
        return cls(f"{status}: {advice}\n".encode(), "text/plain; charset=utf-8", status)

    @property
    def head(self) -> bytes:
        lines = (
            f"HTTP/1.1 {self.status}",
            f"Content-Type: {self.content_type}",
            f"Content-Length: {len(self.body)}",
            f"Content-Security-Policy: {self.policy}",
            "X-Content-Type-Options: nosniff",
            "Referrer-Policy: no-referrer",
            "Cache-Control: no-store",
            "Allow: GET, HEAD",
            "Connection: close",
        )
        return "\r\n".join((*lines, "", "")).encode()


TOO_LARGE = HttpResponse.error("431 Request Header Fields Too Large", f"the limit is {MAX_REQUEST_BYTES:,} bytes")
NOT_HTTP = HttpResponse.error("400 Bad Request", "this port speaks HTTP/1.1, without TLS")
READ_ONLY = HttpResponse.error("405 Method Not Allowed", "everything here is read-only; use GET or HEAD")


def answer(received: bytes, get: Callable[[str], HttpResponse]) -> list[bytes]:
    """The pieces to send for what has been received so far, or none while the request is unfinished.

    `get` gives the response for a path.
    """
    request = REQUEST_LINE.match(received, endpos=MAX_REQUEST_BYTES)
    is_whole = END_OF_HEADERS.search(received, endpos=MAX_REQUEST_BYTES)
    if not is_whole and len(received) >= MAX_REQUEST_BYTES:
        response = TOO_LARGE
    elif not request and b"\n" in received:
        response = NOT_HTTP
    elif not request or not is_whole:
        return []
    elif request["method"] not in METHODS:
        response = READ_ONLY
    else:
        path, _, _query = request["target"].decode().partition("?")
        response = get(SCHEME_AND_HOST.sub("", path) or "/")
    is_head = request and request["method"] == b"HEAD"
    return [response.head] if is_head else [response.head, response.body]
