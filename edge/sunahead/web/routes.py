"""The response for each path. No path names a file."""

import logging
import threading

from sunahead.base.fault_log import FaultLog
from sunahead.outputs.consumers import emhass, evcc
from sunahead.web.exchange import HttpResponse
from sunahead.web.page import document
from sunahead.web.snapshot import Snapshot

_faults = FaultLog(logging.getLogger(__name__))

FEEDS = (*evcc.FEEDS, *emhass.FEEDS)
TOPICS = {f"/api/{topic}": topic for topic in ("forecast", "status", *(feed.topic for feed in FEEDS))}
NOT_FOUND = HttpResponse.error("404 Not Found", f"the paths are /, {', '.join(TOPICS)}")
STARTING = HttpResponse.error("503 Service Unavailable", "the first forecast is being made; try again in a moment")
FAILED = HttpResponse.error("500 Internal Server Error", "the page could not be drawn; please report it, with the log")


class Routes:
    """The loop replaces `snapshot`, and the server's thread calls `get`. The page is drawn only if it is asked for.

    The loop holds `publishing` from its first message to the new snapshot, so that no route lags behind its topic.
    """

    def __init__(self) -> None:
        self.snapshot: Snapshot | None = None
        self.publishing = threading.Lock()
        self._drawn: Snapshot | None = None
        self._page = STARTING

    def get(self, path: str) -> HttpResponse:
        with self.publishing:
            snapshot = self.snapshot
        if path != "/" and path not in TOPICS:
            return NOT_FOUND
        if snapshot is None:
            return STARTING
        if path in TOPICS:
            return HttpResponse(snapshot.payloads[TOPICS[path]], "application/json")
        if snapshot is not self._drawn:
            self._drawn = snapshot
            self._page = _page(snapshot)
        return self._page


def _page(snapshot: Snapshot) -> HttpResponse:
    try:
        body = document.render(snapshot).encode(errors="replace")
    except Exception as error:  # noqa: BLE001 - the API must go on
        _faults.record("failed", f"the page could not be drawn ({error!r})", logging.ERROR)
        return FAILED
    return HttpResponse(body, "text/html; charset=utf-8", policy=document.POLICY)
