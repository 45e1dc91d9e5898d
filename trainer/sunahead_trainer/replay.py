"""Walking through a history as the agent would have lived it."""

from collections.abc import Iterator

import numpy as np

from sunahead.arrays import Floats, Ints
from sunahead.features.climate import day_start
from sunahead.readings.series import Series, Windows
from sunahead.site import Site
from sunahead.times import DAY


def issue_days(site: Site, first: int, last: int, step_seconds: int) -> Iterator[Ints]:
    """Every slot boundary from `first` to `last`, a solar day at a time."""
    for midnight in range(day_start(site, first), last + 1, DAY):
        issued = np.arange(midnight, midnight + DAY, step_seconds, dtype=np.int64)
        if len(issued := issued[(issued >= first) & (issued <= last)]):
            yield issued


class Outcomes:
    """What the array really gave in any slot. A slot that was measured for less than half its length is missing."""

    def __init__(self, history: Series, power_w: Floats) -> None:
        self._power = Windows(history, np.maximum(power_w, 0))

    def __call__(self, start: Ints, end: Ints) -> Floats:
        return np.where(2 * self._power.seconds(start, end) >= end - start, self._power.mean(start, end), np.nan)
