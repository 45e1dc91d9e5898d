"""A cache of the sun's path and the clear-sky curves over the recent readings."""

import numpy as np

from sunahead.base.numeric import Floats
from sunahead.base.series import Series
from sunahead.base.site import Site
from sunahead.clearsky.model import ClearSkyModel
from sunahead.solar.sun import sun_path


class SunPathCache:
    """Keeps the results for the last series, so that a window of readings that slides computes each one once."""

    def __init__(self, site: Site, clear_sky: ClearSkyModel) -> None:
        self._site = site
        self._clear_sky = clear_sky
        self._intervals = np.empty((2, 0), dtype=np.int64)  # starts and ends
        self._path = np.empty((3, 2, 0))
        self._curves = {name: np.empty(0) for name in ("power_w", clear_sky.irradiance) if name}

    def over(self, series: Series, lag_seconds: int) -> tuple[Floats, dict[str, Floats]]:
        """Return the `sun_path` that long before the readings, and the curves of power and any irradiance on it."""
        intervals = np.array([series.start, series.end]) - lag_seconds
        first = int(self._intervals[0].searchsorted(intervals[0, 0])) if len(series) else 0
        reused = min(self._intervals.shape[1] - first, len(series))
        if not np.array_equal(self._intervals[:, first : first + reused], intervals[:, :reused]):
            reused = 0
        kept = slice(first, first + reused)
        new_path = sun_path(self._site, *intervals[:, reused:])
        self._curves = {
            name: np.concatenate([curve[kept], self._clear_sky.curve_values(name, new_path)])
            for name, curve in self._curves.items()
        }
        self._path = np.concatenate([self._path[..., kept], new_path], axis=-1)
        self._intervals = intervals
        return self._path, self._curves
