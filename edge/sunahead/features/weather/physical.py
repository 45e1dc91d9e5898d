"""The physical model: the power that a weather forecast implies for the site's planes, hour by hour.

    forecast irradiance -> beam and diffuse -> each plane -> module temperature -> PVWatts

The weather forecast is first brought to whole hours, whatever its own step.
"""

from collections.abc import Iterator

import numpy as np

from sunahead.base.numeric import Floats, Ints, Mask, fill_missing, ratio
from sunahead.base.quantities import FORECAST_GHI
from sunahead.base.series import OverlapMeans, Series
from sunahead.base.site import Site
from sunahead.base.times import HOUR, floor
from sunahead.clearsky.model import CLEAR_SHARE_OF_RATING, ClearSkyModel
from sunahead.solar import pv, sun
from sunahead.solar.irradiance import CLEAR_DIFFUSE_KW_M2
from sunahead.solar.transposition import SOLAR_CONSTANT_WM2, erbs_diffuse_share, hay_davies, plane_normals

# What stands in for a value that the weather forecast does not give.
DEFAULT_TEMP_AIR_C = 15.0
DEFAULT_WIND_MS = 2.0
MAX_ENTRY_HOURS = 3
MAX_GAP_HOURS = 3
SAME_WM2 = 1e-3
ZENITH = np.array([0.0, 0.0, 1.0])


class PhysicalForecast:
    """A weather forecast and its power over the whole hours from `after` to `until`. Arrays have a value an hour.

    `nominal_w` is the base model's clear sky at one level all day, and `power_w` is NaN where nothing is forecast.
    Neither is yet limited by the inverter. Times are as the site's readings have them: `lag_seconds` after the sun.
    """

    def __init__(
        self, site: Site, base_model: ClearSkyModel, weather: Series, after: int, until: int, lag_seconds: int
    ) -> None:
        self._weather = weather
        self._base_model = base_model
        self._start = np.arange(floor(after - lag_seconds, HOUR), until - lag_seconds, HOUR, dtype=np.int64)
        self._middle = self._start + HOUR / 2 + lag_seconds
        path = sun.sun_path(site, self._start, self._start + HOUR)
        self.nominal_w = self.nominal_over(path)

        cos_zenith = np.maximum(path[sun.UP], 0)
        sun_height = cos_zenith.mean(axis=0)
        given_ghi = np.maximum(self.hourly(FORECAST_GHI), 0)
        given_share = np.clip(1 - ratio(self.hourly("forecast_direct_wm2"), given_ghi), 0, 1)
        ghi = _with_gaps_bridged(_with_long_entries_shared(given_ghi, sun_height), sun_height)
        # An hour's irradiance is shared between its two points of the path as the sun's height is.
        point_ghi = np.minimum(ghi * np.nan_to_num(ratio(cos_zenith, sun_height)), SOLAR_CONSTANT_WM2 * cos_zenith)
        erbs_share = erbs_diffuse_share(point_ghi, cos_zenith)
        diffuse = point_ghi * erbs_share
        self.extra_direct_share = erbs_share.mean(axis=0) - given_share

        temp_air_c = fill_missing(self.hourly("forecast_temp_air_c"), DEFAULT_TEMP_AIR_C)
        wind_speed_ms = fill_missing(self.hourly("forecast_wind_speed_ms"), DEFAULT_WIND_MS)
        self.power_w = np.zeros(len(ghi))
        for normal, rating_w in _rated_planes(base_model, path):
            poa_wm2 = hay_davies(normal, path, point_ghi, diffuse).mean(axis=0)
            temp_module_c = pv.module_temperature_c(poa_wm2, temp_air_c, wind_speed_ms)
            self.power_w += pv.pvwatts_w(rating_w, poa_wm2, temp_module_c)

    def hourly(self, column: str) -> Floats:
        return OverlapMeans(self._weather, self._weather[column])(self._start, self._start + HOUR)

    def nominal_over(self, path: Floats) -> Floats:
        return self._base_model.nominal_level_w * self._base_model.curve.means_over(path)

    def covers(self, times: Floats) -> Mask:
        hour = ((times - self._middle[0] + HOUR / 2) // HOUR).astype(np.intp)
        return np.asarray(~np.isnan(self.power_w[hour]))

    def at(self, times: Floats, hourly_values: Floats) -> Floats:
        return np.asarray(np.interp(times, self._middle, hourly_values))

    def power_over(self, start: Ints, end: Ints, path: Floats) -> Floats:
        """Return the power in any intervals, or NaN. Within an hour, it follows the clear sky. `path` is theirs."""
        middle = (start + end) / 2
        is_known = ~np.isnan(self.power_w)
        power_w = self.at(middle, np.where(is_known, self.power_w, 0))
        nominal_w = self.at(middle, np.where(is_known, self.nominal_w, 0))
        index = np.nan_to_num(ratio(power_w, nominal_w))
        return np.where(self.covers(middle), np.maximum(index, 0) * self.nominal_over(path), np.nan)


def _with_long_entries_shared(ghi: Floats, sun_height: Floats) -> Floats:
    """Two or three hours with one value are one entry, whose irradiance is shared among them by the sun's height."""
    is_repeat = np.abs(np.diff(ghi, prepend=np.nan)) < SAME_WM2
    run = np.cumsum(~is_repeat).astype(np.intp) - 1
    hours = np.bincount(run)[run]
    shares = ratio(sun_height * hours, np.bincount(run, sun_height)[run])
    return np.where(hours <= MAX_ENTRY_HOURS, ghi * np.nan_to_num(shares), ghi)


def _with_gaps_bridged(ghi: Floats, sun_height: Floats) -> Floats:
    """A few missing hours take the clearness of those on either side."""
    known = np.flatnonzero(~np.isnan(ghi))
    if not len(known):
        return ghi
    hours = np.arange(len(ghi))
    gap_hours = np.concatenate([[np.inf], np.diff(known) - 1, [np.inf]])[known.searchsorted(hours)]
    clearness = ratio(np.interp(hours, known, ghi[known]), np.interp(hours, known, sun_height[known]))
    return np.where(np.isnan(ghi) & (gap_hours <= MAX_GAP_HOURS), np.nan_to_num(clearness) * sun_height, ghi)


def _rated_planes(base_model: ClearSkyModel, path: Floats) -> Iterator[tuple[Floats, float]]:
    """Yield the normal and the rating of each plane of the clear-sky curve. For the starter, these are the arrays.

    A fitted curve may also hold direct light, which is a plane that follows the sun, and more diffuse light than its
    planes receive, which is nearly a flat plane.
    """
    rating_w = base_model.nominal_level_w / CLEAR_SHARE_OF_RATING
    diffuse_weight, tracking_weight, *plane_weights = base_model.curve.weights.tolist()
    flat_weight = CLEAR_DIFFUSE_KW_M2 * (diffuse_weight - tracking_weight - sum(plane_weights))
    normals = [ZENITH, np.moveaxis(path, 0, -1), *plane_normals(base_model.curve.planes)]
    for normal, weight in zip(normals, [flat_weight, tracking_weight, *plane_weights], strict=True):
        yield normal, weight * rating_w
