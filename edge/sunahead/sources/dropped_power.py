"""Tell power that keeps being dropped as out of range, which is a mistake in the config, from a passing spike."""

import math

from sunahead.base.site import Site
from sunahead.base.times import HOUR, MINUTE
from sunahead.solar import sun

LASTING_SECONDS = 5 * MINUTE
MIN_SAMPLES = 3
# A sample stands for the time since the one before, up to this.
MAX_SAMPLE_SECONDS = 15 * MINUTE
PRODUCING_SHARE = 0.02
# How much production in range ends it. A wrong unit shows in any light, and a smaller error only on a bright day.
WRONG_UNIT_FACTOR = 100
WRONG_UNIT_ENDS_SECONDS = HOUR
ENDS_SECONDS = 24 * HOUR


class DroppedPower:
    """Follows one device's power. A finding outlasts the night, when any power is in range."""

    def __init__(self, site: Site) -> None:
        self._worst_w: float | None = None  # while the finding stands
        self._site = site
        self._last_w = math.nan
        self._last_at = math.inf
        self._excess_seconds = 0.0  # the time out of range, less the time in range since
        self._excess_samples = 0
        self._sound_seconds = 0.0

    def add(self, power_w: float, is_dropped: bool, now: float, monotonic: float) -> None:
        seconds = min(max(monotonic - self._last_at, 0), MAX_SAMPLE_SECONDS)
        is_repeated = power_w == self._last_w
        self._last_at = monotonic
        self._last_w = power_w
        if not is_dropped:
            self._add_sound(power_w, seconds, now)
        elif not (is_repeated and self._is_sun_low(now)):  # asleep, some send 65535
            self._add_dropped(power_w, seconds)

    def mismatch(self) -> str | None:
        if self._worst_w is None:
            return None
        capacity_w = self._site.capacity_w
        found = f"power of up to {self._worst_w:,.0f} W keeps being dropped, as capacity_w is {capacity_w:,.10g}"
        if self._worst_w < 0:
            return f"{found}; if that is production, set scale = {{ power_w = -1 }}, or else read the PV power"
        return f"{found}; give capacity_w in watts, not kW, or correct the device's scale"

    def _add_dropped(self, power_w: float, seconds: float) -> None:
        if self._excess_samples:
            self._excess_seconds = min(self._excess_seconds + seconds, LASTING_SECONDS)
        self._excess_samples += 1
        if self._excess_seconds >= LASTING_SECONDS and self._excess_samples >= MIN_SAMPLES:
            self._worst_w = max(power_w, self._worst_w or 0, key=abs)
            self._sound_seconds = 0

    def _add_sound(self, power_w: float, seconds: float, now: float) -> None:
        self._excess_seconds -= seconds
        if self._excess_seconds <= 0:
            self._excess_seconds = self._excess_samples = 0
        capacity_w = self._site.capacity_w
        if self._worst_w is None or power_w < PRODUCING_SHARE * capacity_w or self._is_sun_low(now):
            return
        self._sound_seconds += seconds
        is_wrong_unit = abs(self._worst_w) > WRONG_UNIT_FACTOR * capacity_w
        if self._sound_seconds >= (WRONG_UNIT_ENDS_SECONDS if is_wrong_unit else ENDS_SECONDS):
            self._worst_w = None

    def _is_sun_low(self, now: float) -> bool:
        return bool(sun.elevation_deg(self._site, now) < sun.LOW_DEG)
