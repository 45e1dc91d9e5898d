"""What each device has sent, what was dropped, and why."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping

from sunahead.devices.contract import Event, Fault

log = logging.getLogger(__name__)


class Health:
    """Screens one device's events. Each kind of fault is logged the first time, and then at every tenfold count."""

    def __init__(self, name: str, ranges: Mapping[str, tuple[float, float]]) -> None:
        self._name, self._ranges = name, ranges
        self.samples = 0
        self.last_sample_at: float | None = None
        self.faults: Counter[str] = Counter()
        self.out_of_range: Counter[str] = Counter()
        self.last_fault: Fault | None = None

    def screen(self, events: Iterable[Event], now: float) -> list[dict[str, float]]:
        """The values that are physically possible, one mapping for each sample."""
        samples = []
        for event in events:
            if isinstance(event, Fault):
                self._count(self.faults, event.name, event)
            elif values := {name: value for name, value in event.values.items() if self._is_possible(name, value)}:
                if not self.samples:
                    log.info("%s: first sample: %s", self._name, values)
                self.samples, self.last_sample_at = self.samples + 1, now
                samples.append(values)
        return samples

    def _is_possible(self, quantity: str, value: float) -> bool:
        low, high = self._ranges[quantity]
        if not (possible := low <= value <= high):
            detail = f"{quantity} is {value:g}, outside {low:g} to {high:g}; if that lasts, check its scale"
            self._count(self.out_of_range, quantity, Fault("out_of_range", detail))
        return possible

    def _count(self, counter: Counter[str], key: str, fault: Fault) -> None:
        counter[key] += 1
        self.last_fault = fault
        if str(counter[key]).rstrip("0") == "1":
            log.warning("%s: %s (%s, %d so far)", self._name, fault.detail, fault.name, counter[key])
