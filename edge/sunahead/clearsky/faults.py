"""The three faults that show in readings: one value repeated, next to no light, and next to no power.

Power, light and the sun's height are witnesses for each other. Each row's evidence rests on it and earlier rows only.
"""

import math
from functools import cached_property

import numpy as np

from sunahead.base.numeric import Floats, Mask
from sunahead.base.quantities import CURTAILED, IRRADIANCES
from sunahead.base.series import Series
from sunahead.base.site import Site
from sunahead.base.times import HOUR
from sunahead.clearsky.runs import SOUND, Runs, held, is_repeat, spanned_seconds
from sunahead.solar import sun

# An array gives about its capacity in this much light.
FULL_SUN_WM2 = 1000.0
# With the sun this high, hardly any cloud stops an array or darkens a pyranometer.
HIGH_SUN_DEG = 20.0

STUCK_SECONDS = 4 * HOUR
# For how long a working sensor may repeat one value. Fog can hold the humidity for days, and a calm the wind.
WEATHER_STUCK_SECONDS = {"temp_air_c": 18 * HOUR, "temp_module_c": 18 * HOUR, "pressure_hpa": 36 * HOUR}
# Above this share of capacity, one value for hours may be the inverter's limit.
CLIPPING_SHARE_OF_CAPACITY = 0.5
# Under a low sun, neither clipping nor a coarse meter repeats more than this share of full power or light.
LOW_SUN_SHARE = 0.2
LOW_SUN_STUCK_SECONDS = HOUR / 2

# A pyranometer with a broken cable reads 0, or floats below this. A sound one may sit at such an offset all night.
FLOATING_WM2 = 20.0
ZERO_WM2 = 1.0
ZERO_SUN_DEG = 10.0
# The meter contradicts a pyranometer if the array gives this share of its capacity, and this many times too much.
WITNESS_SHARE_OF_CAPACITY = 0.02
WITNESS_RATIO = 10
DEAD_SENSOR_SECONDS = 2 * HOUR

OUTAGE_SHARE_OF_CAPACITY = 0.002
BRIGHT_WM2 = 300.0
DARK_WM2 = 50.0
# How long an array must give nothing for an alert: in bright light, under a high sun, and in any daylight.
BRIGHT_OUTAGE_SECONDS = 2 * HOUR
HIGH_SUN_OUTAGE_SECONDS = 5 * HOUR
DAYLIGHT_OUTAGE_SECONDS = 12 * HOUR
DAYLIGHT_DOUBT_SECONDS = 2 * HOUR


class Faults:
    """Finds the runs of each fault in a series. `path` is its `sun_path`, if that is at hand."""

    def __init__(self, site: Site, series: Series, path: Floats | None = None) -> None:
        if path is None:
            path = sun.sun_path(site, series.start, series.end)
        self._series = series
        self._cos_zenith = path[sun.UP].max(axis=0)
        self._output = series["power_w"] / site.capacity_w
        self._is_curtailed = series[CURTAILED] > 0
        self._dead: dict[str, Runs] = {}
        self._stuck_pyranometers: dict[str, Runs] = {}
        self._spans: dict[str, Floats] = {}

    def is_sun_above(self, elevation_deg: float) -> Mask:
        return np.asarray(self._cos_zenith > math.sin(math.radians(elevation_deg)))

    def stuck(self, name: str) -> Runs:
        """Return the runs in which a sensor repeats one value."""
        if name == "power_w":
            return self._stuck_meter
        if name in IRRADIANCES:
            if name not in self._stuck_pyranometers:
                self._stuck_pyranometers[name] = self._stuck_pyranometer(name)
            return self._stuck_pyranometers[name]
        proof = self._spanned_seconds(name) / WEATHER_STUCK_SECONDS[name]
        return Runs(self._series, self._series[name], proof, proof)

    def dead(self, name: str) -> Runs:
        """Return the runs in which a pyranometer reads next to nothing by day."""
        if name not in self._dead:
            self._dead[name] = self._dead_pyranometer(name)
        return self._dead[name]

    def _spanned_seconds(self, name: str) -> Floats:
        if name not in self._spans:
            self._spans[name] = spanned_seconds(self._series, name)
        return self._spans[name]

    def _dead_pyranometer(self, name: str) -> Runs:
        light_wm2 = self._series[name]
        level = self._daylight_level(light_wm2, FLOATING_WM2)
        is_dark = level == 0
        output = self._witness_output
        is_producing = output > WITNESS_SHARE_OF_CAPACITY
        is_contradicted = is_dark & is_producing & (output > WITNESS_RATIO * light_wm2 / FULL_SUN_WM2)
        is_zero = (light_wm2 < ZERO_WM2) & self.is_sun_above(ZERO_SUN_DEG)
        is_unexplained = is_dark & self.is_sun_above(HIGH_SUN_DEG) & np.isnan(output)
        share = self._spanned_seconds(name) / DEAD_SENSOR_SECONDS
        doubt = np.where(is_contradicted | is_zero, 1, share * is_unexplained)
        return Runs(self._series, level, doubt, proof=share * is_contradicted)

    def outage(self) -> Runs:
        """Return the runs in which the array gives next to nothing by day, and is not held back."""
        level = self._daylight_level(self._output, OUTAGE_SHARE_OF_CAPACITY)
        level[self._is_curtailed & (level == 0)] = np.nan
        is_idle = (level == 0) & self.is_sun_above(sun.LOW_DEG)
        light_wm2 = held(self._series, self.light_wm2)
        is_bright = light_wm2 > BRIGHT_WM2
        may_be_light = ~(light_wm2 < DARK_WM2)
        is_sun_high = may_be_light & self.is_sun_above(HIGH_SUN_DEG)

        idle_seconds = self._spanned_seconds("power_w") * is_idle
        doubt = np.where(is_bright | is_sun_high, is_idle, may_be_light * idle_seconds / DAYLIGHT_DOUBT_SECONDS)
        needed_seconds = np.where(is_sun_high, HIGH_SUN_OUTAGE_SECONDS, DAYLIGHT_OUTAGE_SECONDS)
        needed_seconds[is_bright] = BRIGHT_OUTAGE_SECONDS
        return Runs(self._series, level, doubt, proof=idle_seconds / needed_seconds)

    def believed(self, name: str) -> Floats:
        """Return power or irradiance, with NaN once the sensor is known to be stuck or dead."""
        is_faulty = self.stuck(name).is_known_faulty()
        if name in IRRADIANCES:
            is_faulty |= self.dead(name).is_known_faulty()
        return np.where(is_faulty, np.nan, self._series[name])

    @cached_property
    def light_wm2(self) -> Floats:
        """The most light that any pyranometer is believed to see."""
        light_wm2 = np.full(len(self._series), np.nan)
        for name in IRRADIANCES:
            if not np.isnan(self._series[name]).all():
                light_wm2 = np.fmax(light_wm2, self.believed(name))
        return light_wm2

    @cached_property
    def _witness_output(self) -> Floats:
        """The array's share of its capacity, where it says something of the light."""
        is_telling = (self._output >= OUTAGE_SHARE_OF_CAPACITY) & ~self._stuck_meter.is_known_faulty()
        return held(self._series, np.where(is_telling, self._output, np.nan))

    @cached_property
    def _stuck_meter(self) -> Runs:
        is_free = (self._output < CLIPPING_SHARE_OF_CAPACITY) & ~self._is_curtailed
        is_idle = self._output < OUTAGE_SHARE_OF_CAPACITY
        return self._repeats("power_w", self._output, is_idle, may_doubt=is_free, may_prove=is_free)

    def _stuck_pyranometer(self, name: str) -> Runs:
        light_wm2 = self._series[name]
        is_idle = light_wm2 < ZERO_WM2
        is_lit = light_wm2 >= FLOATING_WM2
        return self._repeats(name, light_wm2 / FULL_SUN_WM2, is_idle, may_doubt=~is_idle, may_prove=is_lit)

    def _repeats(self, name: str, share_of_full: Floats, is_idle: Mask, may_doubt: Mask, may_prove: Mask) -> Runs:
        """Return runs of one value. Time counts against the rows that are masked, and a low sun against any."""
        values = self._series[name]
        seconds = self._spanned_seconds(name) * ~is_idle
        is_impossible = is_repeat(values) & (share_of_full > LOW_SUN_SHARE) & ~self.is_sun_above(sun.LOW_DEG)
        doubt = np.where(is_impossible, 1, may_doubt * seconds / STUCK_SECONDS)
        proof = np.where(is_impossible, seconds / LOW_SUN_STUCK_SECONDS, may_prove * seconds / STUCK_SECONDS)
        # A logger that sleeps gives 0 all night, whether or not it is stuck by day.
        idle_level = np.where(self.is_sun_above(sun.LOW_DEG), SOUND, np.nan)
        return Runs(self._series, np.where(is_idle, idle_level, values), doubt, proof)

    def _daylight_level(self, values: Floats, limit: float) -> Floats:
        """Return 0 below the limit and `SOUND` from it on. The night says nothing."""
        level = np.where(values < limit, 0, SOUND)
        return np.where(self.is_sun_above(0) & ~np.isnan(values), level, np.nan)
