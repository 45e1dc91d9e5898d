"""The product's own inputs about the sky: the clear-sky index over several windows, its texture, and the sun."""

from collections.abc import Collection

import numpy as np

from sunahead import sun
from sunahead.arrays import Floats
from sunahead.features import climate, weather
from sunahead.features.clearsky import sun_path
from sunahead.features.situation import IndexWindows, Situation, Slots
from sunahead.times import DAY

SKY = (
    "index_last", "index_1", "index_2", "index_4", "index_12", "index_day", "lately",
    "spread", "flicker", "jitter", "peak", "trough", "top",
    "light_last", "light_1",
    "sun_now", "usual_now", "cloudless_now", "sun_then", "east_then", "usual_then", "cloudless_then", "diffuse_shift",
)  # fmt: skip
SENSORS: dict[str, str | None] = dict.fromkeys(SKY)
NAMES = (*SKY, *weather.SENSORS)


def compute(situation: Situation, slots: Slots, wanted: Collection[str]) -> dict[str, Floats]:
    now, step, usual = situation.as_of, situation.timing.step_seconds, situation.sky.climates["power_w"]
    path = sun_path(situation.site, now - step, now)
    at_issue = _sky_now(situation) | {
        "sun_now": np.maximum(path[sun.UP].mean(axis=0), 0),
        "usual_now": climate.at(usual.usual, now - step, now),
        "cloudless_now": climate.at(usual.cloudless, now - step, now),
        "lately": np.full(len(now), usual.lately),
    }
    diffuse_now = _diffuse(situation, Slots(slots.issue, now - step, now, path))
    return {name: values[slots.issue] for name, values in at_issue.items()} | {
        "sun_then": slots.path[sun.UP].mean(axis=0),
        "east_then": slots.path[sun.EAST].mean(axis=0),
        "usual_then": climate.at(usual.usual, slots.start, slots.end),
        "cloudless_then": climate.at(usual.cloudless, slots.start, slots.end),
        "diffuse_shift": _diffuse(situation, slots) - diffuse_now[slots.issue],
    }


def held_index(situation: Situation, seconds: int) -> Floats:
    """What persistence holds: the index over the latest stretch of that length."""
    return _chain(situation, IndexWindows(situation, situation.index), seconds)["index_1"]


def _chain(situation: Situation, windows: IndexWindows, step: int) -> dict[str, Floats]:
    """Each window leans on the next longer one, which is also how gaps are filled from the past alone."""
    now, means = situation.as_of, {}
    longer = climate.at(situation.sky.climates["power_w"].usual, now - step, now)
    for name, seconds in {"day": DAY, "12": 12 * step, "4": 4 * step, "2": 2 * step, "1": step}.items():
        longer = means[f"index_{name}"] = windows.mean(now, seconds, longer)
    return means


def _sky_now(situation: Situation) -> dict[str, Floats]:
    now, step, last = situation.as_of, situation.timing.step_seconds, situation.timing.reading_seconds
    power, squared, light = (
        IndexWindows(situation, index) for index in (situation.index, situation.index**2, situation.light_index)
    )
    inputs = _chain(situation, power, step)
    readings = power.mean(now - last * np.arange(16 if last < step else 4)[:, None], last, inputs["index_1"])
    inputs["index_last"] = readings[0]
    for name, seconds in (("last", last), ("1", step)):
        inputs[f"light_{name}"] = light.mean(now, seconds, inputs[f"index_{name}"]) - inputs[f"index_{name}"]

    slots = power.mean(now - step * np.arange(16)[:, None], step, inputs["index_4"])
    variance = squared.mean(now, 2 * step, inputs["index_2"] ** 2) - inputs["index_2"] ** 2
    return inputs | {
        "spread": np.abs(np.diff(slots[:6], axis=0)).mean(axis=0),
        "flicker": np.sqrt(np.maximum(variance, 0) + 1e-4),
        "jitter": np.sqrt(np.abs(np.diff(readings, axis=0)).mean(axis=0) + 1e-4),
        "peak": slots[:6].max(axis=0),
        "trough": slots[:6].min(axis=0),
        "top": slots.max(axis=0),
    }


def _diffuse(situation: Situation, slots: Slots) -> Floats:
    """Under cloud, power follows the sun's height and not the roof's clear day. This is the log of their ratio."""
    sky = situation.sky
    clear = sky.clear("power_w", slots.start, slots.end, slots.path) / sky.climates["power_w"].clear.mean()
    height = np.maximum(slots.path[sun.UP].mean(axis=0), 0)
    return np.asarray(np.clip(np.log((height**1.15 + 0.05) / (clear + 0.05)), -1.5, 1.5))
