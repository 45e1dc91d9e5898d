"""Readings, which are means over intervals: singly, as a series of columns, and averaged over longer windows."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sunahead.base.numeric import Floats, Ints, ratio
from sunahead.base.quantities import COLUMNS


@dataclass(frozen=True)
class Reading:
    """The mean of each quantity from `start` to `end`. A quantity that was not measured is absent.

    `night_zero` means that the power is 0 W because the clock said that the sun was down, not because it was measured.
    `missed_seconds` is how much of the interval the agent was not running for.
    """

    start: int
    end: int
    values: Mapping[str, float]
    night_zero: bool = False
    missed_seconds: int = 0

    def row(self) -> tuple[float | None, ...]:
        """The reading as (start, end, *COLUMNS), with None for a missing value."""
        return (self.start, self.end, *(self.values.get(name) for name in COLUMNS))


@dataclass(frozen=True)
class Series:
    """Readings as columns, in order of time. Intervals may differ in length and leave gaps. NaN is missing."""

    start: Ints
    end: Ints
    columns: Mapping[str, Floats]

    @classmethod
    def of_rows(cls, blocks: Sequence[Floats]) -> "Series":
        """Build from blocks of rows like `Reading.row`, in any order. Of rows that end together, the first counts."""
        table = np.empty((2 + len(COLUMNS), sum(map(len, blocks))))
        if blocks:
            np.concatenate([block.T for block in blocks], axis=1, out=table)
        ends = table[1]
        if (np.diff(ends) <= 0).any():
            _, first_rows = np.unique(ends, return_index=True)
            table = table.take(first_rows, axis=1)
        start, end, *columns = table
        return cls(*_apart(start.astype(np.int64), end.astype(np.int64)), dict(zip(COLUMNS, columns, strict=True)))

    def joined(self, readings: Sequence[Reading]) -> "Series":
        """This series with more readings, except those that end when one of its own does."""
        if not readings:
            return self
        added = Series.of_rows([np.array([reading.row() for reading in readings], dtype=np.float64)])
        start = np.append(self.start, added.start)
        end = np.append(self.end, added.end)
        order = np.argsort(end, kind="stable")
        rows = order[np.append(True, np.diff(end[order]) > 0)]
        # A column at a time, since a copy of the whole table would raise the agent's peak memory.
        columns = {name: np.append(self[name], added[name])[rows] for name in COLUMNS}
        return Series(*_apart(start[rows], end[rows]), columns)

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, quantity: str) -> Floats:
        return self.columns[quantity] if quantity in self.columns else np.full(len(self), np.nan)

    def __iter__(self) -> Iterator[Reading]:
        for row, (start, end) in enumerate(zip(self.start.tolist(), self.end.tolist(), strict=True)):
            values = {name: float(column[row]) for name, column in self.columns.items()}
            yield Reading(start, end, {name: value for name, value in values.items() if not math.isnan(value)})

    def measured_columns(self) -> list[str]:
        return [name for name, column in self.columns.items() if not np.isnan(column).all()]

    def between(self, after: int, until: int) -> "Series":
        """The readings with after < end <= until, as a view."""
        rows = slice(*np.searchsorted(self.end, [after, until], side="right"))
        return Series(self.start[rows], self.end[rows], {name: values[rows] for name, values in self.columns.items()})


def _apart(start: Ints, end: Ints) -> tuple[Ints, Ints]:
    """The intervals, each cut to begin no sooner than the last one ends. They overlap where their length changed."""
    return np.maximum(start, np.append(start[:1], end[:-1])), end


class SeriesReader(Protocol):
    """Anything that gives readings by time: the store on site, or a whole history in the trainer."""

    def between(self, after: int, until: int) -> Series: ...


class WindowMeans:
    """Means of one column over many time windows (after, until] at once, weighted by the readings' lengths.

    A reading belongs to the window in which it ends, so no window uses anything from after its own end.
    """

    def __init__(self, series: Series, values: Floats) -> None:
        known = ~np.isnan(values)
        self._end = series.end[known]
        seconds = self._end - series.start[known]
        self._seconds = np.concatenate([[0], seconds.cumsum()])
        self._total = np.concatenate([[0.0], (values[known] * seconds).cumsum()])

    def total(self, after: Ints, until: Ints) -> Floats:
        """The sum of value x seconds in each window."""
        return np.asarray(self._total[self._count_by(until)] - self._total[self._count_by(after)])

    def seconds(self, after: Ints, until: Ints) -> Ints:
        """The seconds with a value in each window."""
        return np.asarray(self._seconds[self._count_by(until)] - self._seconds[self._count_by(after)])

    def mean(self, after: Ints, until: Ints) -> Floats:
        first, last = self._count_by(after), self._count_by(until)
        return ratio(self._total[last] - self._total[first], self._seconds[last] - self._seconds[first])

    def _count_by(self, time: Ints) -> Ints:
        """How many readings have ended by each time."""
        return self._end.searchsorted(time, side="right")


class OverlapMeans:
    """Means of one column over time windows, in which a reading counts by the seconds that it overlaps each.

    A reading can reach past a window's end, so this is for energy, targets and weather, never for measured inputs.
    A window's mean is NaN unless at least `min_coverage` of it has values.
    """

    def __init__(self, series: Series, values: Floats, min_coverage: float = 0.5) -> None:
        seconds = np.where(np.isnan(values), 0, series.end - series.start)
        self._edges = np.append(0.0, np.column_stack([series.start, series.end]))  # 0, start, end, start, end, ...
        self._seconds = self._running_sum(seconds)
        self._total = self._running_sum(np.nan_to_num(values) * seconds)
        self._min_coverage = min_coverage

    def __call__(self, start: Ints, end: Ints) -> Floats:
        seconds = self._increase(self._seconds, start, end)
        total = self._increase(self._total, start, end)
        is_covered = seconds >= self._min_coverage * (end - start) - 1e-6  # allowing for rounding
        return np.where(is_covered, ratio(total, seconds), np.nan)

    @staticmethod
    def _running_sum(amounts: Floats) -> Floats:
        """The sum so far at each edge. It rises during a reading, and is level between readings."""
        return np.repeat(np.append(0.0, np.cumsum(amounts)), 2)[:-1]

    def _increase(self, running_sum: Floats, start: Ints, end: Ints) -> Floats:
        return np.interp(end, self._edges, running_sum) - np.interp(start, self._edges, running_sum)
