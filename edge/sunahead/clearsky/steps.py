"""Steps in the array's yield or in a pyranometer's gain: a lost string, a repair, a dirty dome, a new sensor.

From power alone, a step looks like a dull week. Power over light shows it in two days, but not which of the two has
changed. The sun's clear sky is the third witness: whichever of them still tops out where it did is the sound one.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from sunahead.base.numeric import Floats, Mask, ratio_or_zero
from sunahead.clearsky.climatology import BINS, DAYS, BinnedDays, upper_quantile

# A half hour is usable if a clear sky would give this irradiance, and power or light reached this share of its top.
MIN_CLEAR_KW_M2 = 0.25
MIN_INDEX = 0.3
MIN_DAYS = 5
MIN_HOURS_PER_DAY = 1.5
DAY_PARTS = 4
MIN_HOURS_PER_PART = 0.9
# A step in the logarithm of power over light must be this large, and this many times its median daily change.
MIN_STEP = 0.22
MIN_STEP_IN_CHANGES = 6.0
# A few days may well lack a clear hour, but they can hardly outshine many. So that counts this many times as much.
OUTSHINING_WEIGHT = 3.0
# A loss in part of the day moves neither top. So the sensor is blamed only by a margin of this share of the step.
BLAME_MARGIN = 0.33


@dataclass(frozen=True)
class Steps:
    """The steps over the climatology's days. The arrays have the shape (days,), newest first."""

    array_factors: Floats  # the array's present yield over that day's
    sensor_factors: Floats  # the sensor's present gain over that day's
    is_kept: Mask  # false for a day that may hold a step
    log_ratio: float = math.nan  # the logarithm of power over light, at present
    latest_log_ratio: float = math.nan  # the same on the latest usable day alone, which may hold a step not yet found
    threshold: float = MIN_STEP  # the least change in those that is a step
    shape_factors: Floats = field(default_factory=lambda: np.ones((DAYS, 1)))  # from `steps_in_shape`

    @property
    def bin_factors(self) -> Floats:
        """The array's present yield over each day's, in level and in shape. It broadcasts to (days, BINS)."""
        return self.array_factors[:, None] * self.shape_factors

    @property
    def yield_share(self) -> float:
        """What is left of the array's best yield, in the part of the day that has lost least."""
        return min(float(self.bin_factors.max(axis=1).min()), 1.0)

    def has_stepped_since(self, earlier: "Steps") -> bool:
        """Whether the latest day's power over light is a step away from what was expected at an earlier time."""
        return abs(self.latest_log_ratio - earlier.log_ratio) > self.threshold

    def undone(self, days: BinnedDays, factors: Floats) -> BinnedDays:
        """Return the kept days, as they would be at present."""
        is_kept = self.is_kept[:, None]
        return BinnedDays(days.measured * factors[:, None] * is_kept, days.curve * is_kept, days.hours * is_kept)


NO_STEPS = Steps(np.ones(DAYS), np.ones(DAYS), np.ones(DAYS, dtype=bool))


def find_steps(
    power: BinnedDays, irradiance: BinnedDays, min_hours: float = MIN_HOURS_PER_DAY, margin: float = BLAME_MARGIN
) -> Steps:
    """Compare power over light on each day that has `min_hours` of usable readings with the present."""
    # Power's and light's, each over its curve. Shape (2, days, bins).
    factors = np.array([ratio_or_zero(days.measured, days.curve) for days in (power, irradiance)])
    is_paired = (irradiance.curve > MIN_CLEAR_KW_M2 * irradiance.hours) & (factors > 0).all(axis=0)
    if np.count_nonzero(is_paired.any(axis=1)) < MIN_DAYS:
        return NO_STEPS
    tops = _tops(factors, power.curve * is_paired)
    is_usable = is_paired & (factors > MIN_INDEX * tops[:, None, None]).any(axis=0)
    usable_hours = (np.minimum(power.hours, irradiance.hours) * is_usable).sum(axis=1)
    usable_days = np.flatnonzero(usable_hours >= min_hours)
    if len(usable_days) < MIN_DAYS:
        return NO_STEPS

    factors = factors[:, usable_days]
    weights = (power.curve * is_usable)[usable_days]
    energy, insolation = (factors * weights).sum(axis=2)
    log_ratios = np.log(energy / insolation)
    changes = np.sort(np.abs(log_ratios[1:] - log_ratios[:-1]))
    threshold = max(MIN_STEP, MIN_STEP_IN_CHANGES * changes[len(changes) // 2])
    levels = _running_median(log_ratios)
    steps = np.where(np.abs(levels[0] - levels) > threshold, levels[0] - levels, 0)

    if not steps.any() and abs(log_ratios[0] - levels[0]) <= threshold:  # as on nearly every day
        return replace(
            NO_STEPS, log_ratio=float(levels[0]), latest_log_ratio=float(log_ratios[0]), threshold=float(threshold)
        )

    half_hour_logs = np.subtract(*np.log(np.maximum(factors, 1e-9)))
    is_array = np.zeros(len(steps), dtype=bool)
    for day in np.flatnonzero(steps):
        is_alike = (steps != 0) & (np.abs(steps - steps[day]) < threshold)
        # A day may hold both levels, as when the step came at noon. Each side keeps only the half hours nearer its own.
        is_nearer_present = (levels[0] - half_hour_logs) / steps[day] < 0.5
        present = weights * (steps == 0)[:, None] * is_nearer_present
        earlier = weights * is_alike[:, None] * ~is_nearer_present
        is_array[day] = _excess_light_misfit(factors, present, earlier) < margin * abs(steps[day])
    nearest_usable = np.abs(np.arange(DAYS)[:, None] - usable_days).argmin(axis=1)
    array_factors = np.exp(steps * is_array)[nearest_usable]
    sensor_factors = np.exp(-steps * ~is_array)[nearest_usable]

    # A step comes at some hour of a day on either side of it. The newest day may hold one that is not yet confirmed.
    is_kept = np.ones(DAYS, dtype=bool)
    for newer in np.flatnonzero(np.abs(np.diff(steps)) > threshold / 2):
        is_kept[usable_days[newer] : usable_days[newer + 1] + 1] = False
    if array_factors.min() < 1 or abs(log_ratios[0] - levels[0]) > threshold:
        is_kept[: usable_days[0] + 1] = False
    return Steps(array_factors, sensor_factors, is_kept, float(levels[0]), float(log_ratios[0]), float(threshold))


def steps_in_shape(power: BinnedDays, irradiance: BinnedDays, first_bin: int) -> Floats:
    """Return the array's factors in each part of the day by itself, as after a lost east roof or a new shadow.

    The parts have equal shares of the curve's energy. The day starts at `first_bin`. Shape (days, BINS).
    """
    curve = np.roll(power.curve.sum(axis=0), -first_bin)
    share_so_far = ratio_or_zero(np.cumsum(curve) - curve / 2, curve.sum())
    part_of_bin = np.roll(np.minimum(share_so_far * DAY_PARTS, DAY_PARTS - 1).astype(np.intp), first_bin)
    factors = np.empty((DAYS, BINS))
    for part in range(DAY_PARTS):
        is_inside = part_of_bin == part
        steps = find_steps(power.in_bins(is_inside), irradiance.in_bins(is_inside), MIN_HOURS_PER_PART, margin=0)
        factors[:, is_inside] = steps.array_factors[:, None]
    return factors


def _running_median(values: Floats) -> Floats:
    """The median of three keeps a step, and ignores one odd day."""
    medians = np.sort([values[:-2], values[1:-1], values[2:]], axis=0)[1]
    return np.concatenate([medians[:1], medians, medians[-1:]])


def _excess_light_misfit(factors: Floats, some_weights: Floats, other_weights: Floats) -> float:
    """Return how much more the light's top differs between two sets of half hours than the power's, in logarithms."""
    few, many = sorted((some_weights, other_weights), key=np.count_nonzero)
    if not few.any():
        return 0.0
    rises = np.log(_tops(factors, few) / _tops(factors, many))
    power_misfit, light_misfit = np.maximum(OUTSHINING_WEIGHT * rises, -rises)
    return float(light_misfit - power_misfit)


def _tops(factors: Floats, weights: Floats) -> Floats:
    """Return the upper decile of power's factors and of light's, with weights of shape (days, BINS)."""
    is_weighted = weights > 0
    return upper_quantile(factors[:, is_weighted], np.array([weights[is_weighted]] * 2))
