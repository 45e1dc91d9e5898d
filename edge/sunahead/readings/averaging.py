"""Samples become means over clock-aligned intervals."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping

from sunahead import sun
from sunahead.readings.series import Reading
from sunahead.site import Site
from sunahead.times import floor


class Averager:
    """A logger that the array powers is silent at night, so no power with the sun down is 0 W. By day it is missing."""

    def __init__(self, site: Site, seconds: int, measures_power: bool, now: float) -> None:
        self._site, self._seconds, self._measures_power = site, seconds, measures_power
        self._begin(now)

    @property
    def end(self) -> int:
        return self._start + self._seconds

    @property
    def has_samples(self) -> bool:
        return bool(self._counts or self._wind)

    def add(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            if name == "wind_direction_deg":
                # Weighted by speed where there is one. The floor lets a calm interval keep its vane's direction.
                speed = max(values.get("wind_speed_ms", 1.0), 1e-3)
                self._wind += speed * complex(math.cos(math.radians(value)), math.sin(math.radians(value)))
            else:
                self._sums[name] += value
                self._counts[name] += 1

    def advance(self, now: float) -> Reading | None:
        """The open interval's reading, if the clock has left it. Intervals that the clock jumps over stay empty."""
        if self._start - 1 <= now < self.end:  # the second's grace is for a time server's small corrections
            return None
        reading = self.so_far()
        self._begin(now)
        return reading

    def so_far(self) -> Reading | None:
        values = {name: total / self._counts[name] for name, total in self._sums.items()}
        if abs(self._wind) > 1e-9:
            values["wind_direction_deg"] = round(math.degrees(math.atan2(self._wind.imag, self._wind.real)), 4) % 360
        silent = self._measures_power and "power_w" not in values
        if night_zero := silent and bool(sun.is_down(self._site, self._start, self.end)):
            values["power_w"] = 0.0
        return (
            Reading(self._start, self.end, {n: round(v, 4) for n, v in values.items()}, night_zero) if values else None
        )

    def _begin(self, now: float) -> None:
        self._start = floor(now, self._seconds)
        self._sums: defaultdict[str, float] = defaultdict(float)
        self._counts: Counter[str] = Counter()
        self._wind = 0j
