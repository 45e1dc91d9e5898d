"""The loop's side of the page: listen, and hand over a snapshot with each forecast."""

import errno
import logging
from collections.abc import Mapping
from pathlib import Path

from sunahead.base.day_cache import DayCache
from sunahead.base.records import encode_json
from sunahead.base.series import SeriesReader
from sunahead.base.site import Site
from sunahead.forecast.forecaster import Forecast
from sunahead.outputs.consumers.publisher import ConsumerPublisher
from sunahead.outputs.status import Status, WebStatus
from sunahead.web.archive import ForecastArchive
from sunahead.web.routes import FEEDS, Routes
from sunahead.web.server import WebServer
from sunahead.web.settings import WebSettings
from sunahead.web.snapshot import PAST_DAYS, MeasuredDay, Snapshot, measured_day

log = logging.getLogger(__name__)

REMEDIES = {
    errno.EADDRINUSE: "another program has that port; stop it, or choose another port in [web] listen",
    errno.EADDRNOTAVAIL: "this machine does not have that address; correct [web] listen, or use 0.0.0.0",
    errno.EACCES: "the agent may not use that port; choose one above 1023 in [web] listen",
}


class WebTask:
    """The page as the agent runs it. If it cannot listen, that is a problem in the status, and nothing else changes."""

    def __init__(
        self, site: Site, settings: WebSettings, directory: Path, readings: SeriesReader, consumers: ConsumerPublisher
    ) -> None:
        self._site = site
        self._settings = settings
        self._readings = readings
        self._consumers = consumers
        self._archive = ForecastArchive(site, directory)
        self._routes = Routes()
        self._server: WebServer | None = None
        self.publishing = self._routes.publishing
        self.forget_past_days()
        self.listen()

    def forget_past_days(self) -> None:
        """The stored readings have changed."""
        self._past_days: DayCache[MeasuredDay] = DayCache(PAST_DAYS)

    def listen(self) -> WebStatus:
        """Start the server, unless it runs."""
        settings = self._settings
        if not self._server:
            try:
                self._server = WebServer(settings, self._routes.get)
            except OSError as error:
                remedy = REMEDIES.get(error.errno or 0, f"{error.strerror}; check [web] listen")
                return WebStatus(settings.listen, f"the page cannot be served on {settings.listen}: {remedy}")
            log.info("the page is at %s", settings.url)
        return WebStatus(settings.listen)

    def show(self, forecast: Forecast, status: Status, published: Mapping[str, bytes]) -> None:
        """`published` has the payloads of `forecast` and `status`."""
        site = self._site
        self._archive.add(forecast)
        feeds = {feed.topic: encode_json(self._consumers.current_payload(feed, forecast)) for feed in FEEDS}
        midnights = [site.local_midnight(forecast.issued, days_later) for days_later in range(-PAST_DAYS, 0)]
        past_days = tuple(self._past_days.get(midnight, self._measured_day) for midnight in midnights)
        payloads = {**published, **feeds}
        self._routes.snapshot = Snapshot(site, forecast, status, payloads, past_days, dict(self._archive.days))

    def close(self) -> None:
        if self._server:
            self._server.close()
        self._archive.save()

    def _measured_day(self, midnight: int) -> MeasuredDay:
        return measured_day(midnight, self._site, self._readings)
