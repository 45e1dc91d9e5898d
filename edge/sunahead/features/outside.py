"""Inputs from an outside weather forecast. It is pooled by the hour first, so its own step does not matter."""

from collections.abc import Collection

import numpy as np

from sunahead.arrays import Floats, Ints, or_else, ratio
from sunahead.features import climate
from sunahead.features.clearsky import sun_path
from sunahead.features.situation import HIGHEST_INDEX, OLDEST_SECONDS, Situation, Slots
from sunahead.features.sky import OUTSIDE_LIGHT
from sunahead.readings.series import Overlaps
from sunahead.times import DAY, HOUR, floor

# Each is the forecast's clear-sky index around the slot, fading to nothing this many hours away.
SPREADS = {"outside_then": 1, "outside_around": 3, "outside_day": 6}
NAMES = (*SPREADS, "outside_usual", "outside_now", "outside_lately", "outside_warming")
SENSORS: dict[str, str | None] = dict.fromkeys(NAMES)
DIM_WM2 = 10.0


def compute(situation: Situation, slots: Slots, wanted: Collection[str]) -> dict[str, Floats]:
    """`outside_then` is NaN for the slots that the forecast does not cover."""
    first = floor(int(situation.issued[0]) - OLDEST_SECONDS - DAY, HOUR)
    start = np.arange(first, int(slots.end.max(initial=0)) + 7 * HOUR, HOUR, dtype=np.int64)
    if OUTSIDE_LIGHT not in situation.sky.climates or not len(start):
        return {name: np.full(len(slots.end), np.nan) for name in NAMES}
    end, middle, slot_middle = start + HOUR, start + HOUR / 2, (slots.start + slots.end) / 2
    outlook = situation.outlook.between(first, int(end[-1]) + 3 * HOUR)
    light = Overlaps(outlook, np.maximum(outlook[OUTSIDE_LIGHT], 0))(start, end)
    air = Overlaps(outlook, outlook["forecast_temp_air_c"])(start, end)
    clear = situation.sky.clear(OUTSIDE_LIGHT, start, end, sun_path(situation.site, start, end))
    usual = situation.sky.climates[OUTSIDE_LIGHT].usual

    def index(weights: Floats, times: Floats | Ints, lag_hours: int = 0) -> Floats:
        """The mean over the hours around each time, with dim hours leaning on what is usual."""
        top = np.nan_to_num(light) + DIM_WM2 * climate.at(usual, start, end)
        bottom = np.where(np.isnan(light), 0, clear) + DIM_WM2
        smooth = ratio(*(np.convolve(part, weights, "same") for part in (top, bottom)))
        return np.asarray(np.interp(times - lag_hours * HOUR, middle, np.minimum(smooth, HIGHEST_INDEX)))

    now = situation.as_of[slots.issue]
    inputs = {name: index(np.bartlett(2 * hours + 1), slot_middle) for name, hours in SPREADS.items()}
    inputs["outside_then"][np.isnan(light[((slot_middle - first) // HOUR).astype(np.intp)])] = np.nan
    warming = np.interp(slot_middle + HOUR, middle, air) - np.interp(slot_middle - HOUR, middle, air)
    return inputs | {
        "outside_usual": climate.at(usual, slots.start, slots.end),
        "outside_now": index(np.ones(1), now - HOUR / 2),
        "outside_lately": index(np.ones(23), now, lag_hours=12),
        "outside_warming": np.tanh(or_else(warming / 4, 0)),
    }
