"""A site's clear sky, followed from day to day."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sunahead import sun
from sunahead.arrays import Floats, Ints, Mask
from sunahead.features import climate
from sunahead.features.clearsky import HORIZONTAL, Curve, sun_path
from sunahead.features.climate import Climate, Day
from sunahead.readings.series import Series, Source
from sunahead.site import Site
from sunahead.times import DAY

IRRADIANCES = ("poa_wm2", "ghi_wm2")
# No daylight is this dark with the sun this high, or with the array giving this much.
DEAD_SENSOR_WM2 = 1.0
DEAD_SENSOR_SUN_DEG = 10.0
DEAD_SENSOR_SHARE = 0.02


@dataclass(frozen=True)
class Sky:
    """The clear-sky curve, and the climate of power and of at most one irradiance."""

    curve: Curve
    climates: Mapping[str, Climate]

    @property
    def irradiance(self) -> str | None:
        return next((name for name in IRRADIANCES if name in self.climates), None)

    def shape(self, quantity: str, path: Floats) -> Floats:
        return (HORIZONTAL if quantity == "ghi_wm2" else self.curve).along(path)

    def clear(self, quantity: str, start: Ints, end: Ints, path: Floats) -> Floats:
        """What a clear day would give in each interval, in the quantity's own unit."""
        return self.shape(quantity, path) * climate.at(self.climates[quantity].clear, start, end)


def daylight_values(site: Site, series: Series, quantity: str, path: Floats) -> Floats:
    """Power or irradiance where it says something about the sky: not at night, and not from a dead sensor."""
    up = path[sun.UP].max(axis=0)
    values = np.where(up > 0, np.maximum(series[quantity], 0), np.nan)
    if quantity in IRRADIANCES:
        lit: Mask = up > np.sin(np.radians(DEAD_SENSOR_SUN_DEG))
        lit |= series["power_w"] > DEAD_SENSOR_SHARE * site.capacity_w
        values[lit & (values < DEAD_SENSOR_WM2)] = np.nan
    return values


class SkyTracker:
    """Updates a model's sky from the days before any given one. Each finished day is read once."""

    def __init__(self, site: Site, shipped: Sky, source: Source) -> None:
        self._site, self._shipped, self._source = site, shipped, source
        self._day = lru_cache(maxsize=climate.DAYS + 2)(self._read_day)
        self._sky = lru_cache(maxsize=1)(self._work_out)

    def at(self, time: int) -> Sky:
        return self._sky(climate.day_start(self._site, time))

    def _work_out(self, midnight: int) -> Sky:
        # Oldest first, so that the cache forgets the day that is no longer needed.
        days = [self._day(midnight - age * DAY) for age in reversed(range(climate.DAYS))][::-1]
        climates = {name: prior.after([day[name] for day in days]) for name, prior in self._shipped.climates.items()}
        return Sky(self._shipped.curve, climates)

    def _read_day(self, end: int) -> dict[str, Day]:
        series = self._source.between(end - DAY, end)
        path = sun_path(self._site, series.start, series.end)
        return {
            name: Day.of(series, daylight_values(self._site, series, name, path), self._shipped.shape(name, path))
            for name in self._shipped.climates
        }
