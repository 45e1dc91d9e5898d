"""The agent's loop: the thin shell that joins the ports, the store, the model and the broker."""

import logging
from collections.abc import Callable

from sunahead import __version__, status
from sunahead.clock import Clock
from sunahead.config import Config
from sunahead.devices.health import Health
from sunahead.devices.port import Port
from sunahead.errors import SunaheadError
from sunahead.forecast import Forecaster
from sunahead.models.model import Model
from sunahead.mqtt import payloads
from sunahead.mqtt.client import Message
from sunahead.mqtt.link import Link
from sunahead.quantities import physical_ranges
from sunahead.readings.averaging import Averager
from sunahead.readings.series import Reading
from sunahead.readings.store import Store, StoreError
from sunahead.times import floor, iso

log = logging.getLogger(__name__)

LONGEST_WAIT_SECONDS = 1.0


def availability(config: Config, online: bool) -> Message:
    return Message(config.topic("availability"), b"online" if online else b"offline", retain=True)


class Agent:
    def __init__(self, config: Config, model: Model, store: Store, link: Link, clock: Clock) -> None:
        self._config, self._store, self._link, self._clock = config, store, link, clock
        ranges = physical_ranges(config.site.capacity_w)
        self._ports = {Port(device): Health(device.name, ranges) for device in config.devices}
        self._quantities = [name for device in config.devices for name in device.protocol.quantities]
        self._averager = Averager(config.site, config.average_seconds, "power_w" in self._quantities, clock.now())
        self._forecaster = Forecaster(config.site, model, store)
        self._issued_in: int | None = None
        self._store_problem: str | None = None

    def run(self, stop_requested: Callable[[], bool]) -> None:
        self._link.publish(availability(self._config, online=True))
        try:
            while not stop_requested():
                self.step()
                if not self._link.is_alive():
                    raise SunaheadError("the MQTT thread has died; stopping, so that the service is started again")
                if not self._clock.wait([port for port in self._ports if port.is_open], self._seconds_to_spare()):
                    break
        finally:
            if self._averager.has_samples:
                self._record(self._averager.so_far())
            self._link.publish(availability(self._config, online=False))
            for port in self._ports:
                port.close()

    def step(self) -> None:
        """Do all that is due. The interval closes first, so that a forecast at its end includes it."""
        now = self._clock.now()
        self._record(self._averager.advance(now))
        for port, health in self._ports.items():
            for values in health.screen(port.tend(self._clock.monotonic()), now):
                self._averager.add(values)
        if (period := floor(now, self._config.issue_every_seconds)) != self._issued_in:
            self._issued_in = period
            self._publish_forecast(int(now))
            self._publish_status(now)

    def _seconds_to_spare(self) -> float:
        now, every = self._clock.now(), self._config.issue_every_seconds
        ports = (port.due_at - self._clock.monotonic() for port in self._ports)
        return min(LONGEST_WAIT_SECONDS, self._averager.end - now, (self._issued_in or 0) + every - now, *ports)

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
        self._publish("readings", payloads.reading(reading, self._quantities), retain=False)

    def _publish_forecast(self, time: int) -> None:
        config = self._config
        forecast = self._forecaster.issue(time, config.step_seconds, config.average_seconds)
        self._publish("forecast", payloads.forecast(config.site, forecast, config.issue_every_seconds))

    def _publish_status(self, now: float) -> None:
        site, average_seconds = self._config.site, self._config.average_seconds
        report = {
            "schema": payloads.SCHEMA,
            "site": site.id,
            "time": iso(now),
            "version": __version__,
            "devices": {
                port.device.name: status.of_device(site, port, health, now, average_seconds)
                for port, health in self._ports.items()
            },
            "clock": {"state": self._clock.state()},
            "store": {"state": "failing" if self._store_problem else "ok", "problem": self._store_problem},
            "model": status.of_model(self._forecaster.model),
            "mqtt": {"refused": self._link.refused, "dropped": self._link.dropped},
        }
        self._publish("status", report)

    def _publish(self, name: str, payload: object, retain: bool = True) -> None:
        self._link.publish(Message(self._config.topic(name), payloads.encode(payload), retain))
