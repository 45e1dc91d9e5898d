"""Turn a counter, which is a running total of energy, into mean power, through resets, false readings and gaps."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from sunahead.base.numeric import Floats, Ints, Mask, ratio
from sunahead.base.site import Site
from sunahead.base.times import DAY, HOUR, MINUTE
from sunahead.solar import sun
from sunahead_trainer.importer.times.intervals import (
    RECENT_SPACINGS,
    ROUND_STEPS,
    IntervalValues,
    round_step,
    sorted_unique,
)
from sunahead_trainer.importer.times.zones import local_days

# Above this many times the capacity, a rise is a fault of the counter and not a wrong capacity_w.
MAX_CAPACITY_FACTOR = 4.0
MAX_FAULT_ROWS = 12
# Readings further apart than this, and than so many times their usual spacing, have a gap between them.
MIN_GAP_SECONDS = 20 * MINUTE
MIN_GAP_SPACINGS = 2.5
# A log of changes that has this many gaps in daylight, and one in every so many days, is silent by its nature.
MIN_SILENCES = 10
MAX_DAYS_PER_SILENCE = 10
SUN_SAMPLES_PER_GAP = 47


def rises_like_counter(values: Floats) -> bool:
    """Whether the values fall almost only to start again. Energy per row falls as often as it rises."""
    before, after = values[:-1], values[1:]
    rises = int((after > before).sum())
    resets = int(((after < before) & (after <= 0.1 * before)).sum())
    falls = int((after < before).sum()) - resets
    return rises > 2 * resets and falls <= 0.15 * rises


def typical_peak_rate(times: Ints, totals: Floats) -> float:
    """The 90th percentile of the counter's rises, in its units per hour."""
    rates = ratio(np.diff(totals) * HOUR, np.diff(times))
    return float(np.quantile(rates[rates > 0], 0.9, method="lower")) if (rates > 0).any() else 0.0


def counter_power(site: Site, times: Ints, totals_wh: Floats, logs_changes: bool, notes: list[str]) -> IntervalValues:
    """Power in even rows whose energy adds up to the counter's rise, but for gaps in daylight, which have none.

    It needs two readings or more, and no NaN. With `logs_changes`, a reading may have been left out if it was the same.
    """
    step = round_step(times)
    changes_wh = np.diff(totals_wh)
    rises_wh = changes_wh[changes_wh > 0]
    resolution_wh = float(rises_wh.min()) if rises_wh.size else 0.0
    if rises_wh.size and (changes_wh == 0).any() and np.median(rises_wh) < 2.5 * resolution_wh:
        # Rows must be long enough that one count is at most half of the capacity.
        coarse = next((length for length in ROUND_STEPS if resolution_wh * HOUR / length <= site.capacity_w / 2), step)
        if coarse > step:
            step = coarse
            notes.append(
                f"the counter moves in steps of {resolution_wh:g} Wh, so the rows are {step // MINUTE} min long"
            )
    counter = _CounterLog(site, times, totals_wh, resolution_wh)
    power = counter.power_between_readings()
    notes.extend(f"{event}: {count:,}" for event, count in counter.events.items() if count)
    spacing = pd.Series(power.seconds).rolling(RECENT_SPACINGS, center=True, min_periods=1).median().to_numpy()
    spacing = np.minimum(spacing, HOUR)
    is_gap = power.seconds > np.maximum(MIN_GAP_SPACINGS * spacing, MIN_GAP_SECONDS)
    is_unmeasured = _has_daylight(site, power, is_gap)
    days = (times[-1] - times[0]) / DAY
    if logs_changes and is_unmeasured.sum() >= max(MIN_SILENCES, days / MAX_DAYS_PER_SILENCE):
        is_unmeasured &= power.values * power.seconds / HOUR > counter.max_possible_rise_wh(spacing)
    if is_unmeasured.any():
        kwh = power.select(is_unmeasured).energy_wh / 1000
        notes.append(
            f"left {is_unmeasured.sum():,} gaps in daylight empty, in which the counter rose by {kwh:,.1f} kWh"
        )
    if is_unmeasured.all():
        return IntervalValues(power.start[:1], power.start[:1] + step, np.full(1, np.nan))
    gaps = power.select(is_unmeasured)
    power = power.select(~is_unmeasured)

    is_silence = is_gap[~is_unmeasured] & (power.values > 0)
    if is_silence.any():
        kwh = power.select(is_silence).energy_wh / 1000
        if kwh >= 0.05:
            silences = f"{is_silence.sum():,} nights or times without a change"
            notes.append(f"put the {kwh:,.1f} kWh that came after {silences} where the sun was highest")
        power = _spread_by_sun(site, power, is_silence, step)
    even = power.resample_keeping_total(step)
    return replace(even, values=np.where(even.overlaps(gaps), np.nan, np.maximum(even.values, 0)))


def _has_daylight(site: Site, power: IntervalValues, is_gap: Mask) -> Mask:
    """Which intervals are gaps in which the sun was well up for a while."""
    gaps = power.select(is_gap)
    is_up = sun.elevation_deg(site, np.linspace(gaps.start, gaps.end, SUN_SAMPLES_PER_GAP)) > sun.LOW_DEG
    has_daylight = is_gap.copy()
    has_daylight[is_gap] = is_up.mean(axis=0) * gaps.seconds > MIN_GAP_SECONDS
    return has_daylight


class _CounterLog:
    """A counter's readings. `events` counts what had to be corrected, by its description for the user."""

    def __init__(self, site: Site, times: Ints, totals_wh: Floats, resolution_wh: float) -> None:
        self._site = site
        self._times = times
        self._totals_wh = totals_wh
        self._peak_w = max(site.capacity_w, typical_peak_rate(times, totals_wh))
        self._rounding_wh = min(resolution_wh, self._peak_w)
        self.events: Counter[str] = Counter()

    def _max_rise_wh(self, seconds: Ints | Floats | int, peak_factor: float = 1.5) -> Floats:
        return np.asarray(peak_factor * self._peak_w * np.maximum(seconds, MINUTE) / HOUR + self._rounding_wh)

    def max_possible_rise_wh(self, seconds: Ints | Floats) -> Floats:
        return self._max_rise_wh(np.maximum(seconds, 15 * MINUTE), MAX_CAPACITY_FACTOR)

    def power_between_readings(self) -> IntervalValues:
        days = local_days(self._times, self._site.timezone)
        valid = self._valid_readings(days)
        self.events["false readings of the counter, such as a brief 0, left out"] = int((~valid).sum())
        times = self._times[valid]
        totals_wh = self._totals_wh[valid]
        start, end = times[:-1].copy(), times[1:]
        before, after = totals_wh[:-1], totals_wh[1:]
        new_day = np.diff(days[valid]) > 0
        skips_days = new_day & (end - start > DAY)

        fell = after < before
        near_zero = after <= self._max_rise_wh(np.minimum(end - start, DAY))
        reset = fell & near_zero & ((after < before / 2) | (new_day & (before - after > 0.02 * before)))
        resets_daily = reset.sum() > max(new_day.sum() / 2, 1)
        reset |= resets_daily & skips_days
        replaced = fell & ~reset & (before - after > self._max_rise_wh(HOUR))
        self.events["resets of the counter"] = int(reset.sum())
        # A small step back is rounding: the counter stands still until it has caught up.
        runs = np.split(totals_wh, np.flatnonzero(reset | replaced) + 1)
        highest = np.concatenate([np.maximum.accumulate(run) for run in runs])
        rise_wh = np.where(reset, after, np.diff(highest))
        for row in np.flatnonzero(reset & skips_days):  # what came before that day is lost
            start[row] = min(self._site.local_midnight(int(end[row])), end[row] - 1)

        moved = ~self._stuck_rows(start, end, rise_wh)
        start = start[np.append(True, moved[:-1])]  # a stuck run and the row that catches up become one
        end, rise_wh, replaced = end[moved], rise_wh[moved], replaced[moved]
        jumped = replaced | (rise_wh > self.max_possible_rise_wh(end - start))
        self.events["jumps of the counter that no array could make, left out"] = int(jumped.sum())
        return IntervalValues(start, end, np.where(jumped, np.nan, rise_wh * HOUR / (end - start)))

    def _valid_readings(self, days: Ints) -> Mask:
        """Which readings are real. A spike or a dip is false if the counter then goes on from where it was."""
        times, wh = self._times, self._totals_wh
        valid = np.ones(len(wh), dtype=bool)
        nonzero = np.flatnonzero(wh > 0)
        for row in np.flatnonzero(np.diff(wh) < 0).tolist():
            if not valid[row]:
                continue
            earlier = range(row - 1, max(row - MAX_FAULT_ROWS, -1), -1)
            before_spike = next((k for k in earlier if wh[k] <= wh[row + 1]), row)
            max_rise_wh = self._max_rise_wh(times[before_spike + 1] - times[before_spike], MAX_CAPACITY_FACTOR)
            if valid[before_spike] and wh[before_spike + 1] - wh[before_spike] > max_rise_wh:
                valid[before_spike + 1 : row + 1] = False
                continue
            following = nonzero[nonzero.searchsorted(row + 1) :][:MAX_FAULT_ROWS]
            recovered = following[wh[following] >= wh[row]]
            if recovered.size:
                after_dip = int(recovered[0])
                is_jump = wh[after_dip] - wh[after_dip - 1] > self._max_rise_wh(times[after_dip] - times[after_dip - 1])
                is_brief = days[after_dip] == days[row] and (wh[after_dip - 1] <= 0 or after_dip == row + 2)
                valid[row + 1 : after_dip] = not (is_jump or is_brief)
        return valid

    def _stuck_rows(self, start: Ints, end: Ints, rise_wh: Floats) -> Mask:
        """The rows in which the counter stood still, and that it then caught up on."""
        is_stuck = np.zeros(len(start), dtype=bool)
        moving = np.flatnonzero(rise_wh != 0)
        for row in np.flatnonzero(rise_wh > self._max_rise_wh(end - start)).tolist():
            position = int(moving.searchsorted(row))
            first_stuck = int(moving[position - 1]) + 1 if position else 0
            if first_stuck < row and rise_wh[row] <= self._max_rise_wh(int(end[row] - start[first_stuck])):
                is_stuck[first_stuck:row] = True
                self.events["times the counter stuck and caught up"] += 1
        return is_stuck


def _spread_by_sun(site: Site, power: IntervalValues, gaps: Mask, step: int) -> IntervalValues:
    """Cut the gaps into short pieces whose power follows the sun's height. Each interval keeps its energy."""
    cuts = power.select(gaps).grid(min(step, 15 * MINUTE))
    parent = np.maximum(power.start.searchsorted(cuts, side="right") - 1, 0)
    inside = gaps[parent] & (cuts > power.start[parent]) & (cuts < power.end[parent])
    start = sorted_unique(np.append(power.start, cuts[inside]))
    parent = power.start.searchsorted(start, side="right") - 1
    end = np.minimum(np.append(start[1:], power.end[-1]), power.end[parent])
    height = np.ones(len(start))
    height[gaps[parent]] = np.maximum(sun.direction(site, (start + end)[gaps[parent]] / 2)[sun.UP], 0)
    # What the sun of a gap could not have made is spread evenly, rather than heaped on a few minutes of dawn.
    mean_height = np.bincount(parent, height * (end - start)) / power.seconds
    is_sunlit = (mean_height > 0) & (np.nan_to_num(power.values) <= 3 * site.capacity_w * mean_height)
    weight = np.where(is_sunlit[parent], height / np.where(is_sunlit, mean_height, 1)[parent], 1)
    return IntervalValues(start, end, power.values[parent] * weight)
