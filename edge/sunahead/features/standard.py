"""The default inputs about the sky: the clear-sky index over several windows, its variability, and the sun."""

from collections.abc import Collection

import numpy as np

from sunahead.base.numeric import Floats, Ints, fill_missing, ratio
from sunahead.base.times import DAY
from sunahead.clearsky import climatology
from sunahead.features import station
from sunahead.features.context import IndexWindows, IssueContext, Slots
from sunahead.solar import sun

SKY_NAMES = (
    "index_last",  # the mean clear-sky index over the last reading
    "index_1",  # over the last slot
    "index_2",  # over the last 2 slots
    "index_4",  # over the last 4 slots
    "index_12",  # over the last 12 slots
    "index_day",  # over the last 24 hours
    "lately",  # the index of the last few days, minus the usual one
    "spread",  # the index's mean absolute change between the last 6 slots
    "flicker",  # its standard deviation within the last 2 slots
    "jitter",  # the square root of its mean absolute change between the last readings
    "peak",  # its maximum over the last 6 slots
    "trough",  # its minimum over the last 6 slots
    "top",  # its maximum over the last 16 slots
    "light_last",  # the irradiance's index minus the power's, over the last reading
    "light_1",  # the same over the last slot
    "sun_now",  # the cosine of the sun's zenith angle in the last slot
    "usual_now",  # the climatology's mean index at that time of day
    "cloudless_now",  # the index at that time of day on recent cloudless days
    "sun_then",  # the cosine of the sun's zenith angle in the forecast slot
    "east_then",  # the eastward part of the sun's direction in that slot
    "usual_then",  # the climatology's mean index in that slot
    "cloudless_then",  # the index in that slot on recent cloudless days
    "diffuse_shift",  # the change, from now to then, in the log of overcast power over clear-sky power
)
# No model is fitted on these two. The first is how far the index looks like the array's own level and not the sky's,
# from 0 to 1: it is below the light's, higher than any sky gives, or low but steady with no light to explain that.
OWN_LEVEL = "own_level"
METER_INDEX = "index_meter"  # the mean index over the last slot, without a cap
# The weight rises from 0 to 1 between these indexes, held for two slots.
HIGH_INDEXES = (1.15, 1.35)
# Steadiness falls from 1 to 0 between these mean changes of the index from slot to slot, as shares of the index.
STEADY_CHANGES = (0.03, 0.08)
# It counts more and more between these two indexes, and between these cosines of the zenith angle.
LOW_INDEXES = (0.7, 0.85)
BRIGHT_SUN = (0.15, 0.3)
SENSORS: dict[str, str | None] = dict.fromkeys((*SKY_NAMES, OWN_LEVEL, METER_INDEX))
NAMES = (*SKY_NAMES, *station.SENSORS)  # the inputs of a default model


def compute(context: IssueContext, slots: Slots, wanted: Collection[str]) -> dict[str, Floats]:
    power_climatology = context.clear_sky.climatologies["power_w"]
    now = context.as_of
    last_start = now - context.timing.step_seconds
    last_path = context.lagged_path(last_start, now)
    by_issue = _index_inputs(context) | {
        "lately": np.full(len(now), power_climatology.recent_anomaly),
        "sun_now": np.maximum(last_path[sun.UP].mean(axis=0), 0),
        "usual_now": climatology.interpolate(power_climatology.usual, last_start, now),
        "cloudless_now": climatology.interpolate(power_climatology.cloudless, last_start, now),
    }
    by_issue[OWN_LEVEL] *= np.interp(by_issue["sun_now"], BRIGHT_SUN, (0, 1))
    overcast_now = _log_overcast_ratio(context, last_start, now, last_path)
    overcast_then = _log_overcast_ratio(context, slots.start, slots.end, slots.lagged_path)
    return {name: values[slots.issue] for name, values in by_issue.items()} | {
        "sun_then": slots.lagged_path[sun.UP].mean(axis=0),
        "east_then": slots.lagged_path[sun.EAST].mean(axis=0),
        "usual_then": climatology.interpolate(power_climatology.usual, slots.start, slots.end),
        "cloudless_then": climatology.interpolate(power_climatology.cloudless, slots.start, slots.end),
        "diffuse_shift": overcast_then - overcast_now[slots.issue],
    }


def persistence_index(context: IssueContext, seconds: int) -> Floats:
    """Return the index that a persistence forecast holds at each issue time: the mean over the last `seconds`."""
    return _index_means(context, IndexWindows(context, context.index), seconds)["index_1"]


def _index_means(context: IssueContext, windows: IndexWindows, step: int) -> dict[str, Floats]:
    """Return the mean index over each window. Each has the next longer one as its prior, which also fills gaps."""
    now = context.as_of
    lengths = {"index_day": DAY, "index_12": 12 * step, "index_4": 4 * step, "index_2": 2 * step, "index_1": step}
    prior = climatology.interpolate(context.clear_sky.climatologies["power_w"].usual, now - step, now)
    means = {}
    for name, seconds in lengths.items():
        means[name] = windows.mean(now, seconds, prior)
        prior = means[name]
    return means


def _index_inputs(context: IssueContext) -> dict[str, Floats]:
    """Return the inputs that come from the recent clear-sky index, each of shape (issue times,)."""
    now = context.as_of
    step = context.timing.step_seconds
    reading = context.timing.reading_seconds
    index = IndexWindows(context, context.index)
    squared_index = IndexWindows(context, context.index**2)
    irradiance_index = IndexWindows(context, context.irradiance_index)
    means = _index_means(context, index, step)

    # The index of each of the last readings and slots, newest first. Shapes (count, issue times).
    reading_count = 16 if reading < step else 4
    by_reading = index.mean(now - reading * np.arange(reading_count)[:, None], reading, means["index_1"])
    by_slot = index.mean(now - step * np.arange(16)[:, None], step, means["index_4"])
    variance = squared_index.mean(now, 2 * step, means["index_2"] ** 2) - means["index_2"] ** 2
    changes = np.abs(np.diff(by_slot[:4], axis=0)).mean(axis=0) / np.maximum(means["index_4"], 0.01)
    steadily_low = np.interp(changes, STEADY_CHANGES, (1, 0)) * np.interp(means["index_4"], LOW_INDEXES, (1, 0))
    steadily_low *= 1 - context.at_issue(context.verdicts.light_support, default=0)
    uncapped = IndexWindows(context, fill_missing(ratio(context.power_w, context.clear_w), context.index))
    meter_index = uncapped.mean(now, step, means["index_2"])
    too_high = np.interp(np.minimum(meter_index, uncapped.mean(now, 2 * step, means["index_4"])), HIGH_INDEXES, (0, 1))
    shortfall = context.at_issue(context.verdicts.shortfall, default=0)
    return means | {
        OWN_LEVEL: np.max([steadily_low, too_high, shortfall], axis=0),
        METER_INDEX: meter_index,
        "index_last": by_reading[0],
        "spread": np.abs(np.diff(by_slot[:6], axis=0)).mean(axis=0),
        "flicker": np.sqrt(np.maximum(variance, 0) + 1e-4),
        "jitter": np.sqrt(np.abs(np.diff(by_reading, axis=0)).mean(axis=0) + 1e-4),
        "peak": by_slot[:6].max(axis=0),
        "trough": by_slot[:6].min(axis=0),
        "top": by_slot.max(axis=0),
        "light_last": irradiance_index.mean(now, reading, by_reading[0]) - by_reading[0],
        "light_1": irradiance_index.mean(now, step, means["index_1"]) - means["index_1"],
    }


def _log_overcast_ratio(context: IssueContext, start: Ints, end: Ints, path: Floats) -> Floats:
    """Return log(overcast shape / clear shape). Under cloud, power follows the sun's height, however the roof faces."""
    clear_shape = context.clear_sky.values("power_w", start, end, path) / context.clear_sky.level_w
    cos_zenith = np.maximum(path[sun.UP].mean(axis=0), 0)
    overcast_shape = cos_zenith**1.15
    log_ratio = np.log((overcast_shape + 0.05) / (clear_shape + 0.05))  # the offset keeps it finite at sunrise
    return np.asarray(np.clip(log_ratio, -1.5, 1.5))
