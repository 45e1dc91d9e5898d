"""Home Assistant's MQTT discovery: announce the device, publish its values, and answer the birth message."""

import math
import random
from collections.abc import Collection, Mapping, Sequence

from sunahead.base.quantities import QUANTITIES
from sunahead.base.series import Reading
from sunahead.base.site import Site
from sunahead.forecast.forecaster import Forecast
from sunahead.forecast.radiation import RadiationEstimate
from sunahead.forecast.resample import PowerCurve
from sunahead.mqtt.connection import BrokerConnection
from sunahead.outputs.consumers import home_assistant
from sunahead.outputs.consumers.retained import RetainedPublisher
from sunahead.outputs.consumers.settings import ConsumerSettings
from sunahead.outputs.status import Status
from sunahead.sources.device import Device
from sunahead.sources.source_set import SILENT_SECONDS

MEASURED_EVERY_SECONDS = 10
MAX_BIRTH_DELAY_SECONDS = 2.0
MAX_BIRTH_BYTES = 1024


class DiscoveryPublisher:
    """Keeps the site's device up to date in Home Assistant. Times are monotonic seconds.

    Measured values have a topic of their own: after an outage, `readings` replays old ones as if they were new.
    """

    def __init__(
        self,
        site: Site,
        settings: ConsumerSettings,
        devices: Sequence[Device],
        average_seconds: int,
        connection: BrokerConnection,
        retained: RetainedPublisher,
    ) -> None:
        self._site = site
        self._settings = settings
        self._retained = retained
        self._device_names = [device.name for device in devices]
        self._birth_inbox = connection.inbox(home_assistant.birth_topic(settings), max_bytes=MAX_BIRTH_BYTES)
        self._values: dict[str, float | None] = {name: None for device in devices for name in device.quantities}
        self._measured_at: dict[str, float] = {}
        slowest_seconds = max([average_seconds, *(device.poll_seconds for device in devices)])
        self._expiry_seconds = max(SILENT_SECONDS, 2 * slowest_seconds)
        self._radiation: dict[str, float | None] = {}
        self._days = 0
        self._announced: tuple[int, int] | None = None
        self._publish_measured_at = -math.inf
        self._repeat_at = math.inf

    def update(self, monotonic: float, reading: Reading | None) -> None:
        values = reading.values if reading else {}
        for name in QUANTITIES:
            if name in values:
                self._values[name] = round(values[name], 2)
                self._measured_at[name] = monotonic
        if self._announced is None:
            return
        if monotonic >= self._publish_measured_at:
            self._publish_measured(monotonic)
        # A retained birth is old news: it comes with a new connection, on which everything has just been sent.
        birth = self._birth_inbox.take()
        if birth and birth.payload == b"online" and not birth.retain:
            delay = random.uniform(0, MAX_BIRTH_DELAY_SECONDS)  # every device hears it at the same moment
            self._repeat_at = min(self._repeat_at, monotonic + delay)
        if monotonic >= self._repeat_at:
            self._repeat_at = math.inf
            self._retained.repeat(home_assistant.retained_topics(self._settings))

    def publish(
        self, forecast: Forecast, curve: PowerCurve, status: Status, radiation: Mapping[str, RadiationEstimate | None]
    ) -> None:
        self._radiation = home_assistant.radiation_state(radiation)
        self._days = len(forecast.days)
        self._announce()
        state = home_assistant.state(self._site, forecast, curve, status) | self._radiation
        self._retained.publish(self._settings.topics.of(home_assistant.STATE), state)

    def remove_sensors(self, topics: Collection[str]) -> None:
        """Remove the days' sensors that read these topics. Home Assistant wants the plain message again afterwards."""
        if removals := home_assistant.removals(self._settings, topics):
            self._publish_discovery(removals)
            self._publish_discovery({})

    def _announce(self) -> None:
        """Publish the discovery message: at first, and again whenever the number of sensors or of days changes."""
        counts = (len(self._values) + len(self._radiation), self._days)
        if counts != self._announced:
            self._announced = counts
            self._publish_discovery({})

    def _publish_discovery(self, removals: dict[str, home_assistant.Options]) -> None:
        discovery = home_assistant.discovery(
            self._settings, self._device_names, self._values | self._radiation, self._days
        )
        discovery["components"] |= removals
        self._retained.publish(home_assistant.discovery_topic(self._settings), discovery)

    def _publish_measured(self, monotonic: float) -> None:
        self._announce()
        for name, measured_at in self._measured_at.items():
            if monotonic - measured_at > self._expiry_seconds:
                self._values[name] = None
        if self._retained.publish(self._settings.topics.of(home_assistant.MEASURED), self._values):
            self._publish_measured_at = monotonic + MEASURED_EVERY_SECONDS
