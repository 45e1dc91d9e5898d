"""Publish what each consumer reads, and clear what a consumer or a day that is switched off has left on the broker."""

from collections.abc import Mapping, Sequence

from sunahead.base.series import Reading
from sunahead.base.site import Site
from sunahead.base.times import MINUTE, floor
from sunahead.forecast.days import MAX_DAYS, MIN_DAYS
from sunahead.forecast.forecaster import Forecast
from sunahead.forecast.radiation import RadiationEstimate
from sunahead.forecast.resample import PowerCurve
from sunahead.mqtt.connection import BrokerConnection
from sunahead.mqtt.message import Message
from sunahead.outputs.consumers import home_assistant
from sunahead.outputs.consumers.catalogue import CONSUMERS
from sunahead.outputs.consumers.discovery import DiscoveryPublisher
from sunahead.outputs.consumers.feed import Feed
from sunahead.outputs.consumers.retained import RetainedPublisher
from sunahead.outputs.consumers.settings import ConsumerSettings
from sunahead.outputs.status import Status
from sunahead.sources.device import Device

# Feeds are large, and their readers look no more often. Every local midnight falls on a multiple of this.
FEED_CHECK_SECONDS = 5 * MINUTE


class ConsumerPublisher:
    """Serves the consumers that are enabled."""

    def __init__(
        self,
        site: Site,
        settings: ConsumerSettings,
        devices: Sequence[Device],
        average_seconds: int,
        connection: BrokerConnection,
    ) -> None:
        self._site = site
        self._settings = settings
        self._connection = connection
        self._retained = RetainedPublisher(connection)
        self._feeds = [feed for name in settings.enabled for feed in CONSUMERS[name]]
        self._sent_curves: dict[str, PowerCurve] = {}
        self._sent_at: dict[str, int] = {}
        self._last_check: tuple[object, ...] = ()
        self._days = MAX_DAYS  # until the first forecast, no day is known to be unused

        self._discovery: DiscoveryPublisher | None = None
        if "home_assistant" in settings.enabled:
            self._discovery = DiscoveryPublisher(site, settings, devices, average_seconds, connection, self._retained)
        self._unused = self._unused_topics(self._days)
        # By topic, whether its last message had a payload. That of a day in use is found here if a reload drops it.
        self._has_payload: dict[str, bool] = {}
        for topic in self._unused_topics(MIN_DAYS):
            connection.subscribe(topic, self._receive)

    def update(self, monotonic: float, reading: Reading | None) -> None:
        """Called in every loop iteration, with the reading that has just been completed, if any."""
        if self._discovery:
            self._discovery.update(monotonic, reading)
        # Offline, a retained message replaces the one before it, so a sensor's removal would be lost.
        if self._connection.online.is_set():
            self._clear_unused()

    def publish(self, forecast: Forecast, status: Status, radiation: Mapping[str, RadiationEstimate | None]) -> None:
        """Called with each forecast. `radiation` has the daily model's estimates, if there is one."""
        curve = PowerCurve.of(forecast)
        if self._discovery:
            self._discovery.publish(forecast, curve, status, radiation)
        if len(forecast.days) != self._days:
            self._days = len(forecast.days)
            self._unused = self._unused_topics(self._days)
            self._sent_curves.clear()
        basis = forecast.basis
        period = floor(forecast.issued, FEED_CHECK_SECONDS)
        weather = (basis.weather_forecast, status.outside_forecast.received_at)
        check = (period, self._days, forecast.model, basis.readings, weather)
        if check != self._last_check:
            self._last_check = check
            self._publish_feeds(forecast, curve)

    def current_payload(self, feed: Feed, forecast: Forecast) -> object:
        """What a feed's topic holds, or would hold if its consumer were enabled."""
        sent = self._sent_curves.get(feed.topic)
        curve = sent or feed.periods(self._site, PowerCurve.of(forecast), forecast.issued)
        return feed.payload(self._site, curve, forecast.days)

    def _receive(self, message: Message) -> None:
        """Called in paho's thread."""
        self._has_payload[message.topic] = bool(message.payload)
        self._connection.on_received()

    def _used_feeds(self, days: int) -> list[Feed]:
        return [feed for feed in self._feeds if feed.min_days <= days]

    def _unused_topics(self, days: int) -> list[str]:
        """The topics that have no use with a forecast of this many days, any discovery topic first."""
        used = self._used_feeds(days)
        names = [feed.topic for feeds in CONSUMERS.values() for feed in feeds if feed not in used]
        device_topics = [] if self._discovery else home_assistant.retained_topics(self._settings)
        return list(dict.fromkeys([*device_topics, *map(self._settings.topics.of, names)]))

    def _clear_unused(self) -> None:
        """Clear each unused topic on which something is found. The access rules need not allow writing the others.

        Discovery goes first, or its entities would try to read the empty messages. They arrive in that order, so
        they are looked up backwards: whenever a value is found, the discovery message is too.
        """
        found = [topic for topic in reversed(self._unused) if self._has_payload.pop(topic, False)]
        found.reverse()
        if found and self._discovery:
            self._discovery.remove_sensors(found)
        for topic in found:
            self._retained.clear(topic)

    def _publish_feeds(self, forecast: Forecast, whole_curve: PowerCurve) -> None:
        now = forecast.issued
        for feed in self._used_feeds(self._days):
            curve = feed.periods(self._site, whole_curve, now)
            sent = self._sent_curves.get(feed.topic)
            if not sent or feed.is_due(self._site, curve, sent, abs(now - self._sent_at[feed.topic])):
                self._sent_curves[feed.topic] = curve
                self._sent_at[feed.topic] = now
                payload = feed.payload(self._site, curve, forecast.days)
                self._retained.publish(self._settings.topics.of(feed.topic), payload)
