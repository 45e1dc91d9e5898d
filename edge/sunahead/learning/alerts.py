"""Alerts for faults of the array and the sensors that show in the readings. Each lasts until a reading ends it."""

from collections.abc import Iterator

import numpy as np

from sunahead.base.alert import Alert
from sunahead.base.numeric import Floats, Mask
from sunahead.base.quantities import CURTAILED, IRRADIANCES
from sunahead.base.series import Series
from sunahead.base.site import Site
from sunahead.base.times import HOUR
from sunahead.clearsky import quality
from sunahead.features.context import LOOK_BACK_SECONDS
from sunahead.forecast.forecaster import Forecaster
from sunahead.solar import sun

LOW_YIELD_SHARE = 0.8
OUTAGE_SECONDS = 2 * HOUR
DEAD_SENSOR_SECONDS = 2 * HOUR
# Without a pyranometer: no cloud is thick enough to stop an array for this long with the sun this high.
HIGH_SUN_DEG = 20.0
HIGH_SUN_OUTAGE_SECONDS = 5 * HOUR
# Below this, the pyranometer is covered or dead, or the day really is that dark.
DARK_WM2 = 50
# A pyranometer may sit at its offset for hours, but not at more than this.
MIN_STUCK_WM2 = 20
# For how long a working sensor may repeat one value. Fog can hold the humidity for days, and a calm the wind.
STUCK_SECONDS = {"temp_air_c": 18 * HOUR, "temp_module_c": 18 * HOUR, "pressure_hpa": 36 * HOUR}


def find_alerts(forecaster: Forecaster, time: int) -> list[Alert]:
    site = forecaster.site
    series = forecaster.readings.between(time - LOOK_BACK_SECONDS, time)
    sun_up = sun.direction(site, (series.start + series.end) / 2)[sun.UP]
    alerts = [*_no_output(site, series, sun_up), *_dead_sensors(site, series, sun_up), *_stuck_sensors(site, series)]
    yield_share = forecaster.cache.tracker.at(time).array_steps.share_of_best
    if yield_share < LOW_YIELD_SHARE:
        text = f"for the same light, the array gives {100 * yield_share:.0f} % of what it did in the last four weeks"
        alerts.append(Alert("output_low", f"{text}; look for a lost string, snow or dirt"))
    return alerts


def _no_output(site: Site, series: Series, sun_up: Floats) -> Iterator[Alert]:
    is_producing = _is_producing(site, series)
    is_idle = (series["power_w"] < quality.OUTAGE_SHARE_OF_CAPACITY * site.capacity_w) & ~(series[CURTAILED] > 0)
    is_dark = np.fmax(series["poa_wm2"], series["ghi_wm2"]) < DARK_WM2
    is_sun_high = sun_up > np.sin(np.radians(HIGH_SUN_DEG))
    bright_seconds = _bad_seconds(series, is_idle & quality.is_outage(site, series), is_producing)
    high_sun_seconds = _bad_seconds(series, is_idle & is_sun_high & ~is_dark, is_producing)
    if bright_seconds >= OUTAGE_SECONDS or high_sun_seconds >= HIGH_SUN_OUTAGE_SECONDS:
        yield Alert("no_output", "there is light, and the array gives nothing; look at the inverter, or for snow")


def _dead_sensors(site: Site, series: Series, sun_up: Floats) -> Iterator[Alert]:
    for name in IRRADIANCES:
        is_dead = quality.is_dead(site, series, name, sun_up) & _is_producing(site, series)
        if _bad_seconds(series, is_dead, series[name] >= quality.DEAD_SENSOR_WM2) >= DEAD_SENSOR_SECONDS:
            yield Alert("sensor_dead", f"{name} reads 0 while the array produces; look at the sensor and its cable")


def _stuck_sensors(site: Site, series: Series) -> Iterator[Alert]:
    is_running_freely = _is_producing(site, series) & ~(series[CURTAILED] > 0)
    should_vary = {
        "power_w": quality.may_be_stuck(site, series["power_w"]) & is_running_freely,
        **{name: series[name] > MIN_STUCK_WM2 for name in IRRADIANCES},
        **{name: ~np.isnan(series[name]) for name in STUCK_SECONDS},
    }
    for name in should_vary:
        rows = np.flatnonzero(~np.isnan(series[name]))
        if len(rows) and should_vary[name][rows[-1]]:
            seconds = quality.unchanged_seconds(series, name)[rows[-1]]
            if seconds >= STUCK_SECONDS.get(name, quality.STUCK_SECONDS):
                value = series[name][rows[-1]]
                yield Alert("sensor_stuck", f"{name} has been {value:g} for {seconds / HOUR:.0f} hours")


def _is_producing(site: Site, series: Series) -> Mask:
    return series["power_w"] >= quality.OUTAGE_SHARE_OF_CAPACITY * site.capacity_w


def _bad_seconds(series: Series, is_bad: Mask, is_good: Mask) -> int:
    """The length of the bad readings since the last good one."""
    first = np.flatnonzero(is_good)[-1] + 1 if is_good.any() else 0
    seconds = series.end - series.start
    return int(seconds[first:][is_bad[first:]].sum())
