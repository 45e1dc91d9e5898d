"""One HTTP GET: over verified TLS, within a deadline and a size limit, and with failures that show no key."""

import base64
import io
import os
import re
import socket
import ssl
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from functools import partial
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection, IncompleteRead
from pathlib import Path
from typing import Any
from urllib.parse import quote_plus, unquote, unquote_plus, urlencode, urljoin, urlsplit
from urllib.request import AbstractHTTPHandler, OpenerDirector, ProxyHandler, Request, UnknownHandler

from sunahead import __version__
from sunahead.base.errors import printable
from sunahead.weather.retry import FetchError
from sunahead.weather.settings import host_of

TIMEOUT_SECONDS = 30.0  # for the whole answer
CONNECT_SECONDS = 10.0  # for each address of the host, so that a dead one leaves time for the next
MAX_BYTES = 256 * 1024  # 16 days of the eight values take a tenth of this
MAX_SENT_BYTES = 4 * MAX_BYTES  # with the headers and the framing of chunks
MAX_REDIRECTS = 3
MAX_QUOTE_LENGTH = 300
REDIRECTS = (301, 302, 303, 307, 308)
TOO_LARGE = f"its answer is over {MAX_BYTES // 1024} KiB, too large for a forecast; check the URL"
LOOPBACK_HOSTS = ("localhost", "127.0.0.1", "::1")


@dataclass(frozen=True)
class HttpAnswer:
    """A server's whole answer. Its texts may repeat a key, so they are shown only through `without_keys`."""

    status: int
    reason: str
    location: str
    retry_after_seconds: float | None
    body: bytes


class _EndlessAnswerError(HTTPException):
    """A server has sent more than any answer can take."""


def download(url: str, query: Mapping[str, object]) -> HttpAnswer:
    """Get a URL, with `query` in place of its own parameters of the same names. None removes a parameter.

    Raises FetchError unless a whole answer comes, of any status. A redirect is followed only to HTTPS on the same host.
    """
    parts = urlsplit(url)
    host = host_of(url)
    kept = [pair for pair in parts.query.split("&") if pair and pair.partition("=")[0] not in query]
    added = urlencode({name: value for name, value in query.items() if value is not None}, safe=",")
    target = parts._replace(netloc=host, query="&".join([*kept, added]), fragment="").geturl()
    headers = {"User-Agent": f"sunahead/{__version__}"}
    if parts.username is not None:
        headers["Authorization"] = f"Basic {_basic_token(url)}"

    opener = OpenerDirector()
    proxies = ProxyHandler({} if parts.hostname in LOOPBACK_HOSTS else None)
    for handler in (proxies, _DeadlineHandler(time.monotonic() + TIMEOUT_SECONDS), UnknownHandler()):
        opener.add_handler(handler)
    try:
        for _ in range(1 + MAX_REDIRECTS):
            with opener.open(Request(target, headers=headers), timeout=CONNECT_SECONDS) as response:
                answer = _read(response, host)
            if answer.status not in REDIRECTS:
                return answer
            target = urljoin(target, answer.location)
            if (urlsplit(target).scheme, urlsplit(target).hostname) != ("https", parts.hostname):
                raise FetchError(f"{host}: redirects to another host, or away from https; give the final URL instead")
    except (OSError, HTTPException, ValueError, OverflowError) as error:
        raise FetchError(f"{host}: {_describe(error, url)}") from None
    raise FetchError(f"{host}: redirects more than {MAX_REDIRECTS} times; give the final URL instead")


def without_keys(text: str, url: str) -> str:
    """A server's text as a message may show it: with *** for each part of the URL that could be a key."""
    parts = urlsplit(url)
    values = [pair.partition("=")[2] or pair for pair in parts.query.split("&")]
    values += [parts.username or "", parts.password or "", _basic_token(url)]
    values += [segment for segment in parts.path.split("/") if segment not in ("v1", "forecast")]
    decoded = {decode(value) for value in values for decode in (unquote, unquote_plus)}
    spellings = {*values, *decoded, *map(quote_plus, decoded)} - {""}
    for key in sorted(spellings, key=len, reverse=True):
        pattern = re.escape(key) if len(key) > 3 else rf"(?<!\w){re.escape(key)}(?!\w)"  # or "1" would spoil dates
        text = re.sub(pattern, "***", text, flags=re.IGNORECASE)
    return printable(text[:MAX_QUOTE_LENGTH])


def _basic_token(url: str) -> str:
    parts = urlsplit(url)
    login = unquote(f"{parts.username or ''}:{parts.password or ''}")
    return base64.b64encode(login.encode()).decode()


def _read(response: HTTPResponse, host: str) -> HttpAnswer:
    body = response.read(MAX_BYTES + 1)
    if response.status == 200 and len(body) > MAX_BYTES:
        raise FetchError(f"{host}: {TOO_LARGE}")
    if response.status == 200 and response.length:
        raise IncompleteRead(body)
    location = response.headers.get("Location", "")
    return HttpAnswer(response.status, response.reason, location, _retry_after_seconds(response), body)


def _retry_after_seconds(response: HTTPResponse) -> float | None:
    """The Retry-After header, which is seconds or a date. A date is compared with the server's own clock."""
    text = response.headers.get("Retry-After", "").strip()
    if text.isdecimal():
        return float(text)
    retry_at = parsedate_tz(text)
    sent_at = parsedate_tz(response.headers.get("Date", ""))
    with suppress(ValueError, OverflowError):
        if retry_at:
            return mktime_tz(retry_at) - (mktime_tz(sent_at) if sent_at else time.time())
    return None


def _describe(error: Exception, url: str) -> str:
    """What went wrong with a connection. An exception's own text can hold the URL, so it is never used whole."""
    wrapped = getattr(error, "reason", None)
    cause = wrapped if isinstance(wrapped, OSError) else error
    if isinstance(cause, TimeoutError):
        return "timed out before its answer was whole"
    if isinstance(cause, _EndlessAnswerError):
        return TOO_LARGE
    if isinstance(cause, IncompleteRead):
        return "its answer was cut off"
    if isinstance(cause, ssl.SSLCertVerificationError):
        reason = without_keys(cause.verify_message, url)
        return f"its certificate is not trusted ({reason}); check the URL, the clock and ca-certificates"
    reason = without_keys(getattr(cause, "strerror", None) or type(cause).__name__, url)
    return f"cannot be reached ({reason}); check the network and the URL"


def _tls_context() -> ssl.SSLContext:
    """Trust the system's authorities. From a folder, OpenSSL loads only the one it needs, which saves 1.2 MiB."""
    paths = ssl.get_default_verify_paths()
    is_file_chosen = paths.openssl_cafile_env in os.environ
    if paths.capath and not is_file_chosen and any(Path(paths.capath).glob("*.0")):
        return ssl.create_default_context(capath=paths.capath)
    return ssl.create_default_context()


class _DeadlineHandler(AbstractHTTPHandler):
    """Opens HTTP and HTTPS connections whose answers must be whole by a time on the monotonic clock."""

    http_request = https_request = AbstractHTTPHandler.do_request_

    def __init__(self, deadline: float) -> None:
        super().__init__()
        self._deadline = deadline

    def http_open(self, request: Request) -> HTTPResponse:
        return self.do_open(partial(self._connection, HTTPConnection), request)

    def https_open(self, request: Request) -> HTTPResponse:
        return self.do_open(partial(self._connection, HTTPSConnection, context=_tls_context()), request)

    def _connection(self, kind: Any, host: str, **options: Any) -> Any:
        connection = kind(host, **options)
        connection.response_class = self._response
        return connection

    def _response(self, connected: socket.socket, *arguments: Any, **options: Any) -> HTTPResponse:
        reader: Any = _DeadlineReader(connected, self._deadline)
        return HTTPResponse(reader, *arguments, **options)


class _DeadlineReader(io.RawIOBase):
    """A socket's input, up to a deadline and a size.

    A socket's own timeout starts again with each byte that trickles in, and a chunk of size -1 is read to no limit.
    """

    def __init__(self, connected: socket.socket, deadline: float) -> None:
        self._socket = connected
        self._input = connected.makefile("rb", buffering=0)
        self._deadline = deadline
        self._received_bytes = 0

    def makefile(self, _mode: str) -> io.BufferedReader:
        """This is all that HTTPResponse asks of a socket."""
        return io.BufferedReader(self)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        seconds_left = self._deadline - time.monotonic()
        if seconds_left <= 0:
            raise TimeoutError
        self._socket.settimeout(seconds_left)
        count = self._input.readinto(buffer)
        self._received_bytes += count or 0
        if self._received_bytes > MAX_SENT_BYTES:
            raise _EndlessAnswerError
        return count

    def close(self) -> None:
        self._input.close()
        super().close()
