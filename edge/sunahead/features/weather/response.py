"""How the site has responded to the weather forecast over the last four weeks.

It compares measured power with the physical model's, on the forecasts that the stored readings carry. That takes out
the weather service's bias together with the errors in the arrays' description.
"""

from dataclasses import dataclass

import numpy as np

from sunahead.base.day_cache import DayCache
from sunahead.base.numeric import Floats, Mask, ratio
from sunahead.base.series import Series, SeriesReader
from sunahead.base.site import Site
from sunahead.base.times import DAY
from sunahead.clearsky import climatology
from sunahead.clearsky.curtailment import available_power
from sunahead.clearsky.model import CACHED_MODELS, ClearSkyModel
from sunahead.clearsky.quality import valid_power
from sunahead.features.weather.physical import PhysicalForecast
from sunahead.solar.sun import solar_midnight, sun_path

HALF_LIFE_DAYS = 20
USUAL_HALF_LIFE_DAYS = 10
# The scale that was assumed weighs as this many hours of clear-sky power at noon.
PRIOR_HOURS = 1.5
# A time of day's own scale counts as much as the whole day's once it has this many such hours.
SHAPE_PRIOR_HOURS = 0.1
# The clear level starts at 1, and is the forecasts' own after this many such hours.
CLEAR_PRIOR_HOURS = 18.0
# Less light than this share of a clear sky's is a service's way of saying nothing.
MIN_REAL_INDEX = 0.01
TWILIGHT_CURVE = 1e-6  # keeps ratios defined by night
USUAL_COLUMNS = ("forecast_temp_air_c", "forecast_humidity_pct")


@dataclass(frozen=True)
class WeatherResponse:
    """The site's response on one day, from the days before it."""

    # The weighted energy of those days, with the prior. The first over the second scales the physical model.
    measured_wh: float
    physical_wh: float
    yield_share: float  # the factor in that scale which is owed to a known loss of the array
    clear_sky_scale: float  # the day's clear-sky energy over its nominal energy: the scale if the service has no bias
    shape: Floats  # each UTC half hour's scale over the whole day's, without the lag
    clear_level: float  # the upper decile of the physical model's power over its nominal power
    usual: dict[str, float]  # the daylight mean of each of the `USUAL_COLUMNS`, or NaN
    hours: float  # the evidence, in hours of clear-sky power at noon


class ResponseTracker:
    """Gives the response on any day. Each finished day is read once."""

    def __init__(self, site: Site, base_model: ClearSkyModel, reader: SeriesReader) -> None:
        self._site = site
        self._base_model = base_model
        self._reader = reader
        self._day_sums: DayCache[Floats] = DayCache(climatology.DAYS + CACHED_MODELS)
        self._last: tuple[ClearSkyModel, WeatherResponse] | None = None

    def at(self, time: int, clear_sky: ClearSkyModel) -> WeatherResponse:
        """Return the response on the solar day that holds `time`. `clear_sky` is that day's, and gives the prior."""
        if not self._last or self._last[0] is not clear_sky:
            self._last = (clear_sky, self._response(solar_midnight(self._site, time), clear_sky))
        return self._last[1]

    def _response(self, midnight: int, clear_sky: ClearSkyModel) -> WeatherResponse:
        days = [self._day_sums.get(midnight - age * DAY, self._sum_day, lag) for age, lag in enumerate(clear_sky.lags)]
        # Each of these has the shape (days, BINS).
        (measured, physical, _), (_, nominal, _), *usual_sums = np.moveaxis(np.array(days), 0, 2)
        measured = measured * clear_sky.steps.bin_factors
        level_w = self._base_model.nominal_level_w
        decay = climatology.decay(climatology.DAYS, HALF_LIFE_DAYS) * clear_sky.steps.is_kept
        clear_sky_scale, clear_sky_shape = self._clear_over_nominal(midnight, clear_sky)

        prior_wh = PRIOR_HOURS * level_w
        fit = self._base_model.weather_fit
        prior_scale = clear_sky_scale * (fit.bias if fit else 1)
        measured_wh = float((decay @ measured).sum()) + prior_wh * prior_scale
        physical_wh = float((decay @ physical).sum()) + prior_wh
        scale = measured_wh / physical_wh
        shares_left = np.minimum(clear_sky.steps.bin_factors.min(axis=0), 1)
        lost_wh = float((decay @ measured * (1 / shares_left - 1)).sum())
        yield_share = measured_wh / (measured_wh + lost_wh)
        shape_prior_wh = SHAPE_PRIOR_HOURS * level_w * scale
        measured_by_bin = _blurred(decay @ measured) + shape_prior_wh * clear_sky_shape
        shape = measured_by_bin / (_blurred(decay @ physical) * scale + shape_prior_wh)

        usual_decay = climatology.decay(climatology.DAYS, USUAL_HALF_LIFE_DAYS)
        usual = {
            name: float(ratio((usual_decay @ totals).sum(), (usual_decay @ known_hours).sum()))
            for name, (totals, _, known_hours) in zip(USUAL_COLUMNS, usual_sums, strict=True)
        }
        hours = float(nominal.sum()) / level_w
        levels = np.nan_to_num(ratio(physical, nominal)).reshape(-1, 1)
        upper_level = float(climatology.upper_quantile(levels.ravel(), (usual_decay[:, None] * nominal).ravel()))
        clear_level = 1 + min(hours / CLEAR_PRIOR_HOURS, 1) * (float(upper_level) - 1)
        return WeatherResponse(measured_wh, physical_wh, yield_share, clear_sky_scale, shape, clear_level, usual, hours)

    def _clear_over_nominal(self, midnight: int, clear_sky: ClearSkyModel) -> tuple[float, Floats]:
        """Return that ratio for the whole day, and each half hour's over the day's. They hold season and shade."""
        middles = climatology.bin_times(np.array([midnight]))[0]
        curve = clear_sky.curve.means_over(sun_path(self._site, middles, middles)) + TWILIGHT_CURVE
        factor = clear_sky.climatologies["power_w"].later_by(-clear_sky.lag_seconds).clear
        clear_w = np.minimum(curve * factor, self._site.capacity_w)
        nominal_w = np.minimum(curve * self._base_model.nominal_level_w, self._site.capacity_w)
        scale = float(clear_w.sum() / nominal_w.sum())
        return scale, clear_w / nominal_w / scale

    def _sum_day(self, end: int, lag_seconds: int) -> Floats:
        """Return the `bin_sums` of measured against physical power, of that against nominal, and of the usual columns.

        All cover the same readings: those in daylight that can be paired with their weather forecast.
        """
        stored = self._reader.between(end - DAY, end)
        if not len(stored):
            return np.zeros((2 + len(USUAL_COLUMNS), 3, climatology.BINS))
        forecast = PhysicalForecast(self._site, self._base_model, stored, int(stored.start.min()), end, lag_seconds)
        series = Series(stored.start - lag_seconds, stored.end - lag_seconds, stored.columns)
        path = sun_path(self._site, series.start, series.end)
        physical_w = np.minimum(forecast.power_over(stored.start, stored.end, path), self._site.capacity_w)
        nominal_w = np.minimum(forecast.nominal_over(path), self._site.capacity_w)
        measured_w = available_power(series, np.maximum(valid_power(self._site, series), 0), nominal_w, light=np.nan)
        is_paired = is_comparable(measured_w, physical_w, nominal_w)

        pairs = [(measured_w, np.nan_to_num(physical_w)), (physical_w, nominal_w)]
        pairs += [(series[name], nominal_w) for name in USUAL_COLUMNS]
        sums = [climatology.bin_sums(series, np.where(is_paired, values, np.nan), curve) for values, curve in pairs]
        return np.array(sums)


def is_comparable(measured_w: Floats, physical_w: Floats, nominal_w: Floats) -> Mask:
    """Return where power was measured in daylight, and the weather forecast has as much light as a real sky does."""
    return (nominal_w > 0) & ~np.isnan(measured_w) & (physical_w > MIN_REAL_INDEX * nominal_w)


def _blurred(profile: Floats) -> Floats:
    """Return the mean over the hour or so around each bin."""
    return np.asarray(sum((3 - abs(shift)) / 9 * np.roll(profile, shift) for shift in range(-2, 3)))
