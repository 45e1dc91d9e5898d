"""The chart of one day's power: measured, forecast beforehand, and forecast now."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

import numpy as np

from sunahead.base.numeric import Floats, Ints
from sunahead.base.units import format_power
from sunahead.web.page.markup import Markup, tag
from sunahead.web.page.plot import ValueAxis, label_below, legend, likely, percent, readout
from sunahead.web.snapshot import Snapshot

MAX_HOUR_LABELS, MAX_SMALL_HOUR_LABELS = 7, 4


@dataclass(frozen=True)
class SlotValues:
    """The slots from the start of today. Each curve is in watts, with NaN where it has no value.

    Of the slots that are over, `archived_w` is the archived forecast, and `assumed_w` what stands in for a gap.
    """

    start: Ints
    end: Ints
    measured_w: Floats
    assumed_w: Floats
    archived_w: Floats
    power_w: Floats
    p10_w: Floats
    p90_w: Floats

    @classmethod
    def of(cls, snapshot: Snapshot) -> "SlotValues":
        forecast = snapshot.forecast
        start = np.append(forecast.earlier_start, forecast.start)
        past = np.full(len(forecast.earlier_start), np.nan)
        coming = np.full(len(forecast.start), np.nan)
        measured_w = np.append(forecast.measured_w, coming)
        assumed_w = np.append(np.where(np.isnan(forecast.measured_w), forecast.earlier_w, np.nan), coming)
        archived_w = np.append(_archived_w(snapshot), coming)
        coming_w = (np.append(past, watts) for watts in (forecast.power_w, forecast.p10_w, forecast.p90_w))
        return cls(start, start + forecast.step_seconds, measured_w, assumed_w, archived_w, *coming_w)

    @property
    def highest_w(self) -> Floats:
        return np.asarray(np.nan_to_num([self.measured_w, self.assumed_w, self.archived_w, self.p90_w]).max(axis=0))

    def between(self, after: int, until: int) -> "SlotValues":
        is_inside = (self.end > after) & (self.start < until)
        return SlotValues(**{name: values[is_inside] for name, values in vars(self).items()})


class DayChart:
    """One local day, from the first to the last of some hours of the clock."""

    def __init__(self, snapshot: Snapshot, day: date, hours: range, axis: ValueAxis, slots: SlotValues) -> None:
        self._snapshot = snapshot
        self._midnight = datetime.combine(day, time(), snapshot.site.timezone)
        self._hours = hours
        self._axis = axis
        self._first = self._time_at(hours[0])
        self._last = self._time_at(hours[-1])
        self._slots = slots.between(self._first, self._last)
        self.day_seconds = self._time_at(24) - self._time_at(0)

    def svg(self, description: str, is_small: bool) -> Markup:
        slots = self._slots
        ground_w = np.zeros_like(slots.measured_w)
        curves = tag(
            "svg",
            tag("path.measured-area", d=self._area(slots.measured_w, ground_w)),
            tag("path.band", d=self._area(slots.p90_w, slots.p10_w)),
            tag("path.assumed", d=self._area(slots.assumed_w, ground_w)),
            tag("path.earlier", d=self._line(slots.archived_w)),
            tag("path.measured", d=self._line(slots.measured_w)),
            tag("path.forecast", d=self._line(slots.power_w)),
            viewBox="0 0 100 100",
            preserveAspectRatio="none",
        )
        parts = (*self._axis.grid(), *self._hour_labels(is_small), curves, *self._now_mark(), *self._readouts())
        return tag("svg.chart", *parts, role="img", aria_label=description)

    def legend(self) -> Markup:
        slots = self._slots
        curves = (
            ("measured", "Measured", slots.measured_w),
            ("assumed", "Not measured, so assumed", slots.assumed_w),
            ("earlier", self._earlier_name, slots.archived_w),
            ("forecast", "Forecast", slots.power_w),
            ("band", "Likely range, 8 times in 10", slots.p90_w),
        )
        return legend({class_name: name for class_name, name, watts in curves if (watts > 0).any()})

    @property
    def _earlier_name(self) -> str:
        archived = self._snapshot.archive.get(self._midnight.date().isoformat())
        if archived and archived.issued >= self._time_at(0):
            return f"Forecast at {self._snapshot.local(archived.issued):%H:%M}"
        return "Forecast yesterday"

    def _time_at(self, hour: int) -> int:
        """When the clock shows that hour, whether or not it was put back or forward."""
        return int((self._midnight + timedelta(hours=hour)).timestamp())

    def _x(self, moment: float) -> float:
        return min(max(100 * (moment - self._first) / (self._last - self._first), 0), 100)

    def _hour_labels(self, is_small: bool) -> Iterator[Markup]:
        max_labels = MAX_SMALL_HOUR_LABELS if is_small else MAX_HOUR_LABELS
        every = next((hours for hours in (1, 2, 3, 4) if len(self._hours) <= hours * max_labels), 6)
        for hour in self._hours:
            if hour % every == 0:
                yield label_below(self._x(self._time_at(hour)), f"{hour:02}" if is_small else f"{hour:02}:00")

    def _now_mark(self) -> Iterator[Markup]:
        now = self._snapshot.forecast.issued
        if self._first < now < self._last:
            x = percent(self._x(now))
            yield tag("line.now", x1=x, x2=x, y1=-6, y2="100%")
            yield tag("text.now", "now", x=x, y=-13)

    def _line(self, watts: Floats) -> str:
        return "".join(f"M{' '.join(points)}" for points in self._runs(watts, watts))

    def _area(self, upper_w: Floats, lower_w: Floats) -> str:
        edges = zip(self._runs(upper_w, upper_w), self._runs(lower_w, upper_w), strict=True)
        return "".join(f"M{' '.join(upper + lower[::-1])}Z" for upper, lower in edges)

    def _runs(self, watts: Floats, known_w: Floats) -> Iterator[list[str]]:
        """The points for each run of slots that has no NaN in `known_w`: the slots' middles, and the run's two ends."""
        slots = self._slots
        changes = np.flatnonzero(np.diff(~np.isnan(known_w), prepend=False, append=False))
        for first, after in changes.reshape(-1, 2).tolist():
            middles = (slots.start[first:after] + slots.end[first:after]) / 2
            times = [slots.start[first], *middles.tolist(), slots.end[after - 1]]
            values = [watts[first], *watts[first:after].tolist(), watts[after - 1]]
            yield [f"{self._x(at):.2f},{self._axis.y(value):.2f}" for at, value in zip(times, values, strict=True)]

    def _readouts(self) -> Iterator[Markup]:
        local = self._snapshot.local
        earlier_name = self._earlier_name
        rows = zip(*(values.tolist() for values in vars(self._slots).values()), strict=True)
        for start, end, measured_w, assumed_w, archived_w, power_w, p10_w, p90_w in rows:
            named_w = {"Measured": measured_w, "Assumed": assumed_w, earlier_name: archived_w, "Forecast": power_w}
            lines = [f"{name}: {format_power(watts)}" for name, watts in named_w.items() if not np.isnan(watts)]
            if band := likely(format_power(p10_w), format_power(p90_w)):
                lines.append(band)
            period = f"{local(start):%H:%M} to {local(end):%H:%M}"
            yield readout(self._x(start), self._x(end), [period, *lines])


def _archived_w(snapshot: Snapshot) -> Floats:
    """What the archive has for the middle of each of today's finished slots, or NaN."""
    forecast = snapshot.forecast
    middles = forecast.earlier_start + forecast.step_seconds // 2
    archived = snapshot.archive.get(forecast.days[0].day.isoformat())
    if not archived:
        return np.full(len(middles), np.nan)
    padded_w = np.array([np.nan, *archived.power_w, np.nan])
    positions = (middles - archived.start) // archived.step_seconds + 1
    return padded_w[np.clip(positions, 0, len(padded_w) - 1)]
