"""Runs of readings that look alike, and the evidence that each run is a fault."""

from dataclasses import dataclass

import numpy as np

from sunahead.base.numeric import Floats, Ints, Mask
from sunahead.base.series import Series
from sunahead.base.times import HOUR

# The level of a reading that shows no fault, and so ends any run.
SOUND = np.inf
# Evidence is enough when it adds up to 1, allowing for rounding.
ENOUGH = 1 - 1e-6
# A longer time between two readings is a gap, not the logger's pace.
MAX_PACE_SECONDS = HOUR


@dataclass(frozen=True)
class LastRun:
    """The run at the end of some readings. `is_open` means that it may have begun before them."""

    level: float
    start: int
    end: int
    proof: float
    is_open: bool

    @property
    def is_proven(self) -> bool:
        return self.proof >= ENOUGH

    def after(self, earlier: "LastRun") -> "LastRun":
        """This open run, joined to the last run of the readings before if that is at the same level."""
        if earlier.level != self.level:
            return LastRun(self.level, self.start, self.end, self.proof, is_open=False)
        return LastRun(self.level, earlier.start, self.end, earlier.proof + self.proof, earlier.is_open)


@dataclass(frozen=True)
class Runs:
    """One kind of fault in one sensor. Successive rows at the same `level` are a run.

    A row whose level is NaN says nothing, so a run goes on through it. Each row adds evidence to its run: enough
    `doubt` leaves the run's readings out, and enough `proof`, which takes longer, raises an alert.
    """

    series: Series
    level: Floats
    doubt: Floats
    proof: Floats

    def is_faulty(self) -> Mask:
        """Return the rows of each doubted run, from its first. This looks ahead, so it is not for model inputs."""
        if not self.doubt.any():
            return np.zeros(len(self.series), dtype=bool)
        rows, run = self._numbered()
        run_doubt = np.bincount(run, self.doubt[rows])
        return self._mask(rows[run_doubt[run] >= ENOUGH])

    def is_known_faulty(self) -> Mask:
        """Return the rows whose run is doubted on the readings up to them."""
        if not self.doubt.any():
            return np.zeros(len(self.series), dtype=bool)
        rows, run = self._numbered()
        total = np.cumsum(self.doubt[rows])
        before_run = np.append(0, total)[run.searchsorted(run)]
        return self._mask(rows[total - before_run >= ENOUGH])

    def last(self) -> LastRun | None:
        """Return the last run, or None if no row says anything."""
        rows, run = self._numbered()
        if not len(rows):
            return None
        rows = rows[run == run[-1]]
        level = float(self.level[rows[0]])
        start = int(self.series.start[rows[0]])
        end = int(self.series.end[rows[-1]])
        if level == SOUND:
            return LastRun(level, end, end, proof=0, is_open=False)
        return LastRun(level, start, end, float(self.proof[rows].sum()), is_open=bool(run[-1] == 0))

    def _numbered(self) -> tuple[Ints, Ints]:
        """Return the rows that have a level, and the number of the run that each is in."""
        rows = np.flatnonzero(~np.isnan(self.level))
        level = self.level[rows]
        run = np.zeros(len(rows), dtype=np.intp)  # 32-bit numpy will not count int64 in `bincount`
        run[1:] = np.cumsum(level[1:] != level[:-1])
        return rows, run

    def _mask(self, rows: Ints) -> Mask:
        mask = np.zeros(len(self.series), dtype=bool)
        mask[rows] = True
        return np.asarray(mask & (self.level != SOUND))


def spanned_seconds(series: Series, quantity: str) -> Floats:
    """Return the time that each reading stands for: since the one before, or after a gap its own length."""
    rows = np.flatnonzero(~np.isnan(series[quantity]))
    end = series.end[rows]
    since_previous = end - np.concatenate([[-np.inf], end[:-1]])
    seconds = np.zeros(len(series))
    seconds[rows] = np.where(since_previous <= MAX_PACE_SECONDS, since_previous, end - series.start[rows])
    return seconds


def held(series: Series, values: Floats) -> Floats:
    """Return the values, each held until the next or a gap. Two devices need not speak in the same row."""
    rows = np.arange(len(series))
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, rows))
    age_seconds = series.end - series.end[latest]
    return np.where(age_seconds < MAX_PACE_SECONDS, values[latest], np.nan)


def is_repeat(values: Floats) -> Mask:
    """Return where a reading equals the one before it."""
    rows = np.flatnonzero(~np.isnan(values))
    repeats = np.zeros(len(values), dtype=bool)
    repeats[rows[1:]] = values[rows[1:]] == values[rows[:-1]]
    return repeats
