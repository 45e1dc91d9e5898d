"""The agent's loop: the thin shell that joins the ports, the store, the model and the broker."""

import logging
from collections.abc import Callable

from sunahead import __version__, radiation
from sunahead.clock import Clock
from sunahead.config import Config
from sunahead.errors import SunaheadError
from sunahead.forecast import Forecaster
from sunahead.models.configured import Models
from sunahead.mqtt import payloads
from sunahead.mqtt.client import Message
from sunahead.mqtt.link import Link
from sunahead.readings.series import Reading
from sunahead.readings.store import Store, StoreError
from sunahead.sensing import Sensing
from sunahead.times import floor, iso

log = logging.getLogger(__name__)

LONGEST_WAIT_SECONDS = 1.0


def availability(config: Config, online: bool) -> Message:
    return Message(config.topic("availability"), b"online" if online else b"offline", retain=True)


class Agent:
    def __init__(self, config: Config, models: Models, store: Store, link: Link, clock: Clock) -> None:
        self._config, self._store, self._link, self._clock = config, store, link, clock
        self._sensing = Sensing(config, clock.now())
        self._forecaster = Forecaster(config.site, models.power, store)
        self._radiation_model = models.radiation
        self._issued_in: int | None = None
        self._store_problem: str | None = None

    def run(self, stop_requested: Callable[[], bool]) -> None:
        self._link.publish(availability(self._config, online=True))
        try:
            while not stop_requested():
                self.step()
                if not self._link.is_alive():
                    raise SunaheadError("the MQTT thread has died; stopping, so that the service is started again")
                if not self._clock.wait(self._sensing.readable, self._seconds_to_spare()):
                    break
        finally:
            self._record(self._sensing.close())
            self._link.publish(availability(self._config, online=False))

    def step(self) -> None:
        """Do all that is due. The interval closes first, so that a forecast at its end includes it."""
        now = self._clock.now()
        self._record(self._sensing.step(now, self._clock.monotonic()))
        if (period := floor(now, self._config.issue_every_seconds)) != self._issued_in:
            self._issued_in = period
            self._publish_forecast(int(now))
            self._publish_status(now)

    def _seconds_to_spare(self) -> float:
        now, every = self._clock.now(), self._config.issue_every_seconds
        sensing = self._sensing.seconds_to_spare(now, self._clock.monotonic())
        return min(LONGEST_WAIT_SECONDS, sensing, (self._issued_in or 0) + every - now)

    def _record(self, reading: Reading | None) -> None:
        if reading is None:
            return
        try:
            self._store.add([reading])
            self._store_problem = None
        except StoreError as error:
            if not self._store_problem:
                log.error("readings are not being stored: %s", error)
            self._store_problem = str(error)
        self._publish("readings", payloads.reading(reading, self._sensing.quantities), retain=False)

    def _publish_forecast(self, time: int) -> None:
        config = self._config
        forecast = self._forecaster.issue(time, config.step_seconds, config.average_seconds)
        self._publish("forecast", payloads.forecast(config.site, forecast, config.issue_every_seconds))
        if model := self._radiation_model:
            estimates = radiation.estimates(config.site, model, self._store, time)
            self._publish("radiation", payloads.radiation(config.site, model.id, time, estimates))

    def _publish_status(self, now: float) -> None:
        site, model = self._config.site, self._forecaster.model
        report = {
            "schema": payloads.SCHEMA,
            "site": site.id,
            "time": iso(now),
            "version": __version__,
            "devices": self._sensing.report(now),
            "clock": {"state": self._clock.state()},
            "store": {"state": "failing" if self._store_problem else "ok", "problem": self._store_problem},
            "model": {"id": model.id, "method": model.family, "trained_until": model.training.get("until")},
            "mqtt": {"refused": self._link.refused, "dropped": self._link.dropped},
        }
        self._publish("status", report)

    def _publish(self, name: str, payload: object, retain: bool = True) -> None:
        self._link.publish(Message(self._config.topic(name), payloads.encode(payload), retain))
