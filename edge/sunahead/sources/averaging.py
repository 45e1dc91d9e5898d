"""Average samples into readings over clock-aligned intervals."""

import cmath
import math
from collections.abc import Iterable, Mapping, Sequence

from sunahead.base.quantities import CURTAILED
from sunahead.base.series import Reading
from sunahead.base.site import Site
from sunahead.base.times import floor
from sunahead.protocols.contract import PolledProtocol
from sunahead.solar import sun
from sunahead.sources.device import Device
from sunahead.sources.means import HeldMean, IntervalMean, SampleMean

DECIMALS = 4
WIND_DIRECTION = "wind_direction_deg"
# A wind direction is weighted by its speed. This floor lets a calm interval keep its vane's direction.
MIN_WIND_WEIGHT = 1e-3
# After dark, power up to this share of the capacity is an inverter's own draw, from a meter that has no sign.
# Any more is kept, because it shows a battery or a wrong clock.
STANDBY_SHARE = 0.01


class Averager:
    """Averages the samples of all devices, one interval at a time. The site's power is the sum of each device's mean.

    A device that the array powers is silent at night, so a silent one counts as 0 W with the sun down. By day it makes
    the sum missing.
    """

    def __init__(self, site: Site, interval_seconds: int, devices: Sequence[Device], now: float) -> None:
        self._site = site
        self._interval_seconds = interval_seconds
        self._devices = {device.name: device for device in devices}
        self._power_device_count = sum("power_w" in device.quantities for device in devices)
        self._means: dict[str, dict[str, IntervalMean]] = {}  # by quantity, and then by device
        self._start = floor(now, interval_seconds)
        self._now = self._running_since = now

    @property
    def end(self) -> int:
        return self._start + self._interval_seconds

    def add(self, device: str, values: Mapping[str, float], now: float) -> None:
        for name, value in values.items():
            means = self._means.setdefault(name, {})
            if device not in means:
                means[device] = _new_mean(self._devices[device])
            if name == WIND_DIRECTION:
                weight = max(values.get("wind_speed_ms", 1.0), MIN_WIND_WEIGHT)
                means[device].add(cmath.rect(weight, math.radians(value)), now)
            else:
                means[device].add(value, now)

    def end_values(self, device: str, names: Iterable[str], now: float) -> None:
        for name in names:
            if mean := self._means.get(name, {}).get(device):
                mean.end_value(now)

    def advance(self, now: float) -> Reading | None:
        """Close the interval if the clock has left it, and return its reading. Skipped intervals stay empty."""
        if self._start - 1 <= now < self.end:  # the extra second allows for a time server's small corrections
            self._now = now
            return None
        is_next = floor(now, self._interval_seconds) == self.end  # or else the clock has jumped
        reading = self._reading(until=self.end, running_until=self.end if is_next else self._now)
        self._start = floor(now, self._interval_seconds)
        self._now = now
        self._running_since = self._start if is_next else now
        for means in self._means.values():
            for mean in means.values():
                mean.start_interval(self._start)
        return reading

    def unfinished_reading(self) -> Reading | None:
        """The reading of the open interval so far, if anything has been measured in it."""
        is_measured = any(self._device_means(name, self._now) for name in self._means)
        return self._reading(until=self._now, running_until=self._now) if is_measured else None

    def _reading(self, until: float, running_until: float) -> Reading | None:
        values = {}
        power_w, night_zero = self._site_power_w(until)
        if power_w is not None:
            values["power_w"] = power_w
        for name in self._means:
            if name not in ("power_w", CURTAILED) and (means := self._device_means(name, until)):
                mean = sum(means) / len(means)
                if name != WIND_DIRECTION:
                    values[name] = mean.real
                elif abs(mean) > 1e-9:  # opposite winds cancel, and leave no direction
                    values[name] = round(math.degrees(cmath.phase(mean)), DECIMALS) % 360
        if not values:
            return None
        if curtailed := max(self._means_or_stand_ins(CURTAILED, until), default=0):
            values[CURTAILED] = curtailed
        rounded = {name: round(value, DECIMALS) for name, value in values.items()}
        running_seconds = max(round(running_until - self._running_since), 1)
        return Reading(self._start, self.end, rounded, night_zero, self._interval_seconds - running_seconds)

    def _site_power_w(self, until: float) -> tuple[float | None, bool]:
        """The sum, and whether it is 0 W only because of what the clock says. Stand-ins alone make no sum."""
        if not self._power_device_count:
            return None, False
        powers = self._means_or_stand_ins("power_w", until) if self._device_means("power_w", until) else []
        if len(powers) < self._power_device_count and not sun.is_down(self._site, self._start, self.end):
            return None, False
        max_standby_w = STANDBY_SHARE * self._site.capacity_w
        kept = [power_w for power_w in powers if not (0 < power_w <= max_standby_w and self._is_dark())]
        return math.fsum(kept), not kept

    def _is_dark(self) -> bool:
        return bool((sun.elevation_deg(self._site, [self._start, self.end]) < sun.DARK_DEG).all())

    def _device_means(self, name: str, until: float) -> list[complex]:
        means = (mean.mean(until) for mean in self._means.get(name, {}).values())
        return [mean for mean in means if mean is not None]

    def _means_or_stand_ins(self, name: str, until: float) -> list[float]:
        values = []
        for mean in self._means.get(name, {}).values():
            value = mean.mean(until)
            values.append(mean.stand_in(until) if value is None else value)
        return [value.real for value in values if value is not None]


def _new_mean(device: Device) -> IntervalMean:
    if device.hold_seconds:
        return HeldMean(device.hold_seconds)
    return SampleMean(device.poll_seconds if isinstance(device.protocol, PolledProtocol) else None)
