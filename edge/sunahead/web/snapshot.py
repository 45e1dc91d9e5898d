"""All that the page and the API show. The loop makes it, and nothing changes it after that."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np

from sunahead.base.series import OverlapMeans, SeriesReader
from sunahead.base.site import Site
from sunahead.base.times import HOUR, MINUTE
from sunahead.clearsky.quality import unstuck_power
from sunahead.forecast.forecaster import Forecast
from sunahead.outputs.status import Status
from sunahead.solar import sun
from sunahead.web.archive import ArchivedDay

PAST_DAYS = 7
# A reading stands for the rest of its period, so that a slow logger's day is whole.
PERIOD_SECONDS = 30 * MINUTE
MIN_WHOLE_SHARE = 0.9


@dataclass(frozen=True)
class MeasuredDay:
    """A finished local day's energy, or None without readings. It `is_whole` if they cover nearly all its daylight."""

    day: date
    kwh: float | None
    is_whole: bool


@dataclass(frozen=True)
class Snapshot:
    """`payloads` is by topic, `past_days` oldest first, and `archive` by ISO date."""

    site: Site
    forecast: Forecast
    status: Status
    payloads: Mapping[str, bytes]
    past_days: tuple[MeasuredDay, ...]
    archive: Mapping[str, ArchivedDay]

    def local(self, time: float) -> datetime:
        return datetime.fromtimestamp(time, self.site.timezone)


def measured_day(midnight: int, site: Site, readings: SeriesReader) -> MeasuredDay:
    """The local day that begins at `midnight`."""
    day = datetime.fromtimestamp(midnight, site.timezone).date()
    next_midnight = site.local_midnight(midnight, days_later=1)
    series = readings.between(midnight, next_midnight)
    if np.isnan(series["power_w"]).all():
        return MeasuredDay(day, None, is_whole=False)
    start = np.arange(midnight, next_midnight, PERIOD_SECONDS, dtype=np.int64)
    power_w = np.maximum(unstuck_power(site, series), 0)
    mean_w = OverlapMeans(series, power_w, min_coverage=0)(start, start + PERIOD_SECONDS)
    is_daylight = sun.elevation_deg(site, start + PERIOD_SECONDS / 2) > sun.LOW_DEG
    is_measured = is_daylight & ~np.isnan(mean_w)
    if is_daylight.any() and not is_measured.any():
        return MeasuredDay(day, None, is_whole=False)
    kwh = float(np.nansum(mean_w)) * PERIOD_SECONDS / HOUR / 1000
    return MeasuredDay(day, kwh, is_whole=bool(is_measured.sum() >= MIN_WHOLE_SHARE * is_daylight.sum()))
