"""Quality filters for readings that are physically possible, but say nothing about the sky.

A caller of several filters can save time by handing each the `Faults` of the series.
"""

import numpy as np

from sunahead.base.numeric import Floats, Mask, fill_missing, ratio
from sunahead.base.quantities import CURTAILED, IRRADIANCES
from sunahead.base.series import Series
from sunahead.base.site import Site
from sunahead.base.times import DAY
from sunahead.clearsky.faults import FULL_SUN_WM2, OUTAGE_SHARE_OF_CAPACITY, Faults
from sunahead.clearsky.runs import SOUND, is_repeat
from sunahead.solar import sun

# Under snow, a day colder than this gives less than this share of the power that its irradiance should.
SNOW_C = 3.0
SNOW_SHARE_OF_EXPECTED = 0.15


def daylight_values(series: Series, quantity: str, faults: Faults) -> Floats:
    """Return power or irradiance, with NaN at night and once the sensor is known to be stuck or dead.

    No row depends on a later one, so these may be model inputs. An outage's 0 W and clipping are believed.
    """
    is_sensor = quantity in ("power_w", *IRRADIANCES)
    values = faults.believed(quantity) if is_sensor else series[quantity]
    return np.where(faults.is_sun_above(0), np.maximum(values, 0), np.nan)


def valid_power(site: Site, series: Series, faults: Faults | None = None) -> Floats:
    """Return power in W, with NaN for curtailment, outages, snow and stuck values. The solar days must be finished."""
    faults = faults or Faults(site, series)
    is_invalid = series[CURTAILED] > 0
    is_invalid |= faults.stuck("power_w").is_faulty()
    is_invalid |= faults.outage().is_faulty()
    is_invalid |= _is_idle_day(site, series, faults.light_wm2)
    return np.where(is_invalid, np.nan, series["power_w"])


def valid_irradiance(site: Site, series: Series, name: str, faults: Faults | None = None) -> Floats:
    """Return irradiance in W/m2, with NaN where the pyranometer is stuck or dead. The solar days must be finished."""
    faults = faults or Faults(site, series)
    is_invalid = faults.stuck(name).is_faulty() | faults.dead(name).is_faulty()
    return np.where(is_invalid, np.nan, series[name])


def unstuck_power(site: Site, series: Series, faults: Faults | None = None) -> Floats:
    """Return the power that the array gave in W, with NaN from the first row of a stuck value."""
    faults = faults or Faults(site, series)
    is_stuck = faults.stuck("power_w").is_faulty()
    return np.where(is_stuck, np.nan, series["power_w"])


def unsettled_since(site: Site, series: Series) -> int | None:
    """Return when the last readings began, if later ones could yet show them to be an outage or a stuck meter."""
    faults = Faults(site, series)
    runs = [faults.outage().last()]
    power_w = series["power_w"]
    if is_repeat(power_w[~np.isnan(power_w)][-2:]).any():
        runs.append(faults.stuck("power_w").last())
    return min((run.start for run in runs if run and run.level != SOUND), default=None)


def _is_idle_day(site: Site, series: Series, light_wm2: Floats) -> Mask:
    """Return which rows lie on a solar day when the array gave nothing at all, or was under snow."""
    if not len(series):
        return np.zeros(0, dtype=bool)
    first_midnight = sun.solar_midnight(site, int(series.start[0]))
    day = ((series.start - first_midnight) // DAY).astype(np.intp).clip(0)

    def daily_mean(values: Floats) -> Floats:
        return ratio(np.bincount(day, fill_missing(values, 0)), np.bincount(day, ~np.isnan(values)))

    output = np.maximum(series["power_w"], 0) / site.capacity_w
    expected = light_wm2 / FULL_SUN_WM2
    mean_output = daily_mean(np.where(np.isnan(expected), np.nan, output))
    mean_expected = daily_mean(np.where(np.isnan(output), np.nan, expected))
    is_cold = daily_mean(np.fmin(series["temp_air_c"], series["temp_module_c"])) < SNOW_C
    is_under_snow = is_cold & (mean_output < SNOW_SHARE_OF_EXPECTED * mean_expected)
    is_off = np.bincount(day, output > OUTAGE_SHARE_OF_CAPACITY) == 0
    return np.asarray((is_under_snow | is_off)[day])
