"""`sunahead check`: say what is wrong with an installation, and how to fix it. It is safe beside a running agent."""

import os
import shutil
import time
from argparse import Namespace
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from sunahead.agent.duplicates import GONE_SECONDS
from sunahead.base.clock import SystemClock
from sunahead.base.errors import InputError, SunaheadError, printable
from sunahead.base.nesting import parse_json
from sunahead.base.site import Site
from sunahead.base.times import from_iso, iso
from sunahead.commands.listening.findings import power_doubts
from sunahead.commands.listening.listener import listen
from sunahead.commands.listening.verdicts import ProbeResult
from sunahead.commands.roof_report import array_summaries
from sunahead.commands.site_report import site_slips
from sunahead.commands.weather_report import why_unused
from sunahead.config.file import Config, load_config
from sunahead.config.models import load_models, size_mismatch
from sunahead.forecast.basis import WHY_UNUSED
from sunahead.mqtt.connector import Connector
from sunahead.mqtt.message import Message
from sunahead.mqtt.session import BrokerSession
from sunahead.outputs.status import Status
from sunahead.protocols.modbus.sunspec.protocol import AC_WITH_BATTERY
from sunahead.solar import sun
from sunahead.sources.device import Device
from sunahead.sources.status import DeviceStatus
from sunahead.storage.database import Database
from sunahead.storage.salvage import salvages_in
from sunahead.storage.schema import FILE_NAME
from sunahead.storage.upkeep import MIN_SALVAGE_FREE_BYTES
from sunahead.updates.model_store import ModelStore
from sunahead.weather.open_meteo import fetch_forecast
from sunahead.weather.payload import with_irradiance
from sunahead.weather.retry import FetchError
from sunahead.weather.settings import host_of

Level = Literal["ok", "note", "WRONG"]

MIN_FREE_BYTES = 50 * 1024 * 1024
READING_ALERTS = ("config_mismatch", "no_output", "output_low", "sensor_changed", "sensor_dead", "sensor_stuck")
LEVELS: dict[str, Level] = {"ok": "ok", "retained": "note", "busy": "note", "failed": "WRONG"}


@dataclass(frozen=True)
class CheckResult:
    """One line of the report."""

    level: Level
    text: str


@dataclass(frozen=True)
class BrokerVisit:
    """Why the broker could not be used, or else what a running agent has published there."""

    error: SunaheadError | None = None
    status: Status | None = None
    forecast: bytes = b""


def run(arguments: Namespace) -> None:
    """Every part is examined, whatever the earlier ones showed. Only a config that cannot be read stops it."""
    installation = InstallationChecks(load_config(arguments.config), arguments.seconds)
    checks = {
        "config": installation.check_config,
        "model": installation.check_model,
        "store": installation.check_store,
        "clock": installation.check_clock,
        "broker": installation.check_broker,
        "weather": installation.check_weather,
        "web": installation.check_web,
        "devices": installation.check_devices,
    }
    wrong_parts = []
    error_type = SunaheadError
    for part in arguments.only or checks:
        try:
            results = list(checks[part]())
        except SunaheadError as error:
            results = [CheckResult("WRONG", str(error))]
            if isinstance(error, InputError):
                error_type = InputError
        for result in results:
            print(f"{result.level:<6}{part:<9}{result.text}", flush=True)
        if any(result.level == "WRONG" for result in results):
            wrong_parts.append(part)
    if wrong_parts:
        raise error_type(f"to be fixed: {', '.join(wrong_parts)}")


class InstallationChecks:
    """The checks. They share one visit to the broker, which also learns what a running agent says."""

    def __init__(self, config: Config, listen_seconds: float) -> None:
        self._config = config
        self._listen_seconds = listen_seconds

    def check_config(self) -> Iterator[CheckResult]:
        site = self._config.site
        self._config.check_trusted_keys()
        yield CheckResult("ok", f"site {site.id}, {site.capacity_w:,.0f} W at {site.latitude}, {site.longitude}")
        yield from (CheckResult("ok", summary) for summary in array_summaries(site))
        yield from (CheckResult("note", slip) for slip in site_slips(site))
        if "power_w" not in self._config.quantities:
            yield CheckResult("note", "no device gives power_w, so the agent can learn nothing of this array")

    def check_model(self) -> Iterator[CheckResult]:
        config = self._config
        config.check_trusted_keys()
        models = load_models(config)
        power = models.power
        path = config.model_path
        model_store = ModelStore(config.storage.directory)
        state = model_store.read()
        if state.last_result and state.last_result.result == "rolled_back":
            yield CheckResult("note", state.last_result.detail)
        if state.pushed and not state.is_superseded_by(power.id if power else None):
            pushed = state.pushed[0]
            stage = "" if pushed.proven else ", on probation"
            yield CheckResult("ok", f"the pushed model {pushed.id} goes before the config's own{stage}")
            path = model_store.path_of(pushed.id)
            power = load_models(replace(config, model_path=path)).power
        if power:
            yield CheckResult("ok", f"{power.family} {power.id}, trained on data up to {power.training.get('until')}")
            if mismatch := size_mismatch(path, config.site):
                yield CheckResult("note", mismatch)
            possible = config.quantities.union(*(device.extras for device in config.devices))
            if absent := [name for name in power.sensors if name not in possible]:
                yield CheckResult("note", f"it was trained with {', '.join(absent)}, which no device gives")
            if power.unit_w is not None and config.weather:
                yield CheckResult("note", WHY_UNUSED["not_trained"])
        else:
            yield CheckResult("note", "none yet, so the starter model forecasts, and learns as it goes")
        if models.radiation:
            yield CheckResult("ok", f"daily radiation {models.radiation.id}")

    def check_store(self) -> Iterator[CheckResult]:
        directory = self._config.storage.directory
        existing = next(path for path in (directory, *directory.parents) if os.access(path, os.F_OK))
        if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
            raise SunaheadError(f"{directory} cannot be written; run this with sudo, or change [storage] directory")
        free = shutil.disk_usage(existing).free
        yield CheckResult("ok" if free >= MIN_FREE_BYTES else "WRONG", f"{directory} has {free >> 20:,} MiB free")
        if (directory / FILE_NAME).exists():
            with closing(Database(directory, read_only=True)) as database:
                database.verify()
                yield CheckResult("ok", f"the database is sound; {database.count_unsent():,} readings wait to be sent")
        for salvage in salvages_in(directory):
            status = salvage.status(is_running=free >= MIN_SALVAGE_FREE_BYTES)
            yield CheckResult("note", replace(status, folder=str(salvage.folder)).text)

    def check_clock(self) -> Iterator[CheckResult]:
        clock = SystemClock()
        now = f"{iso(clock.now())}, with the sun at {sun.elevation_deg(self._config.site, clock.now()):.0f} degrees"
        if clock.clock_state().trusted:
            yield CheckResult("ok", f"synchronized: {now}")
        else:
            yield CheckResult("note", f"not synchronized: {now}; enable NTP, or fit a real-time clock")

    def check_broker(self) -> Iterator[CheckResult]:
        config = self._config
        if self._visit.error:
            raise self._visit.error
        yield CheckResult("ok", f"{config.broker.address} takes messages on {config.topic('check')}")
        if (status := self._visit.status) and status.mqtt.problem:
            yield CheckResult("note", f"the running agent last reported: {printable(status.mqtt.problem)}")
        yield from self._agent_alerts(["duplicate_site"], "WRONG")

    def check_weather(self) -> Iterator[CheckResult]:
        """Report what the running agent says of the weather, or else try the service that the config names."""
        weather = self._config.weather
        if weather:
            yield CheckResult("ok", f"[weather] is set: {weather.provider}, from {host_of(weather.url)}")
        else:
            yield CheckResult("note", "[weather] is not set, so a weather forecast can come only on weather/set")
        if self._visit.status:
            yield from self._agent_weather(self._visit.status)
        else:
            yield CheckResult("note", "no running agent was found to say whether a weather forecast is used")
            if weather:
                yield self._try_fetching(weather.url)

    def _try_fetching(self, url: str) -> CheckResult:
        """A service that is out of reach or busy may come back, and the agent works meanwhile. A refusal will last."""
        try:
            hours = with_irradiance(fetch_forecast(self._config.site, url, self._config.forecast_days))
        except FetchError as error:
            return CheckResult("WRONG" if error.is_refusal else "note", f"fetching fails: {error}")
        return CheckResult("ok", f"it gives {len(hours)} hours, to {iso(hours.end[-1])}")

    def _agent_weather(self, status: Status) -> Iterator[CheckResult]:
        outside = status.outside_forecast
        is_fresh = outside.state == "fresh"
        source = f", from {outside.source}" if outside.source else ""
        reach = f", and reaches to {outside.until}" if outside.until else ""
        state = printable(f"the running agent's weather forecast is {outside.state}{source}{reach}")
        yield CheckResult("ok" if is_fresh else "note", state)
        if self._config.weather and outside.fetch == "off":
            yield CheckResult("note", "it is not fetching; reload it, so that it reads [weather]")
        if outside.problem:
            # A failed fetch does no harm while the last forecast is fresh.
            is_wrong = outside.fetch == "failing" and not is_fresh
            retry = f"; the next fetch is at {outside.next_fetch_at}" if outside.next_fetch_at else ""
            yield CheckResult("WRONG" if is_wrong else "note", printable(f"it last reported: {outside.problem}{retry}"))
        with suppress(ValueError, LookupError, TypeError, AttributeError):  # there is none yet, or it is not ours
            if reason := why_unused(self._config, parse_json(self._visit.forecast)):
                yield CheckResult("note", f"not used: {printable(reason)}")

    def check_web(self) -> Iterator[CheckResult]:
        web = self._config.web
        status = self._visit.status if web else None
        if not web:
            yield CheckResult("note", "[web] listen is not set, so there is no page")
        elif not status:
            yield CheckResult("ok", f"the agent will serve its page at {web.url}")
        elif status.web.listen != web.listen:
            yield CheckResult("note", f"the running agent does not serve {web.url}; reload it, so that it reads [web]")
        elif status.web.problem:
            yield CheckResult("WRONG", printable(status.web.problem))
        else:
            yield CheckResult("ok", f"the page is at {web.url}")

    def check_devices(self) -> Iterator[CheckResult]:
        devices = self._config.devices
        statuses = self._visit.status.devices if devices and self._visit.status else {}
        # A gateway cannot say that it is in use, and a second master on its bus would garble the agent's replies.
        # An inverter may drop the agent for a second client.
        held_ports = {device.port for device in devices if device.is_network and device.name in statuses}
        # The agent has listened to a topic for longer than this could.
        heard = {name for name, status in statuses.items() if status.samples and status.is_fine}
        unheld = (device for device in devices if device.port not in held_ports)
        to_probe = tuple(device for device in unheld if not (device.topic and device.name in heard))
        results = listen(replace(self._config, devices=to_probe), self._listen_seconds) if to_probe else {}
        for device in devices:
            for line in _device_report(self._config.site, device, results.get(device.name), statuses.get(device.name)):
                yield replace(line, text=f"{device.name}: {line.text}")
        if devices:
            yield from self._agent_alerts(READING_ALERTS, "note")

    def _agent_alerts(self, names: Collection[str], level: Level) -> Iterator[CheckResult]:
        for alert in self._visit.status.alerts if self._visit.status else ():
            if alert.name in names:
                yield CheckResult(level, f"{alert.name}, says the running agent: {printable(alert.text)}")

    @cached_property
    def _visit(self) -> BrokerVisit:
        """Try the access rules with one empty message, on a topic that nothing reads."""
        topic = self._config.topic
        try:
            with closing(BrokerSession(Connector(self._config.broker))) as session:
                session.subscribe(map(topic, ("status", "forecast", "availability")))
                session.publish(Message(topic("check"), b""))
        except SunaheadError as error:
            return BrokerVisit(error)
        status = Status.parse(session.latest.get(topic("status")))
        if session.latest.get(topic("availability")) != b"online" and not _has_rival(status):
            return BrokerVisit()
        return BrokerVisit(status=status, forecast=session.latest.get(topic("forecast"), b""))


def _has_rival(status: Status) -> bool:
    """Whether two agents have lately thrown each other off the broker. Each time, `availability` says "offline"."""
    with suppress(ValueError):
        is_recent = time.time() - from_iso(status.time or "") < GONE_SECONDS
        return is_recent and any(alert.name == "duplicate_site" for alert in status.alerts)
    return False


def _device_report(
    site: Site, device: Device, result: ProbeResult | None, status: DeviceStatus | None
) -> Iterator[CheckResult]:
    """What listening has shown of a device, and what a running agent says of it."""
    is_probed = result is not None and result.state != "busy"
    if status and (not is_probed or (device.topic and not status.is_fine)):
        yield _agent_report(status)
        power_w = status.values.get("power_w", 0.0) if status.state == "ok" else 0.0
        yield from (CheckResult("note", doubt) for doubt in power_doubts(site, device, power_w))
        if "battery_in_power" in status.faults:
            yield CheckResult("note", AC_WITH_BATTERY)
    if result and (is_probed or not status):
        yield CheckResult(LEVELS[result.state], result.text)
        yield from (CheckResult("note", note) for note in result.notes)
    if not result and not status:
        yield CheckResult("note", "the running agent holds its port, but does not read it; reload the agent")
    if device.caution:
        yield CheckResult("note", device.caution)


def _agent_report(status: DeviceStatus) -> CheckResult:
    text = f"{status.state}, says the running agent"
    if status.state == "ok" and status.values:
        text += ": " + "  ".join(f"{name} {value:.1f}" for name, value in status.values.items())
    if status.last_fault and not (status.is_fine and status.samples):
        text += f"; its last fault: {status.last_fault}"
    return CheckResult("ok" if status.is_fine else "WRONG", printable(text))
