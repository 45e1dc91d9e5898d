"""Readings and a model become a forecast. The agent and the backtest both go through `watts`."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sunahead import sun
from sunahead.arrays import Floats, Ints, Mask, or_else
from sunahead.features import climate
from sunahead.features.clearsky import sun_path
from sunahead.features.inputs import Cases, cases
from sunahead.features.situation import Observer, Situation, Slots
from sunahead.features.sky import OUTSIDE_LIGHT, Sky
from sunahead.models.model import Model
from sunahead.readings.series import Source, Windows
from sunahead.site import Site
from sunahead.times import DAY, HOUR, MINUTE, floor

# A sensor is overdue after this much daylight without a word. Low sun does not count: loggers wake late.
OVERDUE_SECONDS = 15 * MINUTE


@dataclass(frozen=True)
class Basis:
    """What a forecast rests on."""

    method: str
    readings: Literal["fresh", "stale", "none"]
    latest_reading: int | None
    sensors_used: tuple[str, ...]
    sensors_missing: tuple[str, ...]
    outside_forecast: Literal["used", "stale", "absent", "not_trained"] = "not_trained"


@dataclass(frozen=True)
class Forecast:
    """`earlier_w` has today's slots before the first: as in `measured_w`, or what is usual where that is NaN."""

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
    today_kwh: float
    today_remaining_kwh: float
    tomorrow_kwh: float


def inputs_of(model: Model) -> tuple[str, ...]:
    """The columns that `watts` takes."""
    return model.inputs + (model.outside.inputs if model.outside else ())


def is_covered(model: Model, rows: Cases) -> Mask:
    """The rows for which an outside forecast is used."""
    return ~np.isnan(rows.inputs[:, len(model.inputs)]) if model.outside else np.zeros(len(rows.clear_w), dtype=bool)


def watts(site: Site, model: Model, rows: Cases) -> Floats:
    """Rows of power, P10 and P90: in order, within the capacity, and 0 at night."""
    lit, local = rows.clear_w > 0, len(model.inputs)
    values = np.zeros((3, len(lit)))
    values[:, lit] = model.predict(rows.inputs[lit, :local], rows.lead_minutes[lit])
    if model.outside and (covered := lit & is_covered(model, rows)).any():
        values[:, covered] = model.outside.predict(
            rows.inputs[covered, local:], values[0, covered], rows.lead_minutes[covered]
        )
    power, low, high = np.clip(values * (model.unit_w or rows.clear_w), 0, site.capacity_w)
    return np.array([power, np.minimum(low, power), np.maximum(high, power)])


class Forecaster:
    """A learner may put an adjusted `model` in place of the first."""

    def __init__(self, site: Site, model: Model, source: Source, outlook: Source | None = None) -> None:
        self.site, self.model, self._source = site, model, source
        self.observer = Observer(site, model.sky, model.timing, source, outlook)

    def predict(self, situation: Situation, slots: Slots) -> Floats:
        return watts(self.site, self.model, cases(situation, slots, inputs_of(self.model)))

    def issue(self, time: int, step_seconds: int, average_seconds: int) -> Forecast:
        """From the current slot to the end of the next local day, and for 24 hours at least."""
        today, tomorrow, day_after = (self.site.local_midnight(time, days) for days in range(3))
        start = np.arange(floor(time, step_seconds), max(day_after, time + DAY), step_seconds, dtype=np.int64)
        end = start + step_seconds
        situation = Situation(self.observer, np.array([time], dtype=np.int64))
        rows = cases(situation, situation.slots(np.zeros_like(start), start, end), inputs_of(self.model))
        power, low, high = watts(self.site, self.model, rows)
        basis = self._basis(situation, time, max(OVERDUE_SECONDS, 2 * average_seconds))
        if self.model.outside:
            had_one = not np.isnan(situation.series[OUTSIDE_LIGHT]).all() or len(situation.outlook.between(0, time))
            state = "used" if is_covered(self.model, rows).any() else "stale" if had_one else "absent"
            basis = replace(basis, outside_forecast=state)  # type: ignore[arg-type]

        past = np.arange(floor(today, step_seconds), start[0], step_seconds, dtype=np.int64)
        measured_w, past_w = self._produced_w(situation.sky, past, past + step_seconds, time)
        day_start, day_w = np.concatenate([past, start]), np.concatenate([past_w, power])

        def energy_kwh(after: int, until: int) -> float:
            seconds = np.clip(day_start + step_seconds, after, until) - np.clip(day_start, after, until)
            return float(day_w @ seconds) / HOUR / 1000

        return Forecast(
            issued=time,
            model=self.model.id,
            basis=basis,
            start=start,
            end=end,
            power_w=power,
            p10_w=low,
            p90_w=high,
            earlier_start=past,
            earlier_w=past_w,
            measured_w=measured_w,
            today_kwh=energy_kwh(today, tomorrow),
            today_remaining_kwh=energy_kwh(time, tomorrow),
            tomorrow_kwh=energy_kwh(tomorrow, day_after),
        )

    def _produced_w(self, sky: Sky, start: Ints, end: Ints, time: int) -> tuple[Floats, Floats]:
        """Power in slots that are over: as measured, and with what is usual in the gaps."""
        series = self._source.between(int(start.min(initial=time)), time)
        measured = Windows(series, np.maximum(series["power_w"], 0)).mean(start, end)
        clear_w = sky.clear("power_w", start, end, sun_path(self.site, start, end))
        return measured, or_else(measured, clear_w * climate.at(sky.climates["power_w"].usual, start, end))

    def _basis(self, situation: Situation, time: int, overdue_seconds: int) -> Basis:
        heard = {name: last for name in self.model.sensors if (last := situation.last_heard(name, time))}
        live = [name for name, last in heard.items() if not self._is_overdue(last, time, overdue_seconds)]
        latest = max((last for name, last in heard.items() if name in situation.sky.climates), default=None)
        return Basis(
            method=self.model.family,
            readings="fresh" if set(live) & set(situation.sky.climates) else "stale" if latest else "none",
            latest_reading=latest,
            sensors_used=tuple(live),
            sensors_missing=tuple(name for name in self.model.sensors if name not in live),
        )

    def _is_overdue(self, last: int, time: int, overdue_seconds: int) -> bool:
        if time - last <= overdue_seconds:
            return False
        daylight = sun.elevation_deg(self.site, np.arange(last, time, MINUTE)) > sun.LOW_DEG
        return MINUTE * int(daylight.sum()) > overdue_seconds
