"""Two months of readings, small enough to keep in memory."""

import numpy as np

from sunahead.base.day_cache import DayCache
from sunahead.base.numeric import ratio
from sunahead.base.quantities import IRRADIANCES, QUANTITIES
from sunahead.base.series import Series, SeriesReader
from sunahead.base.site import Site
from sunahead.base.times import DAY, MINUTE
from sunahead.clearsky.faults import Faults
from sunahead.clearsky.quality import daylight_values
from sunahead.solar import sun

DAYS = 61
ROW_SECONDS = 15 * MINUTE
ZERO_AT_NIGHT = ("power_w", *IRRADIANCES)
# A direction has no plain mean, so it is kept as the components of a unit vector.
WIND_COMPONENTS = ("wind_east", "wind_north")
COLUMNS = (*(name for name in QUANTITIES if name != "wind_direction_deg"), *WIND_COMPONENTS)


class DownsampledHistory:
    """Gives the `COLUMNS` of the last `DAYS`: cached quarter-hour means of finished days, then today's rows."""

    def __init__(self, site: Site, reader: SeriesReader) -> None:
        self._site = site
        self._reader = reader
        self._days: DayCache[Series] = DayCache(DAYS + 3)

    def until(self, time: int) -> Series:
        midnight = sun.solar_midnight(self._site, time)
        days = [self._days.get(midnight - age * DAY, self._downsample_day) for age in reversed(range(DAYS))]
        days.append(self._read(midnight, time))
        return Series(
            np.concatenate([day.start for day in days]),
            np.concatenate([day.end for day in days]),
            {name: np.concatenate([day[name] for day in days]) for name in COLUMNS},
        )

    def _read(self, after: int, until: int) -> Series:
        series = self._reader.between(after, until)
        faults = Faults(self._site, series)
        direction = np.radians(series["wind_direction_deg"])
        columns = {**series.columns, "wind_east": np.sin(direction), "wind_north": np.cos(direction)}
        for name in ZERO_AT_NIGHT:
            columns[name] = np.where(faults.is_sun_above(0), daylight_values(series, name, faults), 0)
        return Series(series.start, series.end, columns)

    def _downsample_day(self, end: int) -> Series:
        series = self._read(end - DAY, end)
        quarter_hour = (series.end - 1) // ROW_SECONDS
        _, first_row, group, count = np.unique(quarter_hour, return_index=True, return_inverse=True, return_counts=True)
        means = {}
        for name in COLUMNS:
            seconds = np.where(np.isnan(series[name]), 0, series.end - series.start)
            totals = np.bincount(group, np.nan_to_num(series[name]) * seconds)
            means[name] = ratio(totals, np.bincount(group, seconds))
        return Series(series.start[first_row], series.end[first_row + count - 1], means)
