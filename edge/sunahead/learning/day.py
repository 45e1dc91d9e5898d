"""Hindcast a finished day: model inputs and measured power for each slot and horizon."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sunahead.base.numeric import Floats, Mask
from sunahead.base.site import Site
from sunahead.base.times import DAY, HOUR, MINUTE
from sunahead.features.context import LOOK_BACK_SECONDS, Timing
from sunahead.features.inputs import FeatureRows
from sunahead.forecast.forecaster import Forecaster
from sunahead.forecast.hindcast import Hindcast, at_horizons, replay
from sunahead.forecast.measured import MeasuredPower
from sunahead.forecast.stages import forecast_watts, local_prediction, to_watts, uses_weather
from sunahead.models.anchors import Anchor, predict_between
from sunahead.models.model import Model

HORIZONS_MINUTES = (5, 10, 15, 30, 60, 120, 240, 480, 960, 1440)
# Less daylight than this is less than a whole day's evidence.
FULL_DAY_SECONDS = 8 * HOUR


@dataclass(frozen=True)
class DayHindcast:
    """The scored slots of the solar day that ends at `midnight`, at each horizon.

    `forecast_w` is power, P10 and P90 by the model that was in use, which had not yet learned from this day.
    """

    midnight: int
    hindcast: Hindcast
    forecast_w: Floats
    measured_w: Floats

    @property
    def is_learnable(self) -> Mask:
        return self.hindcast.rows.clear_w > 0

    @property
    def full_day_slots(self) -> float:
        return FULL_DAY_SECONDS / self.hindcast.step_seconds

    @property
    def share_of_full_day(self) -> float:
        slots = np.sum(self.is_learnable & (self.hindcast.horizon_minutes == 60))
        return min(float(slots) / self.full_day_slots, 1)


@dataclass(frozen=True)
class StageDay:
    """The rows of a `DayHindcast` that one stage forecasts, with that stage's scaled inputs.

    The stage's prediction plus `offset` is power in multiples of `unit_w`.
    """

    site: Site
    rows: FeatureRows
    inputs: Floats
    offset: Floats | float
    unit_w: Floats | float
    measured_w: Floats
    brightness: Floats
    full_day_slots: float
    share_of_full_day: float

    @classmethod
    def of(cls, site: Site, model: Model, day: DayHindcast, is_weather: bool) -> "StageDay":
        """The day of the model's local stage, or of its weather stage."""
        is_used = day.is_learnable & uses_weather(model, day.hindcast.rows) if is_weather else day.is_learnable
        rows = day.hindcast.rows[is_used]
        inputs = model.scaler(rows.columns(model.inputs))
        offset: Floats | float = 0.0
        if is_weather and model.weather_stage:
            stage = model.weather_stage
            local = local_prediction(model, rows)
            inputs = stage.scaled(rows.columns(stage.inputs), local)
            offset = local[0] if stage.is_version_1 else 0.0
        return cls(
            site=site,
            rows=replace(rows, lead_minutes=model.anchor_leads(rows.lead_minutes)),
            inputs=inputs,
            offset=offset,
            unit_w=model.unit_w or rows.clear_w,
            measured_w=day.measured_w[is_used],
            brightness=day.hindcast.brightness[is_used],
            full_day_slots=day.full_day_slots,
            share_of_full_day=day.share_of_full_day,
        )

    def watts(self, anchors: Sequence[Anchor], with_band: bool = True) -> Floats:
        """Power, P10 and P90 by the stage with these anchors."""
        predicted = predict_between(anchors, self.inputs, self.rows.lead_minutes, with_band)
        return to_watts(self.site, predicted + self.offset, self.unit_w)


def hindcast_day(forecaster: Forecaster, midnight: int) -> DayHindcast | None:
    """None if the day has no slot to score. All its forecasts are made under the clear sky of the day before."""
    readings = forecaster.readings.between(midnight - DAY, midnight)
    if np.isnan(readings["power_w"]).all():
        return None
    row_seconds = int(np.sort(readings.end - readings.start)[len(readings) // 2])
    step = Timing.of(forecaster.model.timing.step_seconds, row_seconds).step_seconds
    measured = MeasuredPower(forecaster.site, readings)
    start = np.arange(midnight - DAY, midnight, step, dtype=np.int64)
    start = start[~np.isnan(measured.in_scored_slots(start, start + step))]
    if not len(start):
        return None

    horizons = [horizon for horizon in HORIZONS_MINUTES if horizon * MINUTE % step == 0]
    issued, start = at_horizons(start, step, horizons)
    # The stored readings carry the weather forecast as it was known beforehand; the cache holds only the latest.
    snapshot = forecaster.readings.between(int(issued[0]) - LOOK_BACK_SECONDS, midnight)
    is_fair = ~MeasuredPower(forecaster.site, snapshot.between(midnight - 2 * DAY, midnight)).follows_fault(issued)
    if not is_fair.any():
        return None
    issued, start = issued[is_fair], start[is_fair]
    hindcast = replay(forecaster, issued, start, step, snapshot)
    forecast_w = forecast_watts(forecaster.site, forecaster.model, hindcast.rows)
    return DayHindcast(midnight, hindcast, forecast_w, measured.in_slots(hindcast.start, hindcast.end))
