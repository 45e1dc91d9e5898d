"""The product's own inputs: the clear-sky index over several windows, changes in the weather, and the sun."""

from collections.abc import Collection

import numpy as np

from sunahead import sun
from sunahead.arrays import Floats, or_else
from sunahead.features import climate
from sunahead.features.situation import IndexWindows, Situation, Slots
from sunahead.readings.series import Windows
from sunahead.times import DAY, HOUR, MINUTE

# A weather value stands in for this long after its sensor falls silent.
GAP_FILL_SECONDS = 30 * MINUTE

# Changes rather than levels, so that 0 is a fair value for an absent sensor. Quantity, span, and a large change.
CHANGES = {
    "temp_change": ("temp_air_c", HOUR, 5),
    "temp_day_change": ("temp_air_c", DAY, 10),
    "humidity_change": ("humidity_pct", HOUR, 20),
    "humidity_day_change": ("humidity_pct", DAY, 50),
    "pressure_change": ("pressure_hpa", 3 * HOUR, 5),
}
NAMES = (
    "index_last", "index_1", "index_2", "index_4", "index_12", "index_day",
    "spread", "flicker", "peak", "trough",
    "light_last", "light_1", "light_4",
    *CHANGES,
    "sun_now", "usual_now", "sun_then", "east_then", "usual_then",
)  # fmt: skip
SENSORS = {name: CHANGES[name][0] if name in CHANGES else None for name in NAMES}


def compute(situation: Situation, slots: Slots, wanted: Collection[str]) -> dict[str, Floats]:
    now = _sky_now(situation) | _weather_now(situation)
    return {name: values[slots.issue] for name, values in now.items()} | {
        "sun_then": slots.path[sun.UP].mean(axis=0),
        "east_then": slots.path[sun.EAST].mean(axis=0),
        "usual_then": climate.at(situation.sky.climates["power_w"].usual, slots.start, slots.end),
    }


def held_index(situation: Situation, seconds: int) -> Floats:
    """What persistence holds: the index over the latest stretch of that length."""
    now, windows = situation.as_of, IndexWindows(situation, situation.index)
    index = climate.at(situation.sky.climates["power_w"].usual, now - seconds, now)
    for length in (DAY, 12 * seconds, 4 * seconds, 2 * seconds, seconds):
        index = windows.mean(now, length, index)
    return index


def _sky_now(situation: Situation) -> dict[str, Floats]:
    now, step, last = situation.as_of, situation.timing.step_seconds, situation.timing.reading_seconds
    power, squared, light = (
        IndexWindows(situation, index) for index in (situation.index, situation.index**2, situation.light_index)
    )
    usual = climate.at(situation.sky.climates["power_w"].usual, now - step, now)

    # Each window leans on the next longer one, which is also how gaps are filled from the past alone.
    inputs: dict[str, Floats] = {}
    longer = usual
    for name, seconds in {"day": DAY, "12": 12 * step, "4": 4 * step, "2": 2 * step, "1": step, "last": last}.items():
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
        "sun_now": np.maximum(sun.direction(situation.site, now - step / 2)[sun.UP], 0),
        "usual_now": usual,
    }


def _weather_now(situation: Situation) -> dict[str, Floats]:
    now, width = situation.as_of, max(GAP_FILL_SECONDS, situation.timing.step_seconds)
    inputs = {}
    for name, (quantity, seconds, scale) in CHANGES.items():
        windows = Windows(situation.series, situation.series[quantity])
        difference = windows.mean(now - width, now) - windows.mean(now - seconds - width, now - seconds)
        inputs[name] = np.tanh(or_else(difference / scale, 0))
    return inputs
