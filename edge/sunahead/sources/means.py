"""The mean of one of a device's quantities over an interval. Values are complex, so that a wind can be a vector."""

import math
from collections import deque
from typing import Protocol

from sunahead.base.times import MINUTE

RECENT_GAPS = 16
# A longer gap between samples is an outage, and says nothing of a device's pace.
MAX_GAP_SECONDS = 16 * MINUTE
# Until a device has spoken twice, it may be a logger that does so every five minutes.
FIRST_GAP_SECONDS = 3 * MINUTE


class IntervalMean(Protocol):
    """Averages values over one interval after another. Times are wall-clock seconds, and may jump."""

    def add(self, value: complex, now: float) -> None: ...

    def end_value(self, now: float) -> None:
        """The device says that it has no value."""

    def mean(self, until: float) -> complex | None:
        """The mean from the interval's start, or None if there was no value."""

    def stand_in(self, end: float) -> complex | None:
        """What to put in a sum with other devices, for an interval without a mean."""

    def start_interval(self, start: float) -> None: ...


class SampleMean:
    """For a device that samples at its own pace: each sample counts the same.

    The last one may stand in until the device has missed two turns, because devices do not all speak in one interval.
    """

    def __init__(self, min_gap_seconds: float | None) -> None:
        self._min_gap_seconds = min_gap_seconds
        self._gaps: deque[float] = deque(maxlen=RECENT_GAPS)
        self._last: complex | None = None
        self._last_at = -math.inf
        self.start_interval(0)

    def add(self, value: complex, now: float) -> None:
        self._total += value
        self._count += 1
        if 0 < now - self._last_at <= MAX_GAP_SECONDS:
            self._gaps.append(now - self._last_at)
        self._last = value
        self._last_at = now

    def end_value(self, now: float) -> None:
        self._last = None

    def mean(self, until: float) -> complex | None:
        return self._total / self._count if self._count else None

    def stand_in(self, end: float) -> complex | None:
        return self._last if 0 <= end - self._last_at < 2 * self._usual_gap_seconds else None

    def start_interval(self, start: float) -> None:
        self._total = 0j
        self._count = 0

    @property
    def _usual_gap_seconds(self) -> float:
        """The second longest of late, since one long gap may be an accident."""
        if not self._gaps:
            return self._min_gap_seconds or FIRST_GAP_SECONDS
        two_longest = sorted(self._gaps)[-2:]
        return max(two_longest[0], self._min_gap_seconds or 0)


class HeldMean:
    """For a device that may speak only on a change: each value counts for the time that it stands."""

    def __init__(self, hold_seconds: float) -> None:
        self._hold_seconds = hold_seconds
        self._value = 0j
        self._stale_at = -math.inf
        self._counted_until = -math.inf
        self.start_interval(0)

    def add(self, value: complex, now: float) -> None:
        self._count_until(now)
        self._value = value
        self._stale_at = now + self._hold_seconds

    def end_value(self, now: float) -> None:
        self._stale_at = min(self._stale_at, now)

    def mean(self, until: float) -> complex | None:
        self._count_until(until)
        return self._total / self._seconds if self._seconds else None

    def stand_in(self, end: float) -> complex | None:
        return None

    def start_interval(self, start: float) -> None:
        if start < self._counted_until:  # the clock has gone back, so the value's age is unknown
            self._stale_at = -math.inf
        self._counted_until = start
        self._total = 0j
        self._seconds = 0.0

    def _count_until(self, time: float) -> None:
        seconds = max(min(time, self._stale_at) - self._counted_until, 0)
        self._total += self._value * seconds
        self._seconds += seconds
        self._counted_until = max(time, self._counted_until)
