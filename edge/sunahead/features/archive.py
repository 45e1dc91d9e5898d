"""Two months of readings, small enough to keep in memory: finished days are held by the quarter hour."""

import numpy as np

from sunahead import sun
from sunahead.arrays import ratio
from sunahead.features.clearsky import sun_path
from sunahead.features.climate import day_start
from sunahead.features.memo import Memo
from sunahead.features.screen import IRRADIANCES, daylight_values
from sunahead.quantities import QUANTITIES
from sunahead.readings.series import Series, Source
from sunahead.site import Site
from sunahead.times import DAY, MINUTE

DAYS = 61
ROW_SECONDS = 15 * MINUTE
SOLAR = ("power_w", *IRRADIANCES)
# A direction has no plain mean, so it is kept as the parts of a unit vector.
WIND_PARTS = ("wind_east", "wind_north")
COLUMNS = (*(name for name in QUANTITIES if name != "wind_direction_deg"), *WIND_PARTS)


class Archive:
    def __init__(self, site: Site, source: Source) -> None:
        self._site, self._source = site, source
        self._days: Memo[Series] = Memo(DAYS + 3)

    def until(self, time: int) -> Series:
        midnight = day_start(self._site, time)
        parts = [self._days.get(midnight - age * DAY, self._read_day) for age in reversed(range(DAYS))]
        parts.append(self._read(midnight, time))
        return Series(
            np.concatenate([part.start for part in parts]),
            np.concatenate([part.end for part in parts]),
            {name: np.concatenate([part[name] for part in parts]) for name in COLUMNS},
        )

    def _read(self, after: int, until: int) -> Series:
        series = self._source.between(after, until)
        path = sun_path(self._site, series.start, series.end)
        night, direction = path[sun.UP].max(axis=0) <= 0, np.radians(series["wind_direction_deg"])
        solar = {name: np.where(night, 0, daylight_values(self._site, series, name, path)) for name in SOLAR}
        wind = dict(zip(WIND_PARTS, (np.sin(direction), np.cos(direction)), strict=True))
        return Series(series.start, series.end, {**series.columns, **solar, **wind})

    def _read_day(self, end: int) -> Series:
        series = self._read(end - DAY, end)
        _, first, group, count = np.unique(
            (series.end - 1) // ROW_SECONDS, return_index=True, return_inverse=True, return_counts=True
        )
        columns = {}
        for name in COLUMNS:
            seconds = np.where(np.isnan(series[name]), 0, series.end - series.start)
            columns[name] = ratio(
                np.bincount(group, np.nan_to_num(series[name]) * seconds), np.bincount(group, seconds)
            )
        return Series(series.start[first], series.end[first + count - 1], columns)
