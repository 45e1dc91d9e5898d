"""What was known at each issue time.

Everything is taken at the latest daylight reading, not at the issue time. A forecast made at night, or while the
logger is silent, is then simply one with a longer lead, and it does not matter whether the agent ran in between.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sunahead.arrays import Floats, Ints, or_else, ratio
from sunahead.features import climate
from sunahead.features.archive import Archive
from sunahead.features.clearsky import sun_path
from sunahead.features.screen import IRRADIANCES, daylight_values
from sunahead.features.sky import Sky, SkyTracker
from sunahead.features.track import Track
from sunahead.quantities import CURTAILED
from sunahead.readings.series import Series, Source, Windows
from sunahead.site import Site
from sunahead.times import DAY, HOUR, MINUTE, STEP_MINUTES

# A reading older than this says nothing that the climate does not.
OLDEST_SECONDS = DAY
LOOK_BACK_SECONDS = OLDEST_SECONDS + DAY + HOUR
# Light dimmer than this share of the clear-sky peak is weak evidence of the sky, and leans on a longer window.
DIM_SHARE = 0.02
HIGHEST_INDEX = 1.6


@dataclass(frozen=True)
class Timing:
    """The slot length and the reading length that a model was trained on, which set the length of its windows."""

    step_seconds: int
    reading_seconds: int

    @classmethod
    def of(cls, step_seconds: int, row_seconds: int) -> "Timing":
        """A model cannot learn slots shorter than the rows. It can still forecast them."""
        step = next((m * MINUTE for m in STEP_MINUTES if m * MINUTE >= max(step_seconds, row_seconds)), HOUR)
        return cls(step, max(row_seconds, MINUTE))


@dataclass(frozen=True)
class Slots:
    """Slots to forecast, each from the issue time at position `issue`. `path` is the sun's."""

    issue: Ints
    start: Ints
    end: Ints
    path: Floats


class Observer:
    """Follows a source of readings through time, remembering what it has worked out about finished days.

    `outlook` gives the outside forecast, for the future too. A history is its own outlook.
    """

    def __init__(self, site: Site, shipped: Sky, timing: Timing, source: Source, outlook: Source | None = None) -> None:
        self.site, self.timing, self.source = site, timing, source
        self.outlook = source if outlook is None else outlook
        self.skies, self.archive = SkyTracker(site, shipped, source), Archive(site, source)
        self.track = Track(site, shipped)


class Situation:
    """`issued` must be in order. The sky is that of the first one's solar day.

    `index` is each recent reading's clear-sky index. `record` takes the place of the observer's source and outlook.
    """

    def __init__(self, observer: Observer, issued: Ints, record: Series | None = None) -> None:
        source, self.outlook = (observer.source, observer.outlook) if record is None else (record, record)
        self.site, self.timing, self.sky = observer.site, observer.timing, observer.skies.at(int(issued[0]))
        self._archive, self.issued = observer.archive, issued
        self.series = series = source.between(int(issued[0]) - LOOK_BACK_SECONDS, int(issued[-1]))
        self._usable_values: dict[str, Floats] = {}
        self._path, curves = observer.track.over(series)
        clear = {q: v * climate.at(self.sky.climates[q].clear, series.start, series.end) for q, v in curves.items()}
        self.clear_w = clear["power_w"]

        self.light_index = np.full(len(series), np.nan)
        if sensor := self.sky.irradiance:
            self.light_index = _index(self._usable(sensor), clear[sensor])
        power_w = np.where(series[CURTAILED] > 0, np.nan, self._usable("power_w"))
        self.index = or_else(_index(power_w, self.clear_w), self.light_index)
        self.as_of = np.maximum(latest(series, self.index, issued), issued - OLDEST_SECONDS)

    @cached_property
    def past(self) -> Series:
        """Two months of readings, for the inputs that look that far back."""
        return self._archive.until(int(self.issued[-1]))

    def slots(self, issue: Ints, start: Ints, end: Ints) -> Slots:
        return Slots(issue, start, end, sun_path(self.site, start, end))

    def last_heard(self, quantity: str, time: int) -> int | None:
        """When the latest usable reading of a quantity ended, if there was one in the two days before the time."""
        return int(latest(self.series, self._usable(quantity), np.array([time]))[0]) or None

    def _usable(self, quantity: str) -> Floats:
        if quantity not in ("power_w", *IRRADIANCES):
            return self.series[quantity]
        if quantity not in self._usable_values:
            self._usable_values[quantity] = daylight_values(self.site, self.series, quantity, self._path)
        return self._usable_values[quantity]


class IndexWindows:
    """Means of a clear-sky index up to the latest reading or some time before it, weighted by clear-sky power."""

    def __init__(self, situation: Situation, index: Floats) -> None:
        self._power = Windows(situation.series, index * situation.clear_w)
        self._clear = Windows(situation.series, np.where(np.isnan(index), np.nan, situation.clear_w))
        self._dim_w = DIM_SHARE * float(situation.sky.climates["power_w"].clear.mean())

    def mean(self, until: Ints, seconds: int, fallback: Floats) -> Floats:
        pull = self._dim_w * min(seconds, HOUR)
        after = until - seconds
        return (self._power.total(after, until) + pull * fallback) / (self._clear.total(after, until) + pull)


def _index(values: Floats, clear: Floats) -> Floats:
    return np.minimum(ratio(values, clear), HIGHEST_INDEX)


def latest(series: Series, values: Floats, times: Ints) -> Ints:
    """For each time, the end of the latest reading with a value by then, or 0."""
    ends = np.concatenate([[0], series.end[~np.isnan(values)]])
    return np.asarray(ends[ends[1:].searchsorted(times, side="right")])
