"""Move the stored rows that an unsynced clock dated, once it has stepped or been synchronized."""

from sunahead.base.clock import ClockState
from sunahead.base.site import Site
from sunahead.storage.database import Database
from sunahead.storage.parts import completed
from sunahead.storage.stored_reading import StoredReading

BATCH_ROWS = 500
_ABOVE_EVERY_ID = 2**62


class Redating:
    """Re-dates a batch of rows at a time, newest first. What is left at a power cut is done after it."""

    def __init__(self, site: Site, clock_state: ClockState) -> None:
        self._site = site
        self.follow(clock_state)

    def follow(self, clock_state: ClockState) -> None:
        self._unnoted: ClockState | None = clock_state
        self._before_row_id = _ABOVE_EVERY_ID
        self._boot = clock_state.boot
        self.is_pending = True

    def step(self, database: Database) -> None:
        """A step that raises StoreError can be tried again."""
        if self._unnoted:
            database.note_clock(self._unnoted)
            self._unnoted = None
        if clock_state := database.noted_clock():
            if clock_state.boot != self._boot:
                self._boot = clock_state.boot
                self._before_row_id = _ABOVE_EVERY_ID
            self._redate_batch(database, clock_state)
        self.is_pending = database.noted_clock() is not None

    def _redate_batch(self, database: Database, clock_state: ClockState) -> None:
        entries = database.unsynced(clock_state.boot, self._before_row_id, BATCH_ROWS)
        with database.transaction():
            for entry in entries:
                clock_before = entry.unsynced_clock
                entry.redate(self._site, clock_state)
                if entry.unsynced_clock != clock_before:
                    database.rewrite(entry)
                if entry.unsynced_clock is None and entry.reading.missed_seconds:
                    _join_earlier_part(database, entry)
            if len(entries) < BATCH_ROWS:
                database.forget_clock(clock_state.boot)
        self._before_row_id = min((entry.row_id or 0 for entry in entries), default=0)


def _join_earlier_part(database: Database, entry: StoredReading) -> None:
    """Only now is it known to share its interval with what was measured before the reboot."""
    reading = entry.reading
    nearby = database.latest_entries(reading.end - 1, reading.end)
    whole = completed(entry, [other for other in nearby if (other.row_id or 0) < (entry.row_id or 0)])
    if whole != reading:
        database.add([StoredReading(whole)])
