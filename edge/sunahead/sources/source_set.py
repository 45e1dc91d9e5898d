"""All of a site's devices together, averaged into readings."""

import logging
from collections.abc import Iterable, Sequence
from functools import partial

from sunahead.base.clock import Readable
from sunahead.base.fault_log import FaultLog
from sunahead.base.quantities import QUANTITIES
from sunahead.base.series import Reading
from sunahead.base.site import Site
from sunahead.base.times import MINUTE, iso
from sunahead.mqtt.connection import BrokerConnection
from sunahead.protocols.contract import ConnectionFault, Event, Fault
from sunahead.solar import sun
from sunahead.sources.averaging import DECIMALS, Averager
from sunahead.sources.checker import SampleChecker
from sunahead.sources.contract import Source
from sunahead.sources.device import Device
from sunahead.sources.dropped_power import DroppedPower
from sunahead.sources.port import Port
from sunahead.sources.status import DeviceStatus
from sunahead.sources.topics import TopicSource

log = logging.getLogger(__name__)

SILENT_SECONDS = 5 * MINUTE
STARTING_SECONDS = 30


def sources_for(devices: Iterable[Device], connection: BrokerConnection | None) -> list[Source]:
    """A source for each port, and one for all the devices on the broker. Only those need the `connection`."""
    by_port: dict[str, list[Device]] = {}
    for device in devices:
        by_port.setdefault(device.port, []).append(device)
    on_broker = by_port.pop("", [])
    sources: list[Source] = [Port(group) for group in by_port.values()]
    if on_broker:
        assert connection is not None
        sources.append(TopicSource(on_broker, connection))
    return sources


class SourceSet:
    """Reads every device, checks the samples, and averages them into readings.

    `now` is the wall clock, which dates readings and may jump. `monotonic` times the ports.
    `quantities` grows when a device turns out to have a sensor that the config does not name.
    """

    def __init__(
        self,
        site: Site,
        devices: Sequence[Device],
        average_seconds: int,
        now: float,
        connection: BrokerConnection | None = None,
    ) -> None:
        self._site = site
        self._average_seconds = average_seconds
        self._sources = sources_for(devices, connection)
        self._checkers = {
            device.name: SampleChecker(device, site.capacity_w, partial(self._log_fault, device.name))
            for device in devices
        }
        self._dropped = {device.name: DroppedPower(site) for device in devices}
        self.quantities = list(dict.fromkeys(name for device in devices for name in device.quantities))
        self._averager = Averager(site, average_seconds, devices, now)
        self._faults = FaultLog(log)
        self._cut_off: set[str] = set()
        self._monotonic = 0.0
        self._started_at = now

    @property
    def open_ports(self) -> list[Readable]:
        return [source for source in self._sources if source.is_open]

    def step(self, now: float, monotonic: float) -> Reading | None:
        """Read and poll without blocking. Returns the interval that has just ended, if it has any value."""
        self._monotonic = monotonic
        reading = self._averager.advance(now)
        for source in self._sources:
            for name, event in source.update(monotonic):
                self._handle_event(name, event, now)
        return reading

    def seconds_until_due(self, now: float, monotonic: float) -> float:
        """The time until `step` has work, if nothing arrives."""
        waits = [self._averager.end - now, *(source.due_at - monotonic for source in self._sources)]
        return max(min(waits), 0.0)

    def close(self) -> Reading | None:
        """Close the sources, and return the unfinished interval if it has samples."""
        for source in self._sources:
            source.close()
        return self._averager.unfinished_reading()

    def status(self, now: float) -> dict[str, DeviceStatus]:
        return {
            device.name: self._device_status(source, device, now)
            for source in self._sources
            for device in source.devices
        }

    def mismatches(self) -> list[str]:
        """A text for each device whose power keeps being dropped, which names the keys to check."""
        return [f"{name}: {text}" for name, dropped in self._dropped.items() if (text := dropped.mismatch())]

    def _handle_event(self, name: str, event: Event, now: float) -> None:
        checker = self._checkers[name]
        samples_before = checker.samples
        values = checker.accept(event, now, self._monotonic)
        if checker.offered_power_w is not None:
            self._dropped[name].add(checker.offered_power_w, "power_w" not in values, now, self._monotonic)
        if isinstance(event, ConnectionFault):
            self._cut_off.add(name)
        elif checker.samples > samples_before:
            self._log_sample(name, values)
        self.quantities += [each for each in values if each in QUANTITIES and each not in self.quantities]
        self._averager.add(name, values, now)
        self._averager.end_values(name, checker.missing(event), now)

    def _log_sample(self, name: str, values: dict[str, float]) -> None:
        """Log a device's first sample, and its first after it was cut off."""
        if self._checkers[name].samples == 1:
            log.info("%s: first sample: %s", name, {quantity: round(value, 2) for quantity, value in values.items()})
        elif name in self._cut_off:
            self._faults.record(f"{name} back", f"{name}: gives samples again", logging.INFO, self._monotonic)
        self._cut_off.discard(name)

    def _log_fault(self, name: str, fault: Fault) -> None:
        self._faults.record(f"{name} {fault.name}", f"{name}: {fault.detail} ({fault.name})", monotonic=self._monotonic)

    def _device_status(self, source: Source, device: Device, now: float) -> DeviceStatus:
        checker = self._checkers[device.name]
        hold_seconds = device.hold_seconds or 0
        max_silence_seconds = max(SILENT_SECONDS, 2 * self._average_seconds, 2 * device.poll_seconds, hold_seconds)
        starting_seconds = max(STARTING_SECONDS, hold_seconds)
        if not (checker.samples or checker.last_fault) and abs(now - self._started_at) < starting_seconds:
            state = "starting"
        elif not source.is_open:
            state = "no_port"
        elif checker.last_sample_at and abs(now - checker.last_sample_at) <= max_silence_seconds:
            state = "ok"
        elif "power_w" in device.quantities and sun.elevation_deg(self._site, now) < sun.LOW_DEG:
            state = "asleep"
        else:
            state = "silent"
        return DeviceStatus(
            state=state,
            samples=checker.samples,
            empty_samples=checker.empty_samples,
            limited_samples=checker.limited_samples,
            last_sample_at=iso(checker.last_sample_at) if checker.last_sample_at else None,
            out_of_range=dict(checker.out_of_range),
            faults=dict(checker.faults),
            last_fault=checker.last_fault.detail if checker.last_fault else None,
            values={name: round(value, DECIMALS) for name, value in checker.latest.items()},
        )
