"""Give each row an interval, since a timestamp does not say how long it lasts, and average over other intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sunahead.base.errors import InputError
from sunahead.base.numeric import Floats, Ints, Mask, ratio
from sunahead.base.times import DAY, HOUR, MINUTE
from sunahead_trainer.importer.files.limits import MAX_LINES

RECENT_SPACINGS = 9
JITTER_SHARE = 0.05
MAX_JITTER_SECONDS = 20
# A sensor that logs only changes may be silent for this long. One that never reports more often is of no use.
MAX_SILENCE = 3 * HOUR
ROWS_PER_BLOCK = 2**17
ROUND_STEPS = tuple(minutes * MINUTE for minutes in (1, 2, 5, 10, 15, 20, 30, 60))


@dataclass(frozen=True)
class IntervalValues:
    """One quantity's means over intervals, in Unix seconds, that are in order and do not overlap. NaN is missing."""

    start: Ints
    end: Ints
    values: Floats

    @property
    def seconds(self) -> Ints:
        return self.end - self.start

    @cached_property
    def step(self) -> int:
        return int(np.median(self.seconds, overwrite_input=True))

    @property
    def energy_wh(self) -> float:
        """The integral over time, for values in watts."""
        return float(np.nan_to_num(self.values, posinf=0, neginf=0) @ self.seconds) / HOUR

    def select(self, rows: np.ndarray | slice) -> "IntervalValues":
        return IntervalValues(self.start[rows], self.end[rows], self.values[rows])

    @classmethod
    def concatenate(cls, parts: Sequence["IntervalValues"]) -> "IntervalValues":
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("start", "end", "values")))

    def integrate(self, start: Ints, end: Ints) -> tuple[Floats, Floats]:
        """Over each of other intervals, in order: the values times seconds, and the seconds that have a value."""
        integral, covered = np.zeros(len(start)), np.zeros(len(start))
        for block in blocks(len(self.start)):
            own = self.select(block)
            others = slice(end.searchsorted(own.start[0]), start.searchsorted(own.end[-1]))
            block_integral, block_covered = own._integrate_at_once(start[others], end[others])
            integral[others] += block_integral
            covered[others] += block_covered
        return integral, covered

    def _integrate_at_once(self, start: Ints, end: Ints) -> tuple[Floats, Floats]:
        known = self.select(np.isfinite(self.values))
        if not known.values.size:
            return np.zeros(len(start)), np.zeros(len(start))
        seconds = known.seconds
        running_integral = np.cumsum(np.append(0, known.values * seconds))
        running_seconds = np.cumsum(np.append(0, seconds))

        def until(time: Ints) -> tuple[Floats, Floats]:
            row = np.maximum(known.start.searchsorted(time, side="right") - 1, 0)
            inside = np.clip(time - known.start[row], 0, seconds[row])
            return running_integral[row] + known.values[row] * inside, running_seconds[row] + inside

        integral_to_end, seconds_to_end = until(end)
        integral_to_start, seconds_to_start = until(start)
        return integral_to_end - integral_to_start, seconds_to_end - seconds_to_start

    def overlaps(self, others: "IntervalValues") -> Mask:
        """Which of the intervals overlap any of the others, empty or not."""
        return np.asarray(others.end.searchsorted(self.start, side="right") < others.start.searchsorted(self.end))

    def means(self, start: Ints, end: Ints, is_direction: bool = False) -> Floats:
        """The mean over each of other intervals. Directions, in degrees, are averaged as unit vectors."""
        if np.array_equal(start, self.start) and np.array_equal(end, self.end):
            return self.values
        if not is_direction:
            return ratio(*self.integrate(start, end))
        angle = np.radians(self.values)
        east = replace(self, values=np.sin(angle)).means(start, end)
        north = replace(self, values=np.cos(angle)).means(start, end)
        return np.asarray(np.round(np.degrees(np.arctan2(east, north)), 3) % 360)

    def resample(self, step: int, is_direction: bool = False) -> "IntervalValues":
        start = self.grid(step)
        return IntervalValues(start, start + step, self.means(start, start + step, is_direction))

    def resample_keeping_total(self, step: int) -> "IntervalValues":
        """Resample so that the integral is kept: the part of a row that has no value counts as 0."""
        start = self.grid(step)
        integral, covered = self.integrate(start, start + step)
        return IntervalValues(start, start + step, np.where(covered > 0, integral / step, np.nan))

    def grid(self, step: int) -> Ints:
        """The starts of even rows that cover every interval, aligned to the clock or to the intervals' own phase."""
        counts = np.bincount(self.start % step)
        phase = int(counts.argmax()) if counts.max() > 0.9 * len(self.start) else 0
        follows_gap = np.append(True, self.start[1:] > self.end[:-1])
        first = (self.start[follows_gap] - phase) // step
        last = (self.end[np.append(follows_gap[1:], True)] - 1 - phase) // step
        first = np.maximum(first, np.append(first[0], last[:-1] + 1))  # no row twice
        sizes = np.maximum(last - first + 1, 0)
        if sizes.sum() > MAX_LINES:
            raise InputError(f"the readings would fill over {MAX_LINES:,} rows, which is the limit; use fewer years")
        rows = np.repeat(first - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
        return np.asarray(rows * step + phase)


def blocks(row_count: int) -> list[slice]:
    """Slices that cover the rows. Work on millions of rows is done by these, or each step would copy them all."""
    return [slice(first, min(first + ROWS_PER_BLOCK, row_count)) for first in range(0, row_count, ROWS_PER_BLOCK)]


def sorted_unique(times: Ints) -> Ints:
    """Like np.unique, which hashes whole numbers and so is many times slower for rows that are nearly in order."""
    if (times[1:] > times[:-1]).all():
        return times
    ordered = np.sort(times, kind="stable")
    return np.asarray(ordered[np.append(True, ordered[1:] > ordered[:-1])])


def median_step(times: Ints) -> int:
    """The median spacing in seconds, rounded to whole minutes if it is near them."""
    seconds = float(np.median(np.diff(times), overwrite_input=True))
    rounded = round(seconds / MINUTE) * MINUTE
    return rounded if abs(seconds - rounded) <= JITTER_SHARE * seconds else max(round(seconds), 1)


def round_step(times: Ints) -> int:
    """A round step for uneven rows, near the spacing that they have for most of the time."""
    spacings = np.sort(np.diff(times))
    spacings = spacings[spacings <= HOUR * (1 + JITTER_SHARE)]
    if not spacings.size:
        return HOUR
    typical = spacings[np.cumsum(spacings).searchsorted(spacings.sum() / 2)]
    if typical % MINUTE == 0 and HOUR % typical == 0:
        return int(typical)
    return min(ROUND_STEPS, key=lambda step: abs(np.log(step / typical)))


def is_evenly_spaced(times: Ints, step: int) -> bool:
    """Whether rows come at regular times, even if some are missing or the step changes."""
    regular_count = 0
    for block in blocks(len(times) - 1):
        spacings = np.diff(times[block.start : block.stop + 1])
        is_like_previous = np.abs(spacings - np.roll(spacings, 1)) <= 2 * JITTER_SHARE * spacings
        is_multiple = (spacings % step == 0) & (step >= MINUTE // 6)
        regular_count += int((is_like_previous | is_multiple).sum())
    return regular_count >= 0.75 * (len(times) - 1)


def without_jitter(times: Ints, step: int) -> Ints:
    """Round times that are near a multiple of the step. A logger's 10:14:59 would put its row in the wrong slot."""
    rounded = times.copy()
    for block in blocks(len(times)):
        aligned = (times[block] + step // 2) // step * step
        is_near = np.abs(aligned - times[block]) <= min(JITTER_SHARE * step, MAX_JITTER_SECONDS)
        rounded[block][is_near] = aligned[is_near]
    return rounded


def row_lengths(start: Ints, step: int) -> Ints:
    """Each row's seconds: the median of the nine spacings before it, but never reaching into the next row.

    Looking only back keeps earlier rows the same whatever follows, and allows hourly years followed by minutes.
    """
    lengths = np.append(np.diff(start), HOUR)
    for block in blocks(len(start)):
        lead = min(block.start, RECENT_SPACINGS)
        from_previous = pd.Series(start[block.start - lead : block.stop]).diff().where(lambda seconds: seconds <= HOUR)
        recent = from_previous.rolling(RECENT_SPACINGS, min_periods=1).quantile(0.5, interpolation="lower").fillna(step)
        lengths[block] = np.minimum(recent.to_numpy(dtype=np.int64)[lead:], lengths[block])
    return lengths


def starts_from_ends(ends: Ints, step: int) -> Ints:
    return np.asarray(ends - row_lengths(-ends[::-1], step)[::-1])


def forward_fill(times: Ints, values: Floats, step: int, logs_changes: bool) -> IntervalValues:
    """Let each uneven sample last until the next, except across a gap. A log of changes is silent at 0 all night."""
    to_next = np.append(np.diff(times), min(step, times[-1] - times[-2]))
    max_seconds = np.where(values == 0, DAY, MAX_SILENCE) if logs_changes else min(4 * step, HOUR)
    return IntervalValues(times, times + np.where(to_next <= max_seconds, to_next, step), values)
