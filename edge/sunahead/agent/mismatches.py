"""Find where the stored readings disagree with the config: in their size, or in when the array produces."""

import numpy as np

from sunahead.base.numeric import Floats, Mask
from sunahead.base.quantities import CURTAILED
from sunahead.base.series import Series, SeriesReader
from sunahead.base.site import Site
from sunahead.base.times import DAY, HOUR, floor
from sunahead.clearsky.faults import OUTAGE_SHARE_OF_CAPACITY
from sunahead.clearsky.runs import Runs, spanned_seconds
from sunahead.solar import sun
from sunahead.sources.averaging import STANDBY_SHARE

WINDOW_SECONDS = 2 * DAY
# Evidence that is spread over this long comes from more than one day or night.
TWO_DAYS_APART_SECONDS = 18 * HOUR
MIN_CORRELATION_WITH_SUN = 0.5
SNOW_DAYS = 60
# Snow does not lie for days in air this warm or, without a thermometer, under a sun that gets this high.
THAW_C = 8.0
THAW_SUN_DEG = 60.0
NIGHT_DEG = -3.0
MIN_NIGHT_SECONDS = HOUR
# Sound sites have had their power an hour or more late for weeks, which the learned curve follows.
CLOCK_ERRORS_HOURS = (0, -0.5, 0.5, -1, 1, -1.5, 1.5, -1.75, 1.75)
FROZEN_SECONDS = 1.5 * HOUR
# With the sun this high, the sky's light alone starts a shaded array.
HIGH_SUN_DEG = 20.0
MIN_DAY_SECONDS = 3 * HOUR
MIN_DAY_PEAK_SHARE = 0.03
FADED_SHARE_OF_PEAK = 0.4
# Dull days hide a wrong position. It stands until days nearly as bright as those that showed it do not, or this long.
AS_BRIGHT_SHARE = 0.8
MAX_UNSEEN_SECONDS = 7 * DAY


class ReadingMismatches:
    """Looks at the last two days once an hour, and remembers a finding through days that cannot show it."""

    def __init__(self, site: Site, readings: SeriesReader) -> None:
        self._site = site
        self._readings = readings
        self._hour: int | None = None
        self._size: str | None = None
        self._timing: str | None = None
        self._timing_seen_at = 0
        self._timing_peak_w = 0.0
        self._has_produced: bool | None = None  # None until the store has been searched for it

    def find(self, now: int) -> list[str]:
        """A text for each mismatch, which names the keys to check."""
        if floor(now, HOUR) != self._hour:
            self._hour = floor(now, HOUR)
            series = self._readings.between(now - WINDOW_SECONDS, now)
            peak_w = _peak_w(series)
            if peak_w > 0:
                self._judge_size(series, peak_w, now)
                self._judge_timing(series, peak_w, now)
        return [text for text in (self._size, self._timing) if text]

    def _judge_size(self, series: Series, peak_w: float, now: int) -> None:
        capacity_w = self._site.capacity_w
        if peak_w >= OUTAGE_SHARE_OF_CAPACITY * capacity_w:  # kilowatts that are read as watts stay below it
            self._has_produced = True
            self._size = None
            return
        elevation_deg = _highest_sun_deg(self._site, series)
        if _follows_the_sun(series, elevation_deg) and not self._may_be_snow(series, elevation_deg, now):
            self._size = (
                f"power follows the sun, but only up to {peak_w:,.4g} W, and capacity_w is {capacity_w:,.0f}; "
                "if the device gives kW, set scale = { power_w = 1000 }, or else correct capacity_w"
            )

    def _may_be_snow(self, series: Series, elevation_deg: Floats, now: int) -> bool:
        """Whether it may be cold, at an array that has given real power before. A little light gets through snow."""
        warmest_c = np.fmax.reduce(series["temp_air_c"])
        coldest_c = np.fmin.reduce(series["temp_air_c"])
        is_thaw = elevation_deg.max() > THAW_SUN_DEG if np.isnan(warmest_c) else (warmest_c + coldest_c) / 2 > THAW_C
        if is_thaw:
            return False
        if self._has_produced is None:
            idle_w = OUTAGE_SHARE_OF_CAPACITY * self._site.capacity_w
            ends = range(now, now - SNOW_DAYS * DAY, -DAY)  # a day at a time, to spare memory
            self._has_produced = any(_peak_w(self._readings.between(end - DAY, end)) >= idle_w for end in ends)
        return self._has_produced

    def _judge_timing(self, series: Series, peak_w: float, now: int) -> None:
        site = self._site
        position = f"latitude {site.latitude}, longitude {site.longitude}"
        is_standing = self._timing is not None  # less evidence keeps a finding than raises it
        if _produces_at_night(site, series, (0,) if is_standing else CLOCK_ERRORS_HOURS):
            remedy = "check both and their signs, the clock, and whether power_w includes a battery"
            self._timing = f"the array produces while the sun is down at {position}; {remedy}"
        elif _count_short_days(site, series) >= (1 if is_standing else 2):
            self._timing = f"the array's days are far shorter than the sun's at {position}; check the latitude's sign"
        else:
            is_as_bright = peak_w >= AS_BRIGHT_SHARE * self._timing_peak_w
            unseen_seconds = abs(now - self._timing_seen_at)
            if unseen_seconds > (DAY if is_as_bright else MAX_UNSEEN_SECONDS):
                self._timing = None
            return
        self._timing_seen_at = now
        self._timing_peak_w = peak_w


def _peak_w(series: Series) -> float:
    return float(np.fmax.reduce(series["power_w"], initial=0))


def _highest_sun_deg(site: Site, series: Series, shift_seconds: float = 0) -> Floats:
    at_start = sun.elevation_deg(site, series.start + shift_seconds)
    at_end = sun.elevation_deg(site, series.end + shift_seconds)
    return np.asarray(np.maximum(at_start, at_end))


def _spans_two_days(series: Series, rows: Mask) -> bool:
    ends = series.end[rows]
    return bool(len(ends) and ends[-1] - ends[0] >= TWO_DAYS_APART_SECONDS)


def _follows_the_sun(series: Series, elevation_deg: Floats) -> bool:
    """Whether power rises and falls with the sun by day, as a dead array's offset or noise does not."""
    is_lit = (elevation_deg > 0) & (series["power_w"] > 0)
    lit_seconds = (series.end - series.start)[is_lit].sum()
    if lit_seconds < 2 * MIN_DAY_SECONDS or not _spans_two_days(series, is_lit):
        return False
    power_w = series["power_w"][is_lit]
    height_deg = elevation_deg[is_lit]
    has_faded = power_w.min() < FADED_SHARE_OF_PEAK * power_w.max()
    covariance = np.mean((power_w - power_w.mean()) * (height_deg - height_deg.mean()))
    return bool(has_faded and covariance > MIN_CORRELATION_WITH_SUN * power_w.std() * height_deg.std())


def _produces_at_night(site: Site, series: Series, clock_errors_hours: tuple[float, ...]) -> bool:
    """Whether power comes with the sun down on two nights, whichever of these errors the clock has."""
    is_producing = (series["power_w"] > STANDBY_SHARE * site.capacity_w) & ~_is_frozen(series)
    for error_hours in clock_errors_hours:
        is_odd = is_producing & (_highest_sun_deg(site, series, error_hours * HOUR) < NIGHT_DEG)
        odd_seconds = (series.end - series.start)[is_odd].sum()
        if odd_seconds < MIN_NIGHT_SECONDS or not _spans_two_days(series, is_odd):
            return False
    return True


def _is_frozen(series: Series) -> Mask:
    """Where power keeps one value for long. The window may cut the first and the last such run short."""
    doubt = spanned_seconds(series, "power_w") / FROZEN_SECONDS
    doubt[np.flatnonzero(doubt)[[0, -1]]] = 1
    return Runs(series, series["power_w"], doubt, proof=doubt).is_faulty()


def _count_short_days(site: Site, series: Series) -> int:
    """Count the spells of production that both fade in and fade out under a high sun."""
    is_active = (series["power_w"] >= OUTAGE_SHARE_OF_CAPACITY * site.capacity_w) | (series[CURTAILED] > 0)
    rows = np.flatnonzero(is_active)
    if not len(rows):
        return 0
    pauses = np.flatnonzero(np.diff(series.end[rows]) > MIN_DAY_SECONDS)
    count = 0
    for spell in np.split(rows, pauses + 1):
        power_w = series["power_w"][spell]
        start = series.start[spell[0]]
        end = series.end[spell[-1]]
        is_day = end - start >= MIN_DAY_SECONDS and power_w.max() >= MIN_DAY_PEAK_SHARE * site.capacity_w
        fades = max(power_w[0], power_w[-1]) < FADED_SHARE_OF_PEAK * power_w.max()
        is_sun_high = sun.elevation_deg(site, [start, end]).min() > HIGH_SUN_DEG
        count += bool(is_day and fades and is_sun_high)
    return count
