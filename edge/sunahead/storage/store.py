"""The agent's store of readings: a database, a write buffer in front of it, and a cache of the recent ones.

New readings wait in memory and are committed every few minutes. If that fails, they wait longer. If the database is
damaged, it is set aside, and its rows are salvaged into a new one.
"""

import logging
import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import TypeVar

from sunahead.base.clock import ClockState
from sunahead.base.fault_log import FaultLog
from sunahead.base.series import Reading, Series
from sunahead.base.site import Site
from sunahead.base.times import DAY, HOUR, MINUTE
from sunahead.storage.database import Database
from sunahead.storage.errors import DamagedDatabaseError, LockedDatabaseError, QueryError, StoreError
from sunahead.storage.parts import completed
from sunahead.storage.recent_cache import RecentCache
from sunahead.storage.salvage import SalvageStatus
from sunahead.storage.set_aside import set_aside_database, set_aside_folders
from sunahead.storage.stored_reading import StoredReading
from sunahead.storage.upkeep import Upkeep

log = logging.getLogger(__name__)
T = TypeVar("T")

# The most that a power cut may lose, with the interval that is still open: less than five minutes, or ten readings.
MAX_LOSS_SECONDS = 270
MAX_COMMIT_DELAY_INTERVALS = 9.5
RETRY_SECONDS = MINUTE
PRUNE_EVERY_SECONDS = 6 * HOUR
MAX_WAITING = 10_080
# After a longer gap in the rows, none is pruned for its age until the clock has kept to the new date for a day of rows.
MAX_LEAP_SECONDS = 90 * DAY


@dataclass(frozen=True)
class StorageSettings:
    """The config's [storage] section."""

    directory: Path
    keep_days: int


@dataclass(frozen=True)
class StoreStatus:
    """The store's part of the `status` payload. `set_aside` names the folders that hold damaged databases."""

    state: str = "ok"
    problem: str | None = None
    set_aside: tuple[str, ...] = ()
    salvage: tuple[SalvageStatus, ...] = ()


class Store:
    """Keeps the readings, and tracks which of them have been sent. It is for one thread.

    A failure is not raised, but logged and kept in `problem` until a commit succeeds. There are two exceptions:
    `rows_after` and `contests` raise StoreError, and opening a database from a newer release raises InputError.

    `unsent` counts the readings that the broker has yet to get, and `dropped` those that it never will. `generation`
    goes up whenever row ids may have changed their meaning, and `revision` whenever a time of rewriting has ended.
    """

    def __init__(
        self, site: Site, settings: StorageSettings, average_seconds: int, recent_seconds: int, clock_state: ClockState
    ) -> None:
        self._site = site
        self._settings = settings
        self._clock_state = clock_state
        self._upkeep = Upkeep(site, settings.directory, clock_state)
        self._is_revised = False
        self._database: Database | None = None
        self._writable = False
        self._recent = RecentCache(recent_seconds)
        self._waiting: deque[StoredReading] = deque()
        self._sent_through = 0  # the id of the last row that has been sent, until a commit marks it on disk
        delay_seconds = max(MAX_LOSS_SECONDS - average_seconds, 0)
        self._commit_delay_seconds = min(delay_seconds, MAX_COMMIT_DELAY_INTERVALS * average_seconds)
        self._commit_at: float | None = None  # on the monotonic clock, like `_prune_at`
        self._prune_at = -math.inf
        self._is_pruning = False
        self._rows_a_day = DAY // average_seconds
        self._faults = FaultLog(log)
        self.problem: str | None = None
        self.unsent = 0
        self.dropped = 0
        self.generation = 0
        self.revision = 0
        self.commit()

    @property
    def is_rewriting(self) -> bool:
        """Whether earlier rows are being re-dated or salvaged. What would read them only once should wait."""
        return self._upkeep.is_rewriting and not self.problem

    def add(self, reading: Reading, monotonic: float) -> None:
        """Put a reading in the write buffer. A full buffer loses its oldest."""
        unsynced_clock = None if self._clock_state.trusted else self._clock_state
        if reading.missed_seconds:
            earlier = [*self._latest_entries(reading.start, reading.end), *self._waiting]
            reading = completed(StoredReading(reading, unsynced_clock), earlier)
        if self._recent.overlaps(reading) and not unsynced_clock and not self.problem:
            self._commit_at = monotonic  # until then, the other reading hides this one
        self._waiting.append(StoredReading(reading, unsynced_clock))
        self._recent.add(reading)
        self.unsent += 1
        if len(self._waiting) > MAX_WAITING:
            oldest = self._waiting.popleft()
            if not oldest.sent:
                self._count_dropped(1)
        if self._commit_at is None:
            self._commit_at = monotonic + self._commit_delay_seconds

    def redate_unsynced(self, clock_state: ClockState) -> None:
        """Re-date the unsynced readings, after the clock has stepped or has gained or lost trust."""
        self.commit_waiting()  # on disk, a re-dated part of an interval is joined with the part before it
        self._clock_state = clock_state
        self._upkeep.follow(clock_state)
        for entry in self._waiting:
            entry.redate(self._site, clock_state)
        self._recent.clear()
        self.commit()

    def update(self, now: float, monotonic: float) -> None:
        """Move the cache's window, commit if that is due, and do a batch of upkeep. Call it in every iteration."""
        self._recent.move_to(int(now))
        if self._commit_at is None and (self.problem or self._sent_through):
            self._commit_at = monotonic + (RETRY_SECONDS if self.problem else self._commit_delay_seconds)
        if self._commit_at is not None and monotonic >= self._commit_at:
            if not self.commit():
                self._commit_at = monotonic + RETRY_SECONDS
            elif not self._sent_through:  # or else more rows are to be marked at the next update
                self._commit_at = None
            if not self.problem and monotonic >= self._prune_at:
                self._prune_at = monotonic + PRUNE_EVERY_SECONDS
                self._is_pruning = True
        if self.problem:
            return
        if self._is_pruning and not self.is_rewriting:  # or a row that is about to be re-dated could look old
            self._prune_one_batch(int(now))
        else:
            self._keep_up(monotonic)

    def commit(self) -> bool:
        """Write the waiting readings to disk, and return whether that worked."""
        for _ in range(2):  # the second time is for a database that has just replaced a damaged one
            if not self._writable:
                self._open()
            if self._writable and self._attempt(self._write, fallback=False):
                if self.problem:
                    self._faults.record("recovered", "readings are being stored again", logging.INFO)
                self.problem = None
                return True
            if self._database:
                break
        return False

    def commit_waiting(self) -> None:
        """Commit ahead of time, unless nothing waits or the store is failing."""
        if self._waiting and not self.problem:
            self.commit()

    def close(self) -> None:
        while self.commit() and self._sent_through:
            pass
        self._let_go()

    def between(self, after: int, until: int) -> Series:
        """The readings with after < end <= until, committed or not.

        They come from memory if that span lies in the `recent_seconds` before the last `update`, and else from disk.
        """
        try:
            recent = self._recent.between(after, until, self._database, self._waiting)
            if recent is not None:
                return recent
            stored = self._database.between(after, until) if self._database else Series.of_rows([])
        except StoreError as error:
            self._handle_failure(error)
            stored = Series.of_rows([])
        return stored.joined([entry.reading for entry in self._waiting if after < entry.reading.end <= until])

    def identity(self) -> int:
        """As `Database.identity`, or 0 if there is no database."""
        return self._attempt(Database.identity, fallback=0)

    def rows_after(self, row_id: int, limit: int) -> list[tuple[StoredReading, bool]]:
        """The next rows by id, and then the waiting readings with the ids that they would get.

        Each comes with whether it is final: on disk, and beyond the reach of a step of the clock.
        """
        stored: list[StoredReading] = self._read(lambda database: database.entries_after(row_id, limit), fallback=[])
        newest = self._read(Database.newest_row_id, fallback=0)
        boot = self._clock_state.boot
        rows = [(entry, not entry.unsynced_clock or entry.unsynced_clock.boot != boot) for entry in stored]
        numbered = enumerate(self._waiting, start=newest + 1)
        later = (replace(entry, row_id=future_id) for future_id, entry in numbered if future_id > row_id)
        return rows + [(entry, False) for entry in islice(later, limit - len(rows))]

    def contests(self, after: int, through: int) -> list[list[StoredReading]]:
        """As `Database.contests`."""
        return self._read(lambda database: database.contests(after, through), fallback=[])

    def next_unsent(self, limit: int) -> list[StoredReading]:
        """The oldest entries that have not been sent, in the order in which they were made."""
        if self.is_rewriting:
            return []
        try:
            entries = self._database.unsent(self._sent_through, limit) if self._database else []
        except StoreError as error:
            self._handle_failure(error)
            if isinstance(error, QueryError | LockedDatabaseError):
                return []  # sending a later entry first would mark the earlier rows as sent
            entries = []
        entries += [entry for entry in self._waiting if not entry.sent]
        if not entries:
            self.unsent = 0
        return entries[:limit]

    def mark_sent(self, entry: StoredReading, generation: int) -> None:
        """Record that the broker has an entry from `next_unsent`.

        `generation` is the store's at that call, because a row id means nothing in another database.
        """
        entry.sent = True
        if entry.row_id is None or (generation == self.generation and self._database):
            self._sent_through = entry.row_id or self._sent_through
            self.unsent = max(self.unsent - 1, 0)

    def status(self) -> StoreStatus:
        salvages = self._upkeep.status(can_write=not self.problem)
        folders = tuple(salvage.folder for salvage in salvages)
        return StoreStatus("failing" if self.problem else "ok", self.problem, folders, salvages)

    def _write(self, database: Database) -> bool:
        if self._upkeep.redating.is_pending:
            self._upkeep.redating.step(database)  # the newest rows, which the next forecast needs
            self._recent.clear()
            self._is_revised |= self._upkeep.is_rewriting
            self._count_unsent(database)
        with database.transaction():
            is_all_marked = database.mark_sent(self._sent_through)
            row_ids = database.add(self._waiting)
        for entry, row_id in zip(self._waiting, row_ids, strict=True):
            entry.row_id = row_id
        self._recent.on_commit()
        self._waiting.clear()
        if is_all_marked:
            self._sent_through = 0
        return True

    def _keep_up(self, monotonic: float) -> None:
        if self._upkeep.is_salvage_due(monotonic):
            # Salvaged rows get low ids, which a receipt for a later row must not mark as sent.
            self.generation += 1
            if self._sent_through:
                self.commit()
                return
        if self._attempt(lambda database: self._upkeep.step(database, monotonic), fallback=False):
            self._recent.clear()
            self._is_revised = True
        if self._is_revised and not self._upkeep.is_rewriting:
            self._is_revised = False
            self.revision += 1
            self._attempt(self._count_unsent, fallback=None)

    def _latest_entries(self, after: int, until: int) -> list[StoredReading]:
        return self._attempt(lambda database: database.latest_entries(after, until), fallback=[])

    def _count_unsent(self, database: Database) -> None:
        unsent_in_memory = sum(not entry.sent for entry in self._waiting)
        self.unsent = database.count_unsent(self._sent_through) + unsent_in_memory

    def _prune_one_batch(self, now: int) -> None:
        # A clock that is wrong must not be able to make everything look old. Even a time server can be wrong.
        a_day_ago = self._attempt(lambda database: database.end_before_newest(self._rows_a_day), fallback=0)
        has_leapt = 0 < a_day_ago < now - MAX_LEAP_SECONDS
        before = now - self._settings.keep_days * DAY if self._clock_state.trusted and not has_leapt else 0
        dropped, self._is_pruning = self._attempt(
            lambda database: database.prune(before, self._sent_through), fallback=(0, False)
        )
        self._count_dropped(dropped)

    def _count_dropped(self, count: int) -> None:
        self.unsent -= count
        self.dropped += count

    def _read(self, action: Callable[[Database], T], fallback: T) -> T:
        """The result of an action on the database, or the fallback if there is no database. Raises StoreError."""
        try:
            return action(self._database) if self._database else fallback
        except StoreError as error:
            self._handle_failure(error)
            raise

    def _attempt(self, action: Callable[[Database], T], fallback: T) -> T:
        """As `_read`, but the fallback stands for a failure too."""
        with suppress(StoreError):
            return self._read(action, fallback)
        return fallback

    def _open(self) -> None:
        directory = self._settings.directory
        if self._database is None:
            self.generation += 1
        self._let_go()
        try:
            self._database = Database(directory, leaves_room=bool(set_aside_folders(directory)))
            self._upkeep.start(self._database)
            self._count_unsent(self._database)
            self._writable = True
        except StoreError as error:
            self._handle_failure(error)
            if not self._database and not isinstance(error, DamagedDatabaseError):
                with suppress(StoreError):  # forecasts can still use the rows that are there
                    self._database = Database(directory, read_only=True)
        self._upkeep.find_salvages()

    def _handle_failure(self, error: StoreError) -> None:
        self.problem = str(error)
        self._faults.record(self.problem, self.problem, logging.ERROR)
        if isinstance(error, DamagedDatabaseError):
            self._let_go()
            self._sent_through = 0
            self._upkeep.forget_unfinished()
            set_aside_database(self._settings.directory)
            self._commit_at = -math.inf  # which opens a new one
        elif isinstance(error, QueryError):
            self._writable = False  # so the next commit makes a new connection, and checks the schema

    def _let_go(self) -> None:
        """Close the database without committing."""
        self._upkeep.close()
        if self._database:
            with suppress(StoreError):  # a connection from another thread closes when it is dropped
                self._database.close()
        self._database = None
        self._writable = False
