"""Walking through a history as the agent would have lived it."""

from collections.abc import Iterator

import numpy as np

from sunahead.arrays import Floats, Ints, ratio
from sunahead.features.climate import day_start
from sunahead.readings.series import Series
from sunahead.site import Site
from sunahead.times import DAY, HOUR


def issue_days(site: Site, first: int, last: int, step_seconds: int) -> Iterator[Ints]:
    """Every slot boundary from `first` to `last`, a solar day at a time."""
    for midnight in range(day_start(site, first), last + 1, DAY):
        issued = np.arange(midnight, midnight + DAY, step_seconds, dtype=np.int64)
        if len(issued := issued[(issued >= first) & (issued <= last)]):
            yield issued


def power_seconds(history: Series) -> int:
    """How often power is measured. That is longer than a row if the logger speaks less often than rows are made."""
    spacings = np.diff(history.start[history["power_w"] > 0])
    spacings = spacings[spacings <= HOUR]
    return int(np.median(spacings if len(spacings) else history.end - history.start))


def power_share(history: Series) -> float:
    """The share of the time that has a power value while all is well."""
    return min(1.0, float(np.median(history.end - history.start)) / power_seconds(history))


class Outcomes:
    """What was really measured in any slot; missing if there is less than half of the usual amount of readings.

    Unlike a forecast's inputs, an outcome may use a row that straddles the slot's end, for the part that overlaps.
    """

    def __init__(self, history: Series, values: Floats) -> None:
        seconds = np.where(np.isnan(values), 0, history.end - history.start)
        self._edges = np.column_stack([history.start, history.end]).ravel().astype(np.float64)
        self._seconds, self._total = (
            np.append(0.0, np.repeat(np.cumsum(amounts), 2)[:-1])
            for amounts in (seconds, np.nan_to_num(np.maximum(values, 0)) * seconds)
        )
        self._fewest = power_share(history) / 2

    def __call__(self, start: Ints, end: Ints) -> Floats:
        seconds, total = (
            np.interp(end, self._edges, running) - np.interp(start, self._edges, running)
            for running in (self._seconds, self._total)
        )
        return np.where(seconds >= self._fewest * (end - start) - 1e-6, ratio(total, seconds), np.nan)
