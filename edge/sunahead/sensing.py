"""All of a site's devices as one source of readings."""

from typing import Any

from sunahead import sun
from sunahead.clock import Readable
from sunahead.config import Config
from sunahead.devices.health import Health
from sunahead.devices.port import Port
from sunahead.quantities import physical_ranges
from sunahead.readings.averaging import Averager
from sunahead.readings.series import Reading
from sunahead.times import MINUTE, iso

SILENT_SECONDS = 5 * MINUTE


class Sensing:
    """`now` is the wall clock, which dates readings and may jump. `monotonic` times the ports."""

    def __init__(self, config: Config, now: float) -> None:
        self._config = config
        ranges = physical_ranges(config.site.capacity_w)
        self._ports = {Port(device): Health(device.name, ranges) for device in config.devices}
        self.quantities = [name for device in config.devices for name in device.protocol.quantities]
        self._averager = Averager(config.site, config.average_seconds, "power_w" in self.quantities, now)

    @property
    def readable(self) -> list[Readable]:
        return [port for port in self._ports if port.is_open]

    def step(self, now: float, monotonic: float) -> Reading | None:
        """Read and poll without blocking. Returns the interval that has just ended, if it has any value."""
        reading = self._averager.advance(now)
        for port, health in self._ports.items():
            for values in health.screen(port.tend(monotonic), now):
                self._averager.add(values)
        return reading

    def seconds_to_spare(self, now: float, monotonic: float) -> float:
        """Until `step` has work, if nothing arrives."""
        return min([self._averager.end - now, *(port.due_at - monotonic for port in self._ports)])

    def close(self) -> Reading | None:
        """Returns the unfinished interval, if it has samples."""
        for port in self._ports:
            port.close()
        return self._averager.so_far() if self._averager.has_samples else None

    def report(self, now: float) -> dict[str, dict[str, Any]]:
        """Each device's part of `status`."""
        return {port.device.name: self._describe(port, health, now) for port, health in self._ports.items()}

    def _describe(self, port: Port, health: Health, now: float) -> dict[str, Any]:
        patience = max(SILENT_SECONDS, 2 * self._config.average_seconds, 2 * port.device.poll_seconds)
        if not port.is_open:
            state = "no_port"
        elif health.last_sample_at and abs(now - health.last_sample_at) <= patience:
            state = "ok"
        elif "power_w" in port.device.protocol.quantities and sun.elevation_deg(self._config.site, now) < sun.LOW_DEG:
            state = "asleep"
        else:
            state = "silent"
        return {
            "state": state,
            "samples": health.samples,
            "last_sample_at": iso(health.last_sample_at) if health.last_sample_at else None,
            "out_of_range": dict(health.out_of_range),
            "faults": dict(health.faults),
            "last_fault": health.last_fault.detail if health.last_fault else None,
        }
