"""One turn of the agent: the thin shell that joins the devices, the store, the model and the broker."""

import logging
import time
from typing import Any

from sunahead import __version__, radiation
from sunahead.clock import Clock
from sunahead.config import Config
from sunahead.consumers.publisher import Consumers
from sunahead.forecast import Forecast, Forecaster
from sunahead.models.configured import Models
from sunahead.mqtt import payloads, status
from sunahead.mqtt.client import Message
from sunahead.mqtt.link import FAREWELL_SECONDS, Link
from sunahead.mqtt.outbox import Outbox
from sunahead.readings.store import Store
from sunahead.sensing import Sensing
from sunahead.tally import Tally
from sunahead.times import floor, iso

log = logging.getLogger(__name__)

LONGEST_WAIT_SECONDS, DRAINING_WAIT_SECONDS = 1.0, 0.1
SMALLEST_STEP_SECONDS = 1.0


def availability(config: Config, online: bool) -> Message:
    return Message(config.topic("availability"), b"online" if online else b"offline", retain=True)


class Agent:
    def __init__(self, config: Config, models: Models, link: Link, clock: Clock) -> None:
        self._link, self._clock, self._setting = link, clock, clock.setting()
        self._store, self._sensing = Store(config, self._setting), Sensing(config, clock.now())
        self._outbox = Outbox(self._store, link, config.topic("readings"))
        self._consumers = Consumers(config, link)
        self._tally = Tally(log)
        self.reload_problem: str | None = None
        self.use(config, models)
        link.publish(availability(config, online=True))

    def use(self, config: Config, models: Models) -> None:
        """Forecast with these from now on. The devices, the store and the broker stay as they are."""
        self._config, self._models = config, models
        self._forecaster = Forecaster(config.site, models.power, self._store)
        self.hurry()

    def hurry(self) -> None:
        """Publish at the next step, without waiting for the period to end."""
        self._issued_in: int | None = None

    def step(self) -> None:
        """Do all that is due. The interval closes first, so that a forecast at its end includes it."""
        now, monotonic = self._clock.now(), self._clock.monotonic()
        if reading := self._sensing.step(now, monotonic):
            self._store.add(reading, monotonic)
        self._follow_clock()
        self._outbox.tend(self._sensing.quantities)
        self._store.tend(now, monotonic)
        self._consumers.tend(monotonic, reading)
        if (period := floor(now, self._config.issue_every_seconds)) != self._issued_in:
            self._issued_in = period
            forecast = self._publish_forecast(int(now))
            self._publish("status", report := self._status(now))
            self._consumers.publish(forecast, report)

    def wait(self, longest_seconds: float = LONGEST_WAIT_SECONDS) -> bool:
        """Until the next step has work. False once a simulated clock has run out."""
        now = self._clock.now()
        seconds = min(
            longest_seconds,
            DRAINING_WAIT_SECONDS if self._outbox.is_draining else LONGEST_WAIT_SECONDS,
            self._sensing.seconds_to_spare(now, self._clock.monotonic()),
            (self._issued_in or 0) + self._config.issue_every_seconds - now,
        )
        return self._clock.wait(self._sensing.readable, seconds)

    def close(self) -> None:
        """Store the unfinished interval too. What the broker does not take in a moment is sent at the next start."""
        if reading := self._sensing.close():
            self._store.add(reading, self._clock.monotonic())
        deadline = time.monotonic() + FAREWELL_SECONDS
        while self._outbox.is_draining and time.monotonic() < deadline:
            self._outbox.tend(self._sensing.quantities)
            time.sleep(0.005)
        self._store.close()
        self._link.publish(availability(self._config, online=False))

    def _follow_clock(self) -> None:
        setting = self._clock.setting()
        step = setting.offset - self._setting.offset
        if (stepped := abs(step) >= SMALLEST_STEP_SECONDS) or setting.trusted != self._setting.trusted:
            if stepped:
                self._tally.note("steps", f"the clock stepped by {step:+.0f} s")
            self._setting = setting
            self._store.follow(setting)
            self.use(self._config, self._models)  # what the forecaster remembers of past days may have moved

    def _publish_forecast(self, time: int) -> Forecast:
        config = self._config
        forecast = self._forecaster.issue(time, config.step_seconds, config.average_seconds)
        self._publish("forecast", payloads.forecast(config.site, forecast, config.issue_every_seconds))
        if model := self._models.radiation:
            estimates = radiation.estimates(config.site, model, self._store, time)
            self._publish("radiation", payloads.radiation(config.site, model.id, time, estimates))
        return forecast

    def _status(self, now: float) -> dict[str, Any]:
        model, store, link = self._models.power, self._store, self._link
        return status.payload(
            self._config.site,
            time=iso(now),
            version=__version__,
            devices=self._sensing.report(now),
            clock={"trusted": self._setting.trusted, "steps": self._tally.counts["steps"]},
            store=store.report(),
            model={"id": model.id, "method": model.family, "trained_until": model.training.get("until")},
            mqtt={"waiting": store.unsent, "dropped": store.dropped, "refused": link.refused, "problem": link.problem},
            config={"problem": self.reload_problem},
        )

    def _publish(self, name: str, payload: object) -> None:
        self._link.publish(Message(self._config.topic(name), payloads.encode(payload), retain=True))
