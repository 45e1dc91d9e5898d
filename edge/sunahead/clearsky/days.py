"""A site's finished days, as the climatology takes them: sound readings, in step with the sun, summed by half hour."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sunahead.base.day_cache import DayCache
from sunahead.base.numeric import Floats, ratio
from sunahead.base.quantities import CURTAILED, IRRADIANCES
from sunahead.base.series import Series, SeriesReader
from sunahead.base.site import Site
from sunahead.base.times import DAY
from sunahead.clearsky import climatology
from sunahead.clearsky.climatology import BinnedDays
from sunahead.clearsky.curtailment import available_power
from sunahead.clearsky.faults import Faults
from sunahead.clearsky.lag import daily_lags, lag_bounds
from sunahead.clearsky.quality import unstuck_power, valid_irradiance, valid_power
from sunahead.solar.sun import sun_path

CACHED_DAYS = climatology.DAYS + 3
NO_SUMS = np.zeros((3, climatology.BINS))

# Gives a quantity's clear-sky curve along a `sun_path`.
Curves = Callable[[str, Floats], Floats]


@dataclass
class DaySums:
    """One day's `bin_sums` of each quantity, with its times moved back by `lag_seconds`."""

    bounds: Floats  # the day's `lag_bounds`
    reading_seconds: int  # of its longest reading
    lag_seconds: int
    sums: dict[str, Floats]
    curtailed_share: float  # of the curve's energy


@dataclass(frozen=True)
class RecentDays:
    """The days of a climatology, with the lag of each and how much of it was curtailed."""

    binned: dict[str, BinnedDays]
    lags: tuple[int, ...]
    curtailed_shares: Floats


class DayReader:
    """Reads each finished day once, and again only if its lag turns out otherwise."""

    def __init__(
        self,
        site: Site,
        reader: SeriesReader,
        quantities: Sequence[str],
        curves: Curves,
        cached_days: int = CACHED_DAYS,
    ) -> None:
        self._site = site
        self._reader = reader
        self._quantities = quantities
        self._curves = curves
        self._days: DayCache[DaySums] = DayCache(cached_days)

    def before(self, midnight: int) -> RecentDays:
        ends = [midnight - age * DAY for age in range(climatology.DAYS)]
        days = [self._days.get(end, self._sum_day) for end in ends]
        reading_seconds = max(day.reading_seconds for day in days)
        lags = daily_lags(np.array([day.bounds for day in days]), reading_seconds).tolist()
        for end, day, lag_seconds in zip(ends, days, lags, strict=True):
            if lag_seconds != day.lag_seconds:
                day.sums = self._sum_day(end, lag_seconds).sums
                day.lag_seconds = lag_seconds
        binned = {
            name: BinnedDays(*np.array([day.sums[name] for day in days]).swapaxes(0, 1)) for name in self._quantities
        }
        return RecentDays(binned, tuple(lags), np.array([day.curtailed_share for day in days]))

    def _sum_day(self, end: int, lag_seconds: int = 0) -> DaySums:
        stored = self._reader.between(end - DAY, end)
        if not len(stored):
            return DaySums(np.full(2, np.nan), 0, 0, dict.fromkeys(self._quantities, NO_SUMS), 0.0)
        series = Series(stored.start - lag_seconds, stored.end - lag_seconds, stored.columns)
        path = sun_path(self._site, series.start, series.end)
        curves = {name: self._curves(name, path) for name in self._quantities}
        curve = curves["power_w"]
        faults = Faults(self._site, series, path)
        sensors = {name: valid_irradiance(self._site, series, name, faults) for name in IRRADIANCES if name in curves}
        columns = {**series.columns, **sensors, "power_w": valid_power(self._site, series, faults)}
        is_day = faults.is_sun_above(0)
        values = {name: np.where(is_day, np.maximum(columns.get(name, np.nan), 0), np.nan) for name in curves}
        light = next((ratio(values[name], curves[name]) for name in sensors), np.nan)
        values["power_w"] = available_power(series, values["power_w"], curve, light)
        # The lag is not taken from valid power, in which a late dawn is left out as an outage.
        given_w = unstuck_power(self._site, series, faults)
        return DaySums(
            bounds=lag_bounds(series, given_w, curve),
            reading_seconds=int((series.end - series.start).max(initial=0)),
            lag_seconds=lag_seconds,
            sums={name: climatology.bin_sums(series, values[name], curves[name]) for name in self._quantities},
            curtailed_share=float(curve @ (series[CURTAILED] > 0) / max(curve.sum(), 1e-9)),
        )
