"""The recent readings in memory, so that a forecast does not touch the disk."""

import math
from collections.abc import Sequence

from sunahead.base.series import Reading, Series
from sunahead.base.times import DAY
from sunahead.storage.database import Database
from sunahead.storage.stored_reading import StoredReading

# After the clock has stepped back, rows lie in the future. The cache holds those up to this far ahead.
AHEAD_SECONDS = DAY
# Merging copies the whole cache, so new readings wait for a query or until there are this many.
MAX_UNMERGED = 1000


class RecentCache:
    """A copy of the readings in a sliding window: those with now - seconds < end <= now."""

    def __init__(self, seconds: int) -> None:
        self._seconds = seconds
        self._now: int | None = None
        self._series: Series | None = None
        self._unmerged: list[Reading] = []
        self._after = 0  # the copy is complete for `_after` < end <= `_until`
        self._until = math.inf
        self._is_contested = False

    def move_to(self, now: int) -> None:
        self._now = now
        if now - self._seconds < self._after or now > self._until:
            self.clear()

    def clear(self) -> None:
        self._series = None
        self._unmerged.clear()
        self._is_contested = False

    def add(self, reading: Reading) -> None:
        if self._series is None or self._now is None or reading.end > self._now + AHEAD_SECONDS:
            self.clear()
            return
        self._is_contested |= self.overlaps(reading)
        self._unmerged.append(reading)
        if len(self._unmerged) >= MAX_UNMERGED:
            self._merged(self._series, self._now)

    def overlaps(self, reading: Reading) -> bool:
        """Whether it has another reading for any of that one's time."""
        series = self._series
        if series is not None and ((series.start < reading.end) & (series.end > reading.start)).any():
            return True
        return any(other.start < reading.end and other.end > reading.start for other in self._unmerged)

    def on_commit(self) -> None:
        """Clear the cache if two readings may have overlapped. The database knows which of them counts."""
        if self._is_contested:
            self.clear()

    def between(
        self, after: int, until: int, database: Database | None, waiting: Sequence[StoredReading]
    ) -> Series | None:
        """The readings with after < end <= until, or None if the cache cannot give them.

        An empty cache first fills itself from the database and the entries that wait for it, and may raise StoreError.
        """
        if self._now is None or after < self._now - self._seconds or until > self._now:
            return None
        if self._series is None and database:
            self._load(database, waiting, self._now)
        if self._series is None:
            return None
        return self._merged(self._series, self._now).between(after, until)

    def _load(self, database: Database, waiting: Sequence[StoredReading], now: int) -> None:
        self._after = now - self._seconds
        until = now + AHEAD_SECONDS
        latest_end = max([database.latest_end(), *(entry.reading.end for entry in waiting)])
        self._until = until if latest_end > until else math.inf
        self._series = database.between(self._after, until)
        self._unmerged = [entry.reading for entry in waiting if self._after < entry.reading.end <= until]
        self._is_contested = bool(self._unmerged)

    def _merged(self, series: Series, now: int) -> Series:
        """Take in the new readings, and forget those that have left the window."""
        if self._unmerged:
            self._after = now - self._seconds
            latest_end = int(series.end.max(initial=0))
            added = [reading for reading in self._unmerged if reading.end > self._after]
            self._series = series = series.between(self._after, latest_end).joined(added)
            self._unmerged.clear()
        return series
