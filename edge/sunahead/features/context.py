"""What was known at each issue time, from which the model inputs are computed.

Power and irradiance are taken at the latest daylight reading, not at the issue time. A forecast made at night, or while
the logger is silent, is then simply one with a longer lead, and it does not matter whether the agent ran in between.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sunahead.base.numeric import Floats, Ints, Mask, fill_missing, ratio
from sunahead.base.quantities import CURTAILED, IRRADIANCES
from sunahead.base.series import Series, SeriesReader, WindowMeans
from sunahead.base.site import Site
from sunahead.base.times import DAY, HOUR, MINUTE, STEP_MINUTES
from sunahead.clearsky import climatology
from sunahead.clearsky.days import DayReader
from sunahead.clearsky.faults import Faults
from sunahead.clearsky.model import ClearSkyModel, ClearSkyTracker
from sunahead.clearsky.quality import daylight_values
from sunahead.features.papers.downsampled import DownsampledHistory
from sunahead.features.sun_path_cache import SunPathCache
from sunahead.features.weather.response import ResponseTracker, WeatherResponse
from sunahead.features.witnesses import Witnesses
from sunahead.solar.sun import UP, solar_midnight, sun_path

# A reading older than this says nothing that the climatology does not.
MAX_READING_AGE_SECONDS = DAY
LOOK_BACK_SECONDS = MAX_READING_AGE_SECONDS + DAY + HOUR
# Where clear-sky power is below this share of its peak, the clear-sky index is mostly noise.
DIM_SHARE_OF_PEAK = 0.02
MAX_INDEX = 1.6


@dataclass(frozen=True)
class Timing:
    """The slot length and the reading length that a model was trained on, which set the length of its windows."""

    step_seconds: int
    reading_seconds: int

    @classmethod
    def of(cls, step_seconds: int, row_seconds: int) -> "Timing":
        """Choose the shortest slot that is as long as both. A model can forecast shorter slots, but not learn them."""
        long_enough = [m * MINUTE for m in STEP_MINUTES if m * MINUTE >= max(step_seconds, row_seconds)]
        return cls(min(long_enough, default=HOUR), max(row_seconds, MINUTE))


@dataclass(frozen=True)
class Slots:
    """The intervals to forecast. Each array has one entry for each slot, along its last axis."""

    issue: Ints  # the position of the slot's issue time in `IssueContext.issued`
    start: Ints
    end: Ints
    path: Floats  # the `sun_path`
    lagged_path: Floats  # the same, as the site's days follow it

    def __getitem__(self, chosen: Mask) -> "Slots":
        paths = (self.path[..., chosen], self.lagged_path[..., chosen])
        return Slots(self.issue[chosen], self.start[chosen], self.end[chosen], *paths)


class FeatureCache:
    """A site's readings, with the results about finished days that successive forecasts share.

    `weather` gives the weather forecast, for the future too. Without it, the reader's own forecast columns serve.
    `days` are as for a `ClearSkyTracker`.
    """

    def __init__(
        self,
        site: Site,
        base_model: ClearSkyModel,
        timing: Timing,
        reader: SeriesReader,
        weather: SeriesReader | None = None,
        days: DayReader | None = None,
    ) -> None:
        self.site = site
        self.timing = timing
        self.reader = reader
        self.weather = reader if weather is None else weather
        self.base_model = base_model
        self.tracker = ClearSkyTracker(site, base_model, reader, days)
        self.responses = ResponseTracker(site, base_model, reader)
        self.downsampled = DownsampledHistory(site, reader)
        self.sun_paths = SunPathCache(site, base_model)


class IssueContext:
    """The recent readings and their clear-sky index, for one or more issue times in ascending order.

    The clear-sky model is that of the first issue time's solar day. A `snapshot` supplies the recent readings and
    the weather forecast in place of the cache's readers.
    """

    def __init__(self, cache: FeatureCache, issued: Ints, snapshot: Series | None = None) -> None:
        reader = cache.reader if snapshot is None else snapshot
        self.weather = cache.weather if snapshot is None else snapshot
        self.site = cache.site
        self.timing = cache.timing
        self.issued = issued
        self.base_model = cache.base_model
        self.clear_sky = cache.tracker.at(int(issued[0]))
        self.series = reader.between(int(issued[0]) - LOOK_BACK_SECONDS, int(issued[-1]))
        self._downsampled = cache.downsampled
        self._responses = cache.responses
        self._daylight_values: dict[str, Floats] = {}
        path, curves = cache.sun_paths.over(self.series, self.clear_sky.lag_seconds)
        self.faults = Faults(self.site, self.series, path)

        # These have one value for each row of `series`. Without power, the index comes from irradiance.
        self.clear_w = curves["power_w"] * self._clear_factor("power_w")
        self.irradiance_index = np.full(len(self.series), np.nan)
        if sensor := self.clear_sky.irradiance:
            self.irradiance_index = clear_sky_index(self._usable(sensor), curves[sensor] * self._clear_factor(sensor))
        self.power_w = np.where(self.series[CURTAILED] > 0, np.nan, self._usable("power_w"))
        self.verdicts = self._witnesses().verdicts(self.clear_sky.steps.yield_share)
        self.clear_w = self.clear_w * self.verdicts.gain
        self.index = fill_missing(clear_sky_index(self.power_w, self.clear_w), self.irradiance_index)
        self.irradiance_index = self.index + self.verdicts.light_trust * (self.irradiance_index - self.index)
        # For each issue time, the end of the latest daylight reading. The inputs call this time "now".
        self.as_of = np.maximum(latest_end(self.series, self.index, issued), issued - MAX_READING_AGE_SECONDS)

    @cached_property
    def long_series(self) -> Series:
        """Two months of downsampled readings, for the inputs that look that far back."""
        return self._downsampled.until(int(self.issued[-1]))

    @property
    def response(self) -> WeatherResponse:
        """How the site has responded to the weather forecast, up to the first issue time's solar day."""
        return self._responses.at(int(self.issued[0]), self.clear_sky)

    def slots(self, issue: Ints, start: Ints, end: Ints) -> Slots:
        path = sun_path(self.site, start, end)
        return Slots(issue, start, end, path, self.lagged_path(start, end) if self.clear_sky.lag_seconds else path)

    def lagged_path(self, start: Ints, end: Ints) -> Floats:
        return sun_path(self.site, start - self.clear_sky.lag_seconds, end - self.clear_sky.lag_seconds)

    def clear_power_w(self, slots: Slots) -> Floats:
        """Return the slots' clear-sky power as of midnight. Whatever the lag, the night has none."""
        is_day = slots.path[UP].max(axis=0) > 0
        return np.asarray(is_day * self.clear_sky.values("power_w", slots.start, slots.end, slots.lagged_path))

    def at_issue(self, row_values: Floats, default: float) -> Floats:
        """Return, for each issue time, the value of the latest row by then."""
        return np.asarray(np.append(default, row_values)[self.series.end.searchsorted(self.issued, side="right")])

    def last_measured_at(self, quantity: str, time: int) -> int | None:
        """Return when the quantity's latest usable reading ended, if there was one in the two days before `time`."""
        end = int(latest_end(self.series, self._usable(quantity), np.array([time]))[0])
        return end or None

    def _witnesses(self) -> Witnesses:
        """They start with yesterday, so that an issue time gets the same verdicts alone as among others."""
        since = solar_midnight(self.site, int(self.issued[0])) - DAY
        power_w = np.where(self.series.end > since, self.power_w, np.nan)
        light_w = self.irradiance_index * self.clear_w
        return Witnesses(self.series, power_w, light_w, self.clear_w, self.clear_sky.level_w)

    def _clear_factor(self, quantity: str) -> Floats:
        return climatology.interpolate(self.clear_sky.climatologies[quantity].clear, self.series.start, self.series.end)

    def _usable(self, quantity: str) -> Floats:
        if quantity not in ("power_w", *IRRADIANCES):
            return self.series[quantity]
        if quantity not in self._daylight_values:
            self._daylight_values[quantity] = daylight_values(self.series, quantity, self.faults)
        return self._daylight_values[quantity]


class IndexWindows:
    """Means of a clear-sky index over windows of the recent readings, weighted by clear-sky power."""

    def __init__(self, context: IssueContext, index: Floats) -> None:
        self._power = WindowMeans(context.series, index * context.clear_w)
        self._clear = WindowMeans(context.series, np.where(np.isnan(index), np.nan, context.clear_w))
        self._dim_w = DIM_SHARE_OF_PEAK * context.clear_sky.level_w

    def mean(self, until: Ints, seconds: int, prior: Floats) -> Floats:
        """Return the mean over the `seconds` before each time. A dim or empty window is pulled toward `prior`."""
        prior_weight = self._dim_w * min(seconds, HOUR)
        after = until - seconds
        power_total = self._power.total(after, until) + prior_weight * prior
        return power_total / (self._clear.total(after, until) + prior_weight)


def clear_sky_index(values: Floats, clear: Floats) -> Floats:
    return np.minimum(ratio(values, clear), MAX_INDEX)


def latest_end(series: Series, values: Floats, times: Ints) -> Ints:
    """Return, for each time, the end of the latest reading that had a value by then, or 0 if there is none."""
    ends = series.end[~np.isnan(values)]
    count = ends.searchsorted(times, side="right")
    return np.asarray(np.concatenate([[0], ends])[count])
