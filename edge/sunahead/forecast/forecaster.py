"""Where readings become a forecast: `Forecaster.issue`.

    readings -> IssueContext -> feature_rows -> forecast_watts (clear-sky index x clear-sky power)

Hindcasts and backtests take the same steps, through the same `forecast_watts`.
"""

from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

import numpy as np

from sunahead.base.numeric import Floats, Ints, fill_missing
from sunahead.base.quantities import FORECAST_GHI
from sunahead.base.series import OverlapMeans, SeriesReader
from sunahead.base.site import Site
from sunahead.base.times import DAY, HOUR, MINUTE, floor
from sunahead.clearsky import climatology
from sunahead.clearsky.quality import unstuck_power
from sunahead.features.context import FeatureCache, IssueContext
from sunahead.features.inputs import FeatureRows, feature_rows
from sunahead.forecast.basis import Basis, Freshness, WeatherUse
from sunahead.forecast.days import MIN_DAYS, DayEnergy, energy_with_band
from sunahead.forecast.stages import forecast_watts, inputs_of, uses_weather
from sunahead.models.model import Model
from sunahead.models.starter import with_weather_stage
from sunahead.solar import sun

# A sensor is overdue after this much daylight without a reading. Low sun does not count: loggers wake late.
OVERDUE_SECONDS = 15 * MINUTE
# In today's band, a slot that is over but was not measured is uncertain by this share either way.
GAP_MARGIN = 0.4


@dataclass(frozen=True)
class Forecast:
    """Mean power and its P10 to P90 band for each coming slot, and the energy of each day from today on.

    `earlier_start` holds the start times of today's slots that are over. For those, `measured_w` is what was measured,
    or NaN, and `earlier_w` is the same with the gaps filled.
    """

    issued: int
    model: str
    basis: Basis
    start: Ints
    end: Ints
    power_w: Floats
    p10_w: Floats
    p90_w: Floats
    earlier_start: Ints
    earlier_w: Floats
    measured_w: Floats
    days: tuple[DayEnergy, ...]
    today_remaining_kwh: float

    @property
    def step_seconds(self) -> int:
        return int(self.end[0] - self.start[0])

    @property
    def measured_kwh(self) -> float:
        """The energy of today's measured slots."""
        return float(np.nansum(self.measured_w)) * self.step_seconds / HOUR / 1000

    @property
    def today_kwh(self) -> float:
        return self.days[0].kwh

    @property
    def tomorrow_kwh(self) -> float:
        return self.days[1].kwh


def require_finite(*values: Floats | float) -> None:
    if not all(np.isfinite(value).all() for value in values):
        raise ArithmeticError("it gave a value that is not a number")


class Forecaster:
    """Issues one model's forecasts from a site's readings.

    A learner may replace `model` with an adjusted one, and calibrate `day_band_factors`.
    """

    def __init__(self, site: Site, model: Model, readings: SeriesReader, weather: SeriesReader | None = None) -> None:
        self.site = site
        self.model = with_weather_stage(model)
        self.day_band_factors = np.ones(2)
        self.readings = readings
        self.cache = FeatureCache(site, model.clear_sky, model.timing, readings, weather)

    def issue(self, time: int, step_seconds: int, average_seconds: int, days: int = MIN_DAYS) -> Forecast:
        """Forecast from the current slot to the end of `days` local days, today included, and for 24 hours at least.

        Raises ArithmeticError if the model gives a value that is not a number.
        """
        midnights = [self.site.local_midnight(time, days_later) for days_later in range(days + 1)]
        today, tomorrow = midnights[:2]
        start = np.arange(floor(time, step_seconds), max(midnights[-1], time + DAY), step_seconds, dtype=np.int64)
        end = start + step_seconds

        context = IssueContext(self.cache, np.array([time], dtype=np.int64))
        all_slots = context.slots(np.zeros_like(start), start, end)
        is_computed = all_slots.path[sun.UP].max(axis=0) > 0  # the night is 0 W
        is_computed[0] = True  # so that there is a row for the basis, even in the polar night
        rows = feature_rows(context, all_slots[is_computed], inputs_of(self.model))
        coming_w = np.zeros((3, len(start)))
        coming_w[:, is_computed] = forecast_watts(self.site, self.model, rows)
        power_w, p10_w, p90_w = coming_w

        earlier_start = np.arange(floor(today, step_seconds), start[0], step_seconds, dtype=np.int64)
        measured_w, earlier_w = self._power_so_far(context, earlier_start, earlier_start + step_seconds)
        require_finite(coming_w, earlier_w)
        all_start = np.concatenate([earlier_start, start])
        all_w = np.hstack([earlier_w, coming_w])

        def energy(after: int, until: int) -> DayEnergy:
            inside = slice(*all_start.searchsorted([after - step_seconds, until]))
            slot_start = all_start[inside]
            seconds = np.minimum(slot_start + step_seconds, until) - np.maximum(slot_start, after)
            slot_kwh = all_w[:, inside] * seconds / HOUR / 1000
            day = datetime.fromtimestamp(after, self.site.timezone).date()
            return DayEnergy(day, *energy_with_band(slot_start, slot_kwh, self.day_band_factors))

        return Forecast(
            issued=time,
            model=self.model.id,
            basis=self._basis(context, rows, time, max(OVERDUE_SECONDS, 2 * average_seconds)),
            start=start,
            end=end,
            power_w=power_w,
            p10_w=p10_w,
            p90_w=p90_w,
            earlier_start=earlier_start,
            earlier_w=earlier_w[0],
            measured_w=measured_w,
            days=tuple(energy(after, until) for after, until in pairwise(midnights)),
            today_remaining_kwh=energy(time, tomorrow).kwh,
        )

    def _power_so_far(self, context: IssueContext, start: Ints, end: Ints) -> tuple[Floats, Floats]:
        """Power in slots that are over: as measured, and as rows of power, P10 and P90 with the gaps filled.

        A gap takes the scaled physical model's power where the weather forecast covers it, and else the usual power.
        A reading counts in every slot that it covers. The readings of a stuck meter are a gap.
        """
        power_w = np.maximum(unstuck_power(self.site, context.series, context.faults), 0)
        measured_w = OverlapMeans(context.series, power_w, min_coverage=0)(start, end)
        slots = context.slots(np.zeros_like(start), start, end)
        clear_w = context.clear_power_w(slots)
        index = climatology.interpolate(context.clear_sky.climatologies["power_w"].usual, start, end)
        if self.model.weather_stage and (np.isnan(measured_w) & (clear_w > 0)).any():
            index = fill_missing(feature_rows(context, slots, ["physical_then"]).inputs[:, 0], index)
        gap_w = np.minimum(np.outer([1, 1 - GAP_MARGIN, 1 + GAP_MARGIN], index * clear_w), self.site.capacity_w)
        return measured_w, np.where(np.isnan(measured_w), gap_w, measured_w)

    def _basis(self, context: IssueContext, rows: FeatureRows, time: int, overdue_seconds: int) -> Basis:
        last_reading = {sensor: context.last_measured_at(sensor, time) for sensor in self.model.sensors}
        live = [sensor for sensor, last in last_reading.items() if not self._is_overdue(last, time, overdue_seconds)]
        # Only power and irradiance say what the sky is like.
        sky_sensors = [sensor for sensor in self.model.sensors if sensor in context.clear_sky.climatologies]
        latest = max(filter(None, map(last_reading.get, sky_sensors)), default=None)
        freshness: Freshness = "stale" if latest else "none"
        if set(live) & set(sky_sensors):
            freshness = "fresh"
        return Basis(
            method=self.model.family,
            readings=freshness,
            latest_reading=latest,
            sensors_used=tuple(live),
            sensors_missing=tuple(sensor for sensor in self.model.sensors if sensor not in live),
            weather_forecast=self._weather_use(context, rows, time),
            is_trained_with_weather=bool(self.model.training.get("outside_forecast")),
        )

    def _weather_use(self, context: IssueContext, rows: FeatureRows, time: int) -> WeatherUse:
        if not self.model.weather_stage:
            return "not_trained"
        if uses_weather(self.model, rows).any():
            return "used"
        had_one = not np.isnan(context.series[FORECAST_GHI]).all() or len(context.weather.between(0, time))
        return "stale" if had_one else "absent"

    def _is_overdue(self, last_reading: int | None, time: int, overdue_seconds: int) -> bool:
        if last_reading is None:
            return True
        if time - last_reading <= overdue_seconds:
            return False
        is_daylight = sun.elevation_deg(self.site, np.arange(last_reading, time, MINUTE)) > sun.LOW_DEG
        return MINUTE * int(is_daylight.sum()) > overdue_seconds
