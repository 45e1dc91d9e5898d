"""The inputs of the weather stage. All are of the order of 1, and NaN where the weather forecast does not give them.

The "weather index" is the physical model's power over its own clear sky. "Around" means with weights that fall to 0
at that many hours either side of the slot.
"""

from collections.abc import Collection

import numpy as np

from sunahead.base.numeric import Floats, ratio
from sunahead.base.quantities import FORECAST_GHI
from sunahead.base.series import WindowMeans
from sunahead.base.times import DAY, HOUR
from sunahead.clearsky import climatology
from sunahead.clearsky.faults import OUTAGE_SHARE_OF_CAPACITY
from sunahead.clearsky.model import ClearSkyModel
from sunahead.features.context import DIM_SHARE_OF_PEAK, MAX_READING_AGE_SECONDS, IssueContext, Slots
from sunahead.features.weather.physical import PhysicalForecast
from sunahead.features.weather.response import WeatherResponse, is_comparable
from sunahead.solar.sun import solar_midnight

NAMES = (
    "physical_then",  # the physical model's power, scaled to the site, over the site's clear-sky power
    "physical_scale",  # the logarithm of that scale, apart from any known loss of the array
    "physical_miss",  # how far the last 24 hours were above the scaled physical model, as a clear-sky index
    "weather_index",  # the weather index around 2 hours
    "weather_slot",  # the weather index in the slot, minus that
    "weather_hours",  # the weather index around 4 hours, minus that around 2
    "weather_day",  # the weather index around 7 hours, minus that around 4
    "weather_brightest",  # its highest hour within 3 hours, since a service may mistime a gap in the clouds
    "weather_unrest",  # the square root of the weather index's mean change from hour to hour, around 4 hours
    "weather_now",  # the weather index at the latest daylight reading
    "weather_direct",  # the direct share of the light, minus what is usual for so much light
    "weather_cloud",  # the cloud cover around 2 hours
    "weather_cloud_day",  # the same around 6 hours
    "weather_humidity",  # the relative humidity around 2 hours
    "weather_fog",  # how far it is above 70 %
    "weather_damp",  # the humidity around 7 hours, minus its recent mean
    "weather_drying",  # its fall over the 3 hours before the slot
    "weather_rain",  # the rain around 3 hours
    "weather_snow",  # the snow on the ground
    "weather_wind",  # the wind around 3 hours
    "weather_warmth",  # the temperature around 7 hours, minus its recent mean
    "weather_warming",  # its change from an hour before the slot to an hour after
    "weather_rise",  # its change over the 6 hours before the slot
)
# Not for a model to learn from: the weather stage's weight against the physical model, from 0 to 1.
TRUST = "weather_trust"
SENSORS: dict[str, str | None] = dict.fromkeys((*NAMES, TRUST))
# With a meter it starts here, and is full after this many hours of clear-sky power at noon, which is about ten days.
FIRST_TRUST = 0.7
FULL_TRUST_HOURS = 60.0
MISS_PRIOR_HOURS = 2.0
WIDEST_HOURS = 7
NEARBY_HOURS = (-3, -2, -1, 0, 1, 2, 3)
MAX_WEATHER_INDEX = 1.5
MAX_PHYSICAL_INDEX = 5.0
DIM_INDEX = 0.7


def compute(context: IssueContext, slots: Slots, wanted: Collection[str]) -> dict[str, Floats]:
    after = int(context.issued[0]) - max(DAY, MAX_READING_AGE_SECONDS) - 2 * HOUR
    until = int(slots.end.max(initial=context.issued[-1])) + WIDEST_HOURS * HOUR
    lag_seconds = context.clear_sky.lag_seconds
    weather = context.weather.between(after - lag_seconds - HOUR, until - lag_seconds + 3 * HOUR)
    if np.isnan(weather[FORECAST_GHI]).all():
        return {name: np.full(len(slots.end), np.nan) for name in SENSORS}
    forecast = PhysicalForecast(context.site, context.base_model, weather, after, until, lag_seconds)
    response = context.response
    return (
        _power_inputs(context, slots, forecast, response)
        | _index_inputs(context, slots, forecast, response)
        | _air_inputs((slots.start + slots.end) / 2, forecast, response)
    )


def _power_inputs(
    context: IssueContext, slots: Slots, forecast: PhysicalForecast, response: WeatherResponse
) -> dict[str, Floats]:
    """The scale and the trust include today's readings, which on a new site are all that there is."""
    series = context.series
    capacity_w = context.site.capacity_w
    level_w = context.base_model.nominal_level_w
    row_middle = (series.start + series.end) / 2
    row_physical_w = np.minimum(forecast.at(row_middle, forecast.power_w), capacity_w)
    row_nominal_w = forecast.at(row_middle, forecast.nominal_w)
    # Whether nothing at all was an outage is known only when the day is over, so it does not count yet.
    is_producing = context.power_w > OUTAGE_SHARE_OF_CAPACITY * capacity_w
    is_paired = is_producing & is_comparable(context.power_w, row_physical_w, row_nominal_w)
    rows_w = (context.power_w / context.verdicts.gain, row_physical_w, row_nominal_w)
    windows = [WindowMeans(series, np.where(is_paired, watts, np.nan)) for watts in rows_w]

    midnight = np.full(len(context.issued), solar_midnight(context.site, int(context.issued[0])))
    measured_wh, physical_wh, nominal_wh = (window.total(midnight, context.issued) / HOUR for window in windows)
    scale = (response.measured_wh + measured_wh) / (response.physical_wh + physical_wh)
    hours = response.hours + nominal_wh / level_w

    day_ago = context.issued - DAY
    measured_wh, physical_wh, nominal_wh = (window.total(day_ago, context.issued) / HOUR for window in windows)
    miss = (measured_wh / scale - physical_wh) / (nominal_wh + MISS_PRIOR_HOURS * level_w)

    physical_w = np.minimum(forecast.power_over(slots.start, slots.end, slots.lagged_path), capacity_w)
    lag_seconds = context.clear_sky.lag_seconds
    shape = climatology.interpolate(response.shape, slots.start - lag_seconds, slots.end - lag_seconds)
    scaled_w = physical_w * scale[slots.issue] * shape
    clear_w = context.clear_power_w(slots)
    index = np.minimum(scaled_w, capacity_w) / np.where(clear_w > 0, clear_w, 1)  # at night, 0 or NaN
    return {
        "physical_then": np.minimum(index, MAX_PHYSICAL_INDEX),
        "physical_scale": np.log(scale / response.yield_share).clip(-1, 1)[slots.issue],
        "physical_miss": miss.clip(-0.5, 0.5)[slots.issue],
        TRUST: _trust(context.base_model, hours)[slots.issue],
    }


def _trust(base_model: ClearSkyModel, hours: Floats) -> Floats:
    """A stage that was trained on this site is trusted at once. Without any power reading, no other is."""
    if base_model.weather_fit:
        return np.ones(len(hours))
    trust = np.interp(hours, [0, FULL_TRUST_HOURS], [FIRST_TRUST, 1])
    return np.where(base_model.is_metered | (hours > 0), trust, 0)


def _index_inputs(
    context: IssueContext, slots: Slots, forecast: PhysicalForecast, response: WeatherResponse
) -> dict[str, Floats]:
    capacity_w = context.site.capacity_w
    is_known = ~np.isnan(forecast.power_w)
    power_w = np.where(is_known, np.minimum(forecast.power_w, capacity_w), 0)
    clear_w = np.where(is_known, np.minimum(forecast.nominal_w, capacity_w) * response.clear_level, 0)
    dim_w = DIM_SHARE_OF_PEAK / 2 * context.base_model.nominal_level_w

    def index_around(hours: int) -> Floats:
        """A dim or empty window is pulled toward an ordinary index."""
        index = (_around(power_w, hours) + dim_w * DIM_INDEX) / (_around(clear_w, hours) + dim_w)
        return np.minimum(index, MAX_WEATHER_INDEX)

    hourly, near, wider, widest = map(index_around, (1, 2, 4, WIDEST_HOURS))
    unrest = _around(np.abs(hourly - near) * clear_w, 4) / (_around(clear_w, 4) + dim_w)
    then = (slots.start + slots.end) / 2
    now = context.as_of[slots.issue]
    return {
        "weather_index": forecast.at(then, near),
        "weather_slot": forecast.at(then, hourly - near),
        "weather_hours": forecast.at(then, wider - near),
        "weather_day": forecast.at(then, widest - wider),
        "weather_brightest": np.max([forecast.at(then + hours * HOUR, hourly) for hours in NEARBY_HOURS], axis=0),
        "weather_unrest": forecast.at(then, np.sqrt(unrest)),
        "weather_now": forecast.at(now - HOUR / 2, hourly),
    }


def _air_inputs(then: Floats, forecast: PhysicalForecast, response: WeatherResponse) -> dict[str, Floats]:
    def mean_around(hourly_values: Floats, hours: int) -> Floats:
        is_known = ~np.isnan(hourly_values)
        means = ratio(_around(np.where(is_known, hourly_values, 0), hours), _around(1.0 * is_known, hours))
        return forecast.at(then, means)

    cloud = forecast.hourly("forecast_cloud_pct") / 100
    humidity = forecast.hourly("forecast_humidity_pct") / 100
    temp_air_c = forecast.hourly("forecast_temp_air_c")
    rain_mm_h = np.maximum(mean_around(forecast.hourly("forecast_rain_mm_h"), 3), 0)
    warmth_c = mean_around(temp_air_c, WIDEST_HOURS) - response.usual["forecast_temp_air_c"]
    warming_c = forecast.at(then + HOUR, temp_air_c) - forecast.at(then - HOUR, temp_air_c)
    rise_c = forecast.at(then, temp_air_c) - forecast.at(then - 6 * HOUR, temp_air_c)
    return {
        "weather_direct": mean_around(forecast.extra_direct_share, 1),
        "weather_cloud": mean_around(cloud, 2),
        "weather_cloud_day": mean_around(cloud, 6),
        "weather_humidity": mean_around(humidity, 2),
        "weather_fog": 3 * np.maximum(mean_around(humidity, 3) - 0.7, 0),
        "weather_damp": mean_around(humidity, WIDEST_HOURS) - response.usual["forecast_humidity_pct"] / 100,
        "weather_drying": 3 * (forecast.at(then - 3 * HOUR, humidity) - forecast.at(then, humidity)),
        "weather_rain": np.tanh(np.sqrt(rain_mm_h)),
        "weather_snow": np.tanh(mean_around(forecast.hourly("forecast_snow_depth_cm"), 1) / 5),
        "weather_wind": np.tanh(mean_around(forecast.hourly("forecast_wind_speed_ms"), 3) / 5),
        "weather_warmth": np.tanh(warmth_c / 8),
        "weather_warming": np.tanh(warming_c / 4),
        "weather_rise": np.tanh(rise_c / 8),
    }


def _around(hourly_values: Floats, hours: int) -> Floats:
    """Return the sum around each hour, with weights that fall from 1 to 0 at `hours` away."""
    return np.convolve(hourly_values, np.bartlett(2 * hours + 1), "same")
