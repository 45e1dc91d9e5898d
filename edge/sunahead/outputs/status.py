"""The `status` payload, as a frozen snapshot of the agent's health. See docs/mqtt.md.

The field names are the payload's keys. Every field has a default, so that another version's status can be read too.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace

from sunahead.base.alert import Alert
from sunahead.base.nesting import parse_json
from sunahead.base.records import from_json
from sunahead.forecast.basis import Basis
from sunahead.learning.accuracy import AccuracyStatus
from sunahead.learning.learner import LearningStatus
from sunahead.outputs.payloads import SCHEMA
from sunahead.sources.status import DeviceStatus
from sunahead.storage.store import StoreStatus
from sunahead.updates.status import ModelStatus
from sunahead.weather.cache import WeatherStatus


@dataclass(frozen=True)
class ClockStatus:
    """Whether the clock is synchronized, and how often it has stepped."""

    trusted: bool = True
    steps: int = 0


@dataclass(frozen=True)
class MqttStatus:
    """Counts of readings that wait to be sent or were given up, and of messages that the broker refused.

    `run_id` is drawn anew at each start, and `sequence` counts that run's statuses. `ignored` counts the
    messages that came and were not used, and `last_ignored` has the topic and the reason of the latest.
    """

    waiting: int = 0
    dropped: int = 0
    refused: int = 0
    problem: str | None = None
    run_id: str = ""
    sequence: int = 0
    ignored: int = 0
    last_ignored: str | None = None


@dataclass(frozen=True)
class ConfigStatus:
    """Why the last reload failed, if it did."""

    problem: str | None = None


@dataclass(frozen=True)
class WebStatus:
    """Where the page is to be served, if anywhere, and why it is not."""

    listen: str | None = None
    problem: str | None = None


@dataclass(frozen=True)
class Status:
    schema: int = SCHEMA
    site: str = ""
    alerts: tuple[Alert, ...] = ()
    time: str | None = None
    version: str | None = None
    devices: dict[str, DeviceStatus] = field(default_factory=dict)
    clock: ClockStatus = field(default_factory=ClockStatus)
    store: StoreStatus = field(default_factory=StoreStatus)
    model: ModelStatus = field(default_factory=ModelStatus)
    mqtt: MqttStatus = field(default_factory=MqttStatus)
    config: ConfigStatus = field(default_factory=ConfigStatus)
    outside_forecast: WeatherStatus = field(default_factory=WeatherStatus)
    learning: LearningStatus = field(default_factory=LearningStatus)
    accuracy: AccuracyStatus = field(default_factory=AccuracyStatus)
    web: WebStatus = field(default_factory=WebStatus)

    @classmethod
    def parse(cls, payload: bytes | None) -> "Status":
        """Read a payload from the broker. Whatever is absent or is not understood takes its default."""
        with suppress(ValueError):
            return from_json(cls, parse_json(payload or b"{}"))
        return cls()

    def with_derived_alerts(self, basis: Basis) -> "Status":
        """Add an alert for whatever needs a person in the other parts, or in the basis of the forecast."""
        alerts = list(self.alerts)
        if self._misses_weather(basis):
            text = f"the weather forecast is {basis.weather_forecast}, so only local inputs are used"
            alerts.append(Alert("outside_forecast_missing", text))
        for name, device in self.devices.items():
            if not device.is_fine:
                alerts.append(Alert(f"device_{device.state}", f"{name}: {device.state}"))
        problems = {
            "store_problem": self.store.problem,
            "mqtt_problem": self.mqtt.problem,
            "config_problem": self.config.problem,
            "outside_forecast_problem": self.outside_forecast.problem,
            "web_problem": self.web.problem,
        }
        alerts += [Alert(name, problem) for name, problem in problems.items() if problem]
        for salvage in self.store.salvage:
            remedy = "; remove that folder to clear this" if salvage.state == "done" else ""
            alerts.append(Alert("store_damaged", salvage.text + remedy))
        return replace(self, alerts=tuple(alerts))

    def _misses_weather(self, basis: Basis) -> bool:
        """Whether the forecast lacks a weather forecast that the site asked for, and that is not on its way."""
        weather = self.outside_forecast
        is_expected = weather.state != "absent" or weather.fetch != "off" or basis.is_trained_with_weather
        return basis.weather_forecast in ("stale", "absent") and is_expected and weather.fetch != "waiting"
