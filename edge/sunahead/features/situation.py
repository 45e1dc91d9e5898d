"""The model's inputs: what was known at each issue time, and what is known of each slot ahead.

Inputs are taken at the latest daylight reading, not at the issue time. A forecast made at night, or while the logger
is silent, is then simply one with a longer lead, and it does not matter whether the agent ran in between.
"""

from dataclasses import dataclass

import numpy as np

from sunahead import sun
from sunahead.arrays import Floats, Ints, or_else, ratio
from sunahead.features import climate
from sunahead.features.clearsky import sun_path
from sunahead.features.sky import Sky, daylight_values
from sunahead.readings.series import Series, Source, Windows
from sunahead.site import Site
from sunahead.times import DAY, HOUR, MINUTE

# A reading older than this says nothing that the climate does not.
OLDEST_SECONDS = DAY
# A weather value stands in for this long after its sensor falls silent.
GAP_FILL_SECONDS = 30 * MINUTE
# Light dimmer than this share of the clear-sky peak is weak evidence of the sky, and leans on a longer window.
DIM_SHARE = 0.02
HIGHEST_INDEX = 1.6

WEATHER = ("temp_air_c", "humidity_pct", "pressure_hpa")
INPUTS = (
    "index_last", "index_1", "index_2", "index_4", "index_12", "index_day",
    "spread", "flicker", "peak", "trough",
    "light_last", "light_1", "light_4",
    "temp_change", "temp_day_change", "humidity_change", "humidity_day_change", "pressure_change",
    "sun_now", "usual_now", "sun_then", "east_then", "usual_then",
)  # fmt: skip


@dataclass(frozen=True)
class Timing:
    """The slot length and the reading length that a model was trained on, which set the length of its windows."""

    step_seconds: int
    reading_seconds: int


@dataclass(frozen=True)
class Cases:
    """One row for each pair of an issue time and a slot."""

    inputs: Floats
    clear_w: Floats
    lead_minutes: Floats


class Situation:
    """What was known at some issue times of one solar day."""

    def __init__(self, site: Site, sky: Sky, timing: Timing, source: Source, issued: Ints) -> None:
        self._site, self.sky, self._timing = site, sky, timing
        self._series = series = source.between(int(issued[0]) - OLDEST_SECONDS - DAY - HOUR, int(issued[-1]))
        path = sun_path(site, series.start, series.end)
        self._clear_w = sky.clear("power_w", series.start, series.end, path)
        self._dim_w = DIM_SHARE * float(sky.climates["power_w"].clear.mean())

        self._usable = {name: daylight_values(site, series, name, path) for name in sky.climates}
        self._usable |= {name: series[name] for name in WEATHER}
        power_index = _index(self._usable["power_w"], self._clear_w)
        light_index = np.full(len(series), np.nan)
        if sensor := sky.irradiance:
            clear_wm2 = sky.clear(sensor, series.start, series.end, path)
            light_index = _index(self._usable[sensor], clear_wm2)
        index = or_else(power_index, light_index)

        self.as_of = np.maximum(_latest(series, index, issued), issued - OLDEST_SECONDS)
        self._now = self._sky_inputs(index, light_index) | self._weather_inputs()

    def last_heard(self, quantity: str, time: int) -> int | None:
        """When the latest usable reading of a quantity ended, if there was one in the two days before the time."""
        return int(_latest(self._series, self._usable[quantity], np.array([time]))[0]) or None

    def cases(self, issue: Ints, start: Ints, end: Ints) -> Cases:
        """Inputs for the slots from `start` to `end`, each as seen from the issue time at position `issue`."""
        path = sun_path(self._site, start, end)
        columns = {name: values[issue] for name, values in self._now.items()}
        columns["sun_then"] = path[sun.UP].mean(axis=0)
        columns["east_then"] = path[sun.EAST].mean(axis=0)
        columns["usual_then"] = climate.at(self.sky.climates["power_w"].usual, start, end)
        return Cases(
            inputs=np.column_stack([columns[name] for name in INPUTS]),
            clear_w=self.sky.clear("power_w", start, end, path),
            lead_minutes=(end - self.as_of[issue]) / MINUTE,
        )

    def _sky_inputs(self, index: Floats, light_index: Floats) -> dict[str, Floats]:
        now, step, last = self.as_of, self._timing.step_seconds, self._timing.reading_seconds
        power, squared, light = (
            _IndexWindows(self._series, v, self._clear_w, self._dim_w) for v in (index, index**2, light_index)
        )
        usual = climate.at(self.sky.climates["power_w"].usual, now - step, now)

        # Each window leans on the next longer one, which is also how gaps are filled from the past alone.
        inputs: dict[str, Floats] = {}
        longer = usual
        lengths = {"day": DAY, "12": 12 * step, "4": 4 * step, "2": 2 * step, "1": step, "last": last}
        for name, seconds in lengths.items():
            longer = inputs[f"index_{name}"] = power.mean(now, seconds, longer)
        for name, seconds in (("last", last), ("1", step), ("4", 4 * step)):
            inputs[f"light_{name}"] = light.mean(now, seconds, inputs[f"index_{name}"]) - inputs[f"index_{name}"]

        slots = power.mean(now - step * np.arange(6)[:, None], step, inputs["index_4"])
        variance = squared.mean(now, 2 * step, inputs["index_2"] ** 2) - inputs["index_2"] ** 2
        return inputs | {
            "spread": np.abs(np.diff(slots, axis=0)).mean(axis=0),
            "flicker": np.sqrt(np.maximum(variance, 0) + 1e-4),
            "peak": slots.max(axis=0),
            "trough": slots.min(axis=0),
            "sun_now": np.maximum(sun.direction(self._site, now - step / 2)[sun.UP], 0),
            "usual_now": usual,
        }

    def _weather_inputs(self) -> dict[str, Floats]:
        """Changes and departures rather than levels, so that 0 is a fair value for a sensor that is absent."""
        now, width = self.as_of, max(GAP_FILL_SECONDS, self._timing.step_seconds)
        temp, humidity, pressure = (Windows(self._series, self._series[name]) for name in WEATHER)

        def change(windows: Windows, seconds: int, scale: float) -> Floats:
            difference = windows.mean(now - width, now) - windows.mean(now - seconds - width, now - seconds)
            return np.tanh(or_else(difference / scale, 0))

        return {
            "temp_change": change(temp, HOUR, 5),
            "temp_day_change": change(temp, DAY, 10),
            "humidity_change": change(humidity, HOUR, 20),
            "humidity_day_change": change(humidity, DAY, 50),
            "pressure_change": change(pressure, 3 * HOUR, 5),
        }


class _IndexWindows:
    """Means of a clear-sky index, weighted by clear-sky power."""

    def __init__(self, series: Series, index: Floats, clear_w: Floats, dim_w: float) -> None:
        self._power = Windows(series, index * clear_w)
        self._clear = Windows(series, np.where(np.isnan(index), np.nan, clear_w))
        self._dim_w = dim_w

    def mean(self, until: Ints, seconds: int, fallback: Floats) -> Floats:
        pull = self._dim_w * min(seconds, HOUR)
        after = until - seconds
        return (self._power.total(after, until) + pull * fallback) / (self._clear.total(after, until) + pull)


def _index(values: Floats, clear: Floats) -> Floats:
    return np.minimum(ratio(values, clear), HIGHEST_INDEX)


def _latest(series: Series, values: Floats, times: Ints) -> Ints:
    """For each time, the end of the latest reading with a value by then, or 0."""
    ends = np.concatenate([[0], series.end[~np.isnan(values)]])
    return np.asarray(ends[ends[1:].searchsorted(times, side="right")])
