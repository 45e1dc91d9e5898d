"""The sun's path and the clear-sky curves over a window of rows that slides, so that each row is worked out once."""

import numpy as np

from sunahead.arrays import Floats
from sunahead.features.clearsky import sun_path
from sunahead.features.sky import Sky
from sunahead.readings.series import Series
from sunahead.site import Site


class Track:
    def __init__(self, site: Site, sky: Sky) -> None:
        self._site, self._sky = site, sky
        self._names = ["power_w", *filter(None, [sky.irradiance])]
        self._edges, self._values = np.empty((2, 0), dtype=np.int64), np.empty((6 + len(self._names), 0))

    def over(self, series: Series) -> tuple[Floats, dict[str, Floats]]:
        edges = np.array([series.start, series.end])
        first = int(self._edges[0].searchsorted(series.start[0])) if len(series) else 0
        known = min(self._edges.shape[1] - first, len(series))
        if not np.array_equal(self._edges[:, first : first + known], edges[:, :known]):
            known = 0
        path = sun_path(self._site, *edges[:, known:])
        new = np.vstack([path.reshape(6, -1), *(self._sky.shape(name, path) for name in self._names)])
        self._edges, self._values = edges, np.hstack([self._values[:, first : first + known], new])
        return self._values[:6].reshape(3, 2, -1), dict(zip(self._names, self._values[6:], strict=True))
