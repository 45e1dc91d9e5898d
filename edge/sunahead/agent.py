"""One turn of the agent: the thin shell that joins the devices, the store, the model and the broker."""

import logging
import time
from typing import Any

from sunahead import __version__, radiation
from sunahead.clock import Clock
from sunahead.config import Config
from sunahead.consumers.publisher import Consumers
from sunahead.forecast import Forecast, Forecaster
from sunahead.learning.upkeep import Upkeep
from sunahead.models.configured import Models
from sunahead.models.model import Model
from sunahead.mqtt import payloads, status
from sunahead.mqtt.client import Message
from sunahead.mqtt.link import FAREWELL_SECONDS, Link
from sunahead.mqtt.outbox import Outbox
from sunahead.outside.message import TOPIC as WEATHER
from sunahead.outside.outlook import Outlook
from sunahead.readings.store import Store
from sunahead.sensing import Sensing
from sunahead.tally import Tally
from sunahead.times import floor, iso
from sunahead.updates.answers import Answers
from sunahead.updates.deployment import Deployment, sound

log = logging.getLogger(__name__)

LONGEST_WAIT_SECONDS, DRAINING_WAIT_SECONDS, ATTENTIVE_WAIT_SECONDS = 1.0, 0.1, 0.02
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
        self._config, self._models = config, models
        self._deployment = Deployment(config, models, link, self._store)
        self._answers = Answers(config, link, self._store)
        self._outlook = Outlook(config.storage_directory)
        link.subscribe(config.topic(WEATHER))
        self._adopt()
        link.publish(availability(config, online=True))

    @property
    def model(self) -> Model:
        """The one that forecasts: pushed, or else the config's own."""
        return self._deployment.model

    def use(self, config: Config, models: Models) -> None:
        """Forecast with these from now on. The devices, the store and the broker stay as they are."""
        self._config, self._models = config, models
        self._deployment.configure(config, models)
        self._adopt()

    def hurry(self) -> None:
        """Publish at the next step, without waiting for the period to end."""
        self._issued_in: int | None = None

    def step(self) -> None:
        """Do all that is due. The interval closes first, so that a forecast at its end includes it."""
        now, monotonic = self._clock.now(), self._clock.monotonic()
        if reading := self._sensing.step(now, monotonic):
            self._store.add(self._outlook.stamp(reading), monotonic)
        self._follow_clock()
        self._outbox.tend(self._sensing.quantities)
        self._store.tend(now, monotonic)
        self._consumers.tend(monotonic, reading)
        if (weather := self._link.take(self._config.topic(WEATHER))) and self._outlook.take(weather.payload, int(now)):
            self.hurry()
        self._outlook.tend(int(now), monotonic)
        if self._has_issued and self._upkeep.tend(int(now)):  # a model's first forecast does not wait for learning
            self.hurry()
        self._publish_if_due(now)
        if self._deployment.tend(now, monotonic):
            self._adopt()
            self._publish_if_due(now)
        self._deployment.announce()
        self._answers.tend(monotonic, self.model.id, self._deployment.path)

    def wait(self, longest_seconds: float = LONGEST_WAIT_SECONDS) -> bool:
        """Until the next step has work. False once a simulated clock has run out."""
        now, monotonic = self._clock.now(), self._clock.monotonic()
        seconds = min(
            longest_seconds,
            DRAINING_WAIT_SECONDS if self._outbox.is_draining else LONGEST_WAIT_SECONDS,
            ATTENTIVE_WAIT_SECONDS if monotonic < self._answers.attentive_until else LONGEST_WAIT_SECONDS,
            0 if self._upkeep.is_behind(int(now)) else LONGEST_WAIT_SECONDS,
            self._sensing.seconds_to_spare(now, monotonic),
            (self._issued_in or 0) + self._config.issue_every_seconds - now,
        )
        return self._clock.wait(self._sensing.readable, seconds)

    def close(self) -> None:
        """Store the unfinished interval too. What the broker does not take in a moment is sent at the next start."""
        if reading := self._sensing.close():
            self._store.add(self._outlook.stamp(reading), self._clock.monotonic())
        deadline = time.monotonic() + FAREWELL_SECONDS
        while self._outbox.is_draining and time.monotonic() < deadline:
            self._outbox.tend(self._sensing.quantities)
            time.sleep(0.005)
        self._store.close()
        self._outlook.save()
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

    def _adopt(self) -> None:
        self._forecaster = Forecaster(self._config.site, self.model, self._store, self._outlook)
        self._upkeep, self._has_issued = Upkeep(self._config, self._forecaster, self._store.past), False
        self.hurry()

    def _publish_if_due(self, now: float) -> None:
        if (period := floor(now, self._config.issue_every_seconds)) != self._issued_in:
            forecast = self._publish_forecast(int(now))
            self._issued_in, self._has_issued = period, True
            self._publish("status", report := self._status(now, forecast))
            self._consumers.publish(forecast, report)

    def _issue(self, time: int) -> Forecast:
        """If the model fails, the one before it answers in the same turn."""
        while True:
            try:
                return sound(self._forecaster.issue(time, self._config.step_seconds, self._config.average_seconds))
            except Exception as error:
                if not self._deployment.give_up(error, time):
                    raise
                self._adopt()

    def _publish_forecast(self, time: int) -> Forecast:
        config, forecast = self._config, self._issue(time)
        self._publish("forecast", payloads.forecast(config.site, forecast, config.issue_every_seconds))
        if model := self._models.radiation:
            estimates = radiation.estimates(config.site, model, self._store, time)
            self._publish("radiation", payloads.radiation(config.site, model.id, time, estimates))
        return forecast

    def _status(self, now: float, forecast: Forecast) -> dict[str, Any]:
        model, store, link = self.model, self._store, self._link
        return status.payload(
            self._config.site,
            [*self._deployment.alerts(), *self._upkeep.alerts(int(now)), *status.outside_alerts(forecast.basis)],
            time=iso(now),
            version=__version__,
            devices=self._sensing.report(now),
            clock={"trusted": self._setting.trusted, "steps": self._tally.counts["steps"]},
            store=store.report(),
            model={"id": model.id, "method": model.family, "trained_until": model.training.get("until")}
            | self._deployment.report(),
            mqtt={"waiting": store.unsent, "dropped": store.dropped, "refused": link.refused, "problem": link.problem},
            config={"problem": self.reload_problem},
            outside_forecast=self._outlook.report(),
            **self._upkeep.report(),
        )

    def _publish(self, name: str, payload: object) -> None:
        self._link.publish(Message(self._config.topic(name), payloads.encode(payload), retain=True))
