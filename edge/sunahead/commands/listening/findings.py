"""What one device's events have shown so far, after the agent's own checks."""

import time
from collections.abc import Iterator

from sunahead.base.quantities import CURTAILED
from sunahead.base.site import Site
from sunahead.protocols.contract import ENERGY, Event, Fault
from sunahead.solar import sun
from sunahead.sources.averaging import STANDBY_SHARE
from sunahead.sources.checker import SampleChecker
from sunahead.sources.device import Device

# With the sun above this elevation, even a dull sky gives more than a few watts.
BRIGHT_DEG = 10.0
MAX_SHARE_IF_KILOWATTS = 0.0015


class Findings:
    """The latest value of each measure. `unavailable` are those of which the device last said that it has none."""

    def __init__(self, site: Site, device: Device) -> None:
        self._site = site
        self._device = device
        self._new_faults: list[Fault] = []
        self._sample_note = ""
        self.checker = SampleChecker(device, site.capacity_w, self._new_faults.append)
        self.values: dict[str, float] = {}
        self.unavailable: set[str] = set()
        self.mentioned: set[str] = set()
        self.is_limited: bool | None = None

    def record(self, event: Event) -> tuple[bool, list[Fault]]:
        """Take an event, and return whether it told of a measure, and the faults that it caused."""
        self._new_faults.clear()
        values = self.checker.accept(event, time.time(), time.monotonic())
        if isinstance(event, Fault):
            return False, list(self._new_faults)
        wanted = self._device.wanted_measures
        if ENERGY in event.values and ENERGY in wanted:  # a power may take minutes to derive
            values[ENERGY] = event.values[ENERGY]
        if CURTAILED in values:
            self.is_limited = bool(values[CURTAILED])
        if event.values.keys() != {CURTAILED}:  # a Modbus state follows the values, whose note still holds
            self._sample_note = event.note
        missing = set(event.missing).intersection(wanted)
        self.mentioned.update(event.values, missing)
        self.unavailable = (self.unavailable - event.values.keys()) | missing
        self.values |= values
        if self._device.quantities:  # a state is a value only for a device that gives nothing else
            self.values.pop(CURTAILED, None)
        return bool(missing or (values and self.values)), list(self._new_faults)

    @property
    def remark(self) -> str:
        """What the device says of itself, in brackets after a space, or else nothing."""
        remarks = ", ".join(filter(None, [self._sample_note, "output limited" if self.is_limited else ""]))
        return f" ({remarks})" if remarks else ""

    @property
    def values_text(self) -> str:
        texts = {name: f"{value:.1f}" for name, value in self.values.items()}
        texts |= dict.fromkeys(sorted(self.unavailable), "unavailable")
        return "  ".join(f"{name} {text}" for name, text in texts.items()) + self.remark

    @property
    def doubts(self) -> list[str]:
        return list(power_doubts(self._site, self._device, self.values.get("power_w", 0.0)))


def power_doubts(site: Site, device: Device, power_w: float) -> Iterator[str]:
    """Warn of a power that is odd for this time of day: too much after dark, or in the wrong unit or sign."""
    elevation_deg = sun.elevation_deg(site, time.time())
    standby_w = STANDBY_SHARE * site.capacity_w
    if elevation_deg < sun.DARK_DEG and power_w > standby_w:
        yield (
            f"{power_w:,.0f} W well after dark is not the sun. If it is a battery, read the PV power, as a hybrid "
            "profile does; if not, check the clock, latitude and longitude"
        )
    if elevation_deg < BRIGHT_DEG or "scale" not in device.protocol.KEYS:
        return
    if 0 < power_w <= MAX_SHARE_IF_KILOWATTS * site.capacity_w:
        remedy = "if it is kW, set scale = { power_w = 1000 }"
        yield f"{power_w:g} W is tiny by day for {site.capacity_w:,.0f} W; {remedy}"
    if power_w < -standby_w:
        yield f"{power_w:,.0f} W by day is below 0; if that is production, set scale = {{ power_w = -1 }}"
