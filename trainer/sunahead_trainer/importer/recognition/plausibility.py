"""Judge by its values whether a column is what its name suggests."""

from dataclasses import replace

import numpy as np

from sunahead.base.site import Site
from sunahead.base.times import HOUR
from sunahead.solar import sun
from sunahead_trainer.importer.convert.sun_check import dark_share, runs_day_and_night
from sunahead_trainer.importer.convert.unit_inference import fits_capacity, typical_peak
from sunahead_trainer.importer.times.intervals import IntervalValues

# These leave room for cloud, for a roof that faces east or west, and for a clock that is an hour or two out.
MAX_DARK_SHARE = 0.05
MIN_SUN_CORRELATION = 0.4
MIN_JUDGED_SECONDS = 6 * HOUR
# In our own units, none of which is so large that real weather stays within this for hours.
MAX_FLICKER = 0.15
SOLAR_CONSTANT_WM2 = 1361
MIN_JUDGED_WM2 = 200
MIN_PEAK_CLEARNESS = 0.25
MAX_AIR_C = 42
MIN_HEATING_HOURS = 8
# From hour to hour, the air warms by about 7 K as an array goes to its capacity, and goes on warming past noon.
# An inverter warms by 15 K and more, and cools again as the power falls.
MAX_AIR_HEATING_K = 13
MIN_HEATING_CORRELATION = 0.75


def follows_sun(site: Site, power: IntervalValues) -> bool:
    """Whether the power could be this site's array's: of its size, and rising and falling with the sun."""
    if power.step < HOUR // 4:
        power = power.resample(HOUR // 4)
    power = power.select(np.isfinite(power.values))
    if not fits_capacity(typical_peak(power.values), site.capacity_w):
        return False
    magnitude = replace(power, values=np.abs(power.values))
    if runs_day_and_night(site, magnitude) or dark_share(site, magnitude) > MAX_DARK_SHARE:
        return False
    height = np.maximum(sun.direction(site, (power.start + power.end) / 2)[sun.UP], 0)
    return _cosine(power.values - power.values.mean(), height - height.mean()) >= MIN_SUN_CORRELATION


def is_constant(readings: IntervalValues) -> bool:
    """Whether it at most flickers in hours, as where no sensor is fitted."""
    is_known = np.isfinite(readings.values)
    is_long = readings.seconds.sum(where=is_known) >= MIN_JUDGED_SECONDS
    return bool(is_long and np.nanmax(readings.values) - np.nanmin(readings.values) <= MAX_FLICKER)


def fits_sunlight(site: Site, irradiance: IntervalValues) -> bool:
    """Whether its peak is like the sun's. Energy per row, if it is taken for W/m2, is several times too low."""
    if irradiance.seconds.sum(where=np.isfinite(irradiance.values)) < MIN_JUDGED_SECONDS:
        return True
    hours = irradiance.grid(HOUR)
    above_air_wm2 = SOLAR_CONSTANT_WM2 * sun.direction(site, hours + HOUR / 2)[sun.UP].max()
    peak_wm2 = np.nanmax(irradiance.values)
    return bool(above_air_wm2 < MIN_JUDGED_WM2 or peak_wm2 > MIN_PEAK_CLEARNESS * above_air_wm2)


def is_often_too_hot_for_air(temperature: IntervalValues) -> bool:
    return bool((temperature.values > MAX_AIR_C).sum() > 0.02 * np.isfinite(temperature.values).sum())


def tracks_power(site: Site, temperature: IntervalValues, power: IntervalValues) -> bool:
    """Whether a temperature rises and falls with the power, as an inverter's or a module's does."""
    hourly = power.resample(HOUR)
    share = hourly.values / site.capacity_w
    share_change = np.diff(share)
    warming_k = np.diff(temperature.means(hourly.start, hourly.end))
    is_compared = (np.diff(hourly.start) == HOUR) & (share[1:] > 0.01) & np.isfinite(share_change + warming_k)
    share_change, warming_k = share_change[is_compared], warming_k[is_compared]
    if len(warming_k) < MIN_HEATING_HOURS or _cosine(share_change, warming_k) < MIN_HEATING_CORRELATION:
        return False
    return bool(share_change @ warming_k > MAX_AIR_HEATING_K * (share_change @ share_change))


def _cosine(first: np.ndarray, second: np.ndarray) -> float:
    """The correlation about zero, or 0 if either is all zeros."""
    norms = np.linalg.norm(first) * np.linalg.norm(second)
    return float(first @ second / norms) if norms else 0.0
