"""The agent's loop: the thin shell that joins the devices, the store, the model and the broker.

`Agent.step` is one iteration. Read it from top to bottom to follow a reading on its way to a forecast.
"""

import logging
from contextlib import nullcontext
from dataclasses import asdict
from typing import TYPE_CHECKING

from sunahead import __version__
from sunahead.agent.alert_log import AlertLog
from sunahead.agent.duplicates import DuplicateWatch
from sunahead.agent.mismatches import ReadingMismatches
from sunahead.base.alert import Alert
from sunahead.base.clock import Clock
from sunahead.base.fault_log import FaultLog
from sunahead.base.records import encode_json
from sunahead.base.times import HOUR, floor, iso
from sunahead.base.wakeup import Wakeup
from sunahead.config.file import Config
from sunahead.config.models import ConfiguredModels, size_mismatch
from sunahead.features.context import LOOK_BACK_SECONDS, Timing
from sunahead.forecast.forecaster import Forecast, Forecaster
from sunahead.forecast.radiation import estimate_radiation
from sunahead.learning.task import LearningTask
from sunahead.models.model import Model
from sunahead.models.starter import starter_model
from sunahead.mqtt.connection import CLOSE_TIMEOUT_SECONDS, BrokerConnection
from sunahead.mqtt.message import Message
from sunahead.outputs import payloads
from sunahead.outputs.consumers.publisher import ConsumerPublisher
from sunahead.outputs.outbox import ReadingOutbox
from sunahead.outputs.requests import RequestHandler
from sunahead.outputs.status import ClockStatus, ConfigStatus, MqttStatus, Status, WebStatus
from sunahead.sources.source_set import SourceSet
from sunahead.storage.store import Store
from sunahead.updates.deployment import Deployment, DeploymentSettings
from sunahead.updates.status import ModelState
from sunahead.updates.trust import MAX_BYTES as MAX_UPDATE_BYTES
from sunahead.weather.cache import WeatherCache
from sunahead.weather.fetcher import WeatherFetcher
from sunahead.weather.payload import TOPIC as WEATHER_TOPIC

if TYPE_CHECKING:
    from sunahead.web.task import WebTask

log = logging.getLogger(__name__)

MAX_WAIT_SECONDS = 1.0
DRAINING_WAIT_SECONDS = 0.1
MIN_CLOCK_STEP_SECONDS = 1.0


def availability(config: Config, online: bool) -> Message:
    return Message(config.topic("availability"), b"online" if online else b"offline", retain=True)


def fixed_settings(config: Config) -> tuple[object, ...]:
    """The settings that an agent is built with. `Agent.configure` takes a change of any other."""
    inputs = (config.site, config.devices, config.average_seconds, config.storage)
    outputs = (config.broker, config.consumers, config.web)
    return inputs + outputs


class Agent:
    """One site's agent. The caller alternates `step` and `wait`."""

    def __init__(self, config: Config, models: ConfiguredModels, connection: BrokerConnection, clock: Clock) -> None:
        site = config.site
        self.reload_problem: str | None = None
        self._config = config
        self._models = models
        self._connection = connection
        self._clock = clock
        self._clock_state = clock.clock_state()
        self._faults = FaultLog(log)
        self._wakeup = Wakeup()
        connection.on_received = self._wakeup.set

        self._sources = SourceSet(site, config.devices, config.average_seconds, clock.now(), connection)
        self._store = Store(site, config.storage, config.average_seconds, LOOK_BACK_SECONDS + HOUR, self._clock_state)
        self._store_revision = self._store.revision
        self._weather = WeatherCache(config.storage.directory, self._clock_state.trusted)
        self._weather_inbox = connection.inbox(config.topic(WEATHER_TOPIC))
        self._fetcher = WeatherFetcher(site, self._weather, config.storage.directory, self._wakeup.set)
        self._fetcher.configure(config.weather, config.forecast_days)
        self._sensors = config.quantities | self._stored_extras()
        self._deployment = Deployment(self._deployment_settings(), config.storage.directory, self._store)
        self._update_inbox = connection.inbox(config.topic("model/set"), max_bytes=MAX_UPDATE_BYTES)
        self._published_model_state: ModelState | None = None
        self._mismatches = ReadingMismatches(site, self._store)
        self._duplicates = DuplicateWatch(site.id, config.topic("status"), connection)
        self._statuses_sent = 0
        self._alert_log = AlertLog()

        self._outbox = ReadingOutbox(self._store, connection, config.topic("readings"))
        self._consumers = ConsumerPublisher(site, config.consumers, config.devices, config.average_seconds, connection)
        self._requests = RequestHandler(site, config.topics, connection, self._store)
        self._web = self._open_web()
        self._use_active_model()
        connection.publish(availability(config, online=True))

    @property
    def base_model(self) -> Model:
        """The model in use, without what the site has learned."""
        return self._deployment.model

    def configure(self, config: Config, models: ConfiguredModels) -> None:
        """Forecast with these from now on. The devices, the store and the broker stay as they are."""
        self._config = config
        self._models = models
        self._fetcher.configure(config.weather, config.forecast_days)
        self._deployment.configure(self._deployment_settings())
        if self._web:
            self._web.forget_past_days()
        self._use_active_model()

    def publish_soon(self) -> None:
        """Publish a forecast at the next step, without waiting for the period to end."""
        self._published_period: int | None = None

    def step(self) -> None:
        """Do all that is due. The averaging interval closes first, so that a forecast at its end includes it."""
        now = self._clock.now()
        monotonic = self._clock.monotonic()
        self._wakeup.clear()

        # A reading goes into the store. The forecaster and the learner read it from there.
        reading = self._sources.step(now, monotonic)
        if reading:
            self._store.add(self._weather.stamp(reading), monotonic)
        self._follow_clock()
        self._follow_sensors()
        self._outbox.send_unsent(self._sources.quantities)
        self._store.update(now, monotonic)  # commits when due, and does a batch of upkeep
        self._follow_store()
        self._consumers.update(monotonic, reading)  # Home Assistant's measured values

        self._update_weather(int(now), monotonic)
        if self._may_learn and self._learning.learn_next_day(int(now)):
            self.publish_soon()
        if self._duplicates.update():
            self.publish_soon()
        self._publish_if_due(int(now))
        self._update_deployment(int(now), monotonic)
        self._requests.answer(self.base_model.id, self._deployment.model_path)

    def wait(self, max_seconds: float = MAX_WAIT_SECONDS) -> bool:
        """Sleep until the next step has work. Returns False once a simulated clock has run out."""
        now = self._clock.now()
        until_forecast = (self._published_period or 0) + self._config.issue_every_seconds - now
        until_sources = self._sources.seconds_until_due(now, self._clock.monotonic())
        seconds = min(max_seconds, MAX_WAIT_SECONDS, until_forecast, until_sources)
        if self._outbox.is_draining:
            seconds = min(seconds, DRAINING_WAIT_SECONDS)
        if self._store.is_rewriting or self._learning.is_behind(int(now)):
            seconds = 0
        return self._clock.wait([*self._sources.open_ports, self._wakeup], seconds)

    def close(self) -> None:
        """Store the unfinished interval too. What the broker does not take in a moment is sent at the next start."""
        if reading := self._sources.close():
            self._store.add(self._weather.stamp(reading), self._clock.monotonic())
        self._outbox.drain(self._sources.quantities, CLOSE_TIMEOUT_SECONDS)
        self._store.close()
        self._weather.save()
        if self._web:
            self._web.close()
        self._connection.publish(availability(self._config, online=False))
        self._wakeup.close()

    def _open_web(self) -> "WebTask | None":
        config = self._config
        if not config.web:
            return None
        from sunahead.web.task import WebTask  # so that an agent without a page spends no memory on it

        return WebTask(config.site, config.web, config.storage.directory, self._store, self._consumers)

    @property
    def _may_learn(self) -> bool:
        """The first forecast goes before any learning. A day is learned only once, so all its rows must be in place."""
        return self._has_published and not self._store.is_rewriting

    def _follow_store(self) -> None:
        if self._store.revision != self._store_revision:
            self._store_revision = self._store.revision
            self._sensors |= self._stored_extras()
            self.configure(self._config, self._models)  # what the forecaster has cached of past days is out of date

    def _follow_clock(self) -> None:
        clock_state = self._clock.clock_state()
        step_seconds = clock_state.offset - self._clock_state.offset
        has_stepped = abs(step_seconds) >= MIN_CLOCK_STEP_SECONDS
        if has_stepped:
            self._faults.record("steps", f"the clock stepped by {step_seconds:+.0f} s")
        if has_stepped or clock_state.trusted != self._clock_state.trusted:
            self._clock_state = clock_state
            self._store.redate_unsynced(clock_state)
            self._weather.follow_clock(round(step_seconds), clock_state.trusted)
            self.configure(self._config, self._models)  # what the forecaster has cached of past days may have moved

    def _stored_extras(self) -> set[str]:
        """The sensors that the config does not name, but that a device has lately turned out to have."""
        possible = {name for device in self._config.devices for name in device.extras}
        if not possible:
            return set()
        now = int(self._clock.now())
        return possible & set(self._store.between(now - LOOK_BACK_SECONDS, now).measured_columns())

    def _follow_sensors(self) -> None:
        """Let the starter use a sensor that has just turned up."""
        if not self._sensors.issuperset(self._sources.quantities):
            self._sensors.update(self._sources.quantities)
            self.configure(self._config, self._models)

    def _deployment_settings(self) -> DeploymentSettings:
        config = self._config
        timing = Timing.of(config.step_seconds, config.average_seconds)
        return DeploymentSettings(
            site=config.site,
            step_seconds=config.step_seconds,
            average_seconds=config.average_seconds,
            trusted_keys=config.trusted_keys,
            starter=starter_model(config.site, timing, self._sensors),
            config_model=self._models.power,
            config_model_path=config.model_path,
            file_problems=self._models.problems,
        )

    def _use_active_model(self) -> None:
        self._forecaster = Forecaster(self._config.site, self.base_model, self._store, self._weather)
        self._learning = LearningTask(self._forecaster, self._config.storage.directory, self._config.learn)
        self._model_mismatch = size_mismatch(self._deployment.model_path, self._config.site)
        self._has_published = False
        self.publish_soon()

    def _update_weather(self, now: int, monotonic: float) -> None:
        message = self._weather_inbox.take()
        if message:
            problem_before = self._weather.status().problem
            if self._weather.receive(message.payload, now) or self._weather.status().problem != problem_before:
                self.publish_soon()
        if self._weather.update(now, monotonic):
            self.publish_soon()
        if self._fetcher.update(now):
            self.publish_soon()

    def _update_deployment(self, now: int, monotonic: float) -> None:
        message = self._update_inbox.take()
        if self._deployment.update(message.payload if message else None, now, monotonic):
            self._use_active_model()
            self._publish_if_due(now)
        model_state = self._deployment.model_state()
        if model_state and (message or model_state != self._published_model_state):
            self._published_model_state = model_state
            self._publish("model/state", payloads.common_keys(self._config.site) | asdict(model_state))

    def _publish_if_due(self, now: int) -> None:
        config = self._config
        period = floor(now, config.issue_every_seconds)
        if period == self._published_period:
            return
        forecast = self._issue(now)
        self._published_period = period
        self._has_published = True
        with self._web.publishing if self._web else nullcontext():
            self._publish_forecast(forecast)

    def _publish_forecast(self, forecast: Forecast) -> None:
        """Publish it, and all that goes out with it."""
        config = self._config
        now = forecast.issued
        forecast_json = self._publish("forecast", payloads.forecast(config.site, forecast, config.issue_every_seconds))
        estimates = {}
        if radiation_model := self._models.radiation:
            estimates = estimate_radiation(config.site, radiation_model, self._store, now)
            self._publish("radiation", payloads.radiation(config.site, radiation_model.id, now, estimates))
        status = self._status(now).with_derived_alerts(forecast.basis)
        self._alert_log.update(status.alerts, self._clock.monotonic())
        status_json = self._publish("status", status)
        self._statuses_sent += 1
        self._consumers.publish(forecast, status, estimates)
        if self._web:
            self._web.show(forecast, status, {"forecast": forecast_json, "status": status_json})

    def _issue(self, now: int) -> Forecast:
        """Make the forecast. If the model fails, the next in the fallback order answers at once."""
        config = self._config
        while True:
            try:
                return self._forecaster.issue(now, config.step_seconds, config.average_seconds, config.forecast_days)
            except Exception as error:
                if not self._deployment.fall_back(error, now):
                    raise
                self._use_active_model()

    def _status(self, now: int) -> Status:
        connection = self._connection
        return Status(
            site=self._config.site.id,
            alerts=(*self._set_up_alerts(now), *self._deployment.alerts(), *self._learning.alerts(now)),
            time=iso(now),
            version=__version__,
            devices=self._sources.status(now),
            clock=ClockStatus(self._clock_state.trusted, self._faults.counts["steps"]),
            store=self._store.status(),
            model=self._deployment.status(),
            mqtt=MqttStatus(
                waiting=self._store.unsent,
                dropped=self._store.dropped,
                refused=connection.refused,
                problem=connection.problem,
                run_id=self._duplicates.run_id,
                sequence=self._statuses_sent,
                ignored=connection.ignored,
                last_ignored=connection.last_ignored,
            ),
            config=ConfigStatus(self.reload_problem),
            outside_forecast=self._fetcher.status(),
            learning=self._learning.learner.status(),
            accuracy=self._learning.learner.accuracy(),
            web=self._web.listen() if self._web else WebStatus(),
        )

    def _set_up_alerts(self, now: int) -> list[Alert]:
        texts = [*self._sources.mismatches(), *self._mismatches.find(now), self._model_mismatch]
        mismatches = [Alert("config_mismatch", text) for text in texts if text]
        return [*self._duplicates.alerts(), *mismatches]

    def _publish(self, name: str, payload: object) -> bytes:
        """Returns what was sent."""
        message = Message(self._config.topic(name), encode_json(payload), retain=True)
        self._connection.publish(message)
        return message.payload
