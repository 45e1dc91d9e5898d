"""Check each device's samples, and count what is dropped and why."""

from collections import Counter
from collections.abc import Callable

from sunahead.base.quantities import CURTAILED, physical_ranges
from sunahead.base.times import HOUR, MINUTE
from sunahead.protocols.contract import ENERGY, Event, Fault, Sample
from sunahead.sources.counter import EnergyCounter
from sunahead.sources.device import Device


class SampleChecker:
    """Turns one device's events into accepted values, and counts them. `on_fault` is called with each fault."""

    def __init__(self, device: Device, capacity_w: float, on_fault: Callable[[Fault], None]) -> None:
        self.device = device
        self._on_fault = on_fault
        self._ranges = physical_ranges(capacity_w)
        _, max_power_w = self._ranges["power_w"]
        max_gap_seconds = max(10 * MINUTE, 3 * device.poll_seconds, 3 * (device.hold_seconds or 0))
        self._counter = EnergyCounter(max_power_w, max_gap_seconds)
        self._last_total: tuple[float, float] | None = None  # in Wh, and when it came
        self.samples = 0
        self.empty_samples = 0
        self.limited_samples = 0
        self.last_sample_at: float | None = None
        self.faults: Counter[str] = Counter()
        self.out_of_range: Counter[str] = Counter()
        self.last_fault: Fault | None = None
        self.latest: dict[str, float] = {}
        self.offered_power_w: float | None = None  # in the latest event, whether it was accepted or not

    def accept(self, event: Event, now: float, monotonic: float) -> dict[str, float]:
        """Count an event, and return those of its values that are wanted and physically possible."""
        self.offered_power_w = None
        if isinstance(event, Fault):
            self._record_fault(self.faults, event.name, event)
            return {}
        wanted = self._wanted_values(event, monotonic)
        self.offered_power_w = wanted.get("power_w", self.offered_power_w)
        accepted = {name: value for name, value in wanted.items() if self._check_range(name, value)}
        self.latest |= accepted
        for name in self.missing(event):
            self.latest.pop(name, None)
        self.limited_samples += bool(accepted.get(CURTAILED))
        is_state_alone = accepted.keys() == {CURTAILED} and self.device.quantities
        if accepted and not is_state_alone:
            self.samples += 1
            self.last_sample_at = now
        elif not wanted:
            self.empty_samples += 1
        return accepted

    def missing(self, event: Event) -> list[str]:
        """The wanted values of which an event says that there are none."""
        names = event.missing if isinstance(event, Sample) else ()
        return ["power_w" if name == ENERGY else name for name in names if name in self.device.wanted_measures]

    def _wanted_values(self, sample: Sample, monotonic: float) -> dict[str, float]:
        values = {name: sample.values[name] for name in self.device.wanted_measures if name in sample.values}
        if ENERGY in values:
            total_wh = values.pop(ENERGY)
            jumps_before = self._counter.jumps
            power_w = self._counter.update(total_wh, monotonic)
            if power_w is not None:
                values["power_w"] = power_w
            if self._counter.jumps > jumps_before:
                fault = Fault("counter_jump", f"the energy counter jumped to {total_wh:.0f} Wh, which is not counted")
                self._record_fault(self.faults, fault.name, fault)
                self.offered_power_w = self._implied_power_w(total_wh, monotonic)
            self._last_total = (total_wh, monotonic)
        return values

    def _implied_power_w(self, total_wh: float, monotonic: float) -> float | None:
        """The power that a counter's gain since its last total stands for, if it has gained."""
        last_wh, last_at = self._last_total or (total_wh, monotonic)
        if total_wh <= last_wh or monotonic <= last_at:
            return None
        return (total_wh - last_wh) * HOUR / (monotonic - last_at)

    def _check_range(self, quantity: str, value: float) -> bool:
        low, high = self._ranges[quantity]
        in_range = low <= value <= high
        if not in_range:
            remedy = "its scale and sign, and capacity_w" if quantity == "power_w" else "its scale"
            detail = f"{quantity} is {value:g}, outside {low:g} to {high:g}; if that lasts, check {remedy}"
            self._record_fault(self.out_of_range, quantity, Fault("out_of_range", detail))
        return in_range

    def _record_fault(self, counter: Counter[str], key: str, fault: Fault) -> None:
        counter[key] += 1
        self.last_fault = fault
        self._on_fault(fault)
