"""Every query on the stored readings. The rows that have not been sent are the outbox."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby, islice
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from sunahead.base.clock import ClockState
from sunahead.base.quantities import COLUMNS, QUANTITIES
from sunahead.base.series import Reading, Series
from sunahead.base.times import DAY
from sunahead.storage import schema
from sunahead.storage.database_file import DatabaseFile
from sunahead.storage.errors import DamagedDatabaseError, as_store_errors
from sunahead.storage.schema import ROW_COLUMNS
from sunahead.storage.stored_reading import StoredReading

MAX_ROWS = 5_000_000
MAX_UNSENT_ROWS = 700_000
# A clock that starts from one date at every boot would otherwise heap up rows that every query has to step over.
MAX_ROWS_AN_INTERVAL = 16
# A new database that `leaves_room` keeps these ids free, for rows that are salvaged from a damaged one.
SALVAGE_IDS = 2**26
READ_BATCH_ROWS = 128
CHECK_BATCH_ROWS = 2000
MAX_CONTESTANTS = 4
WRITE_BATCH_ROWS = 20_000
# The `boot` of a row whose clock was trusted, but turned out to be far ahead.
DISPROVED_BOOT = -1

_READING_COLUMNS = ", ".join(("start_s", "end_s", *COLUMNS))
_ALL_COLUMNS = ", ".join(ROW_COLUMNS)
# A wrong clock or a restart can give two rows one interval. The first in this order counts, and hides the others.
_BY_TIME = f"ORDER BY end_s, coalesce({', '.join(QUANTITIES)}) IS NULL, boot IS NOT NULL, ifnull(missed_s, 0), seq"
_UNSENT = "INDEXED BY outbox WHERE NOT sent"


class Database(DatabaseFile):
    """The rows in the file.

    A row's id is its `seq` column, which counts up in the order of arrival. `boot` and `clock_offset` are NULL once
    its time is trusted. Only `verify`, `quantities`, `copy_to` and iterating take longer with a larger file.
    """

    def __init__(self, directory: Path, *, read_only: bool = False, leaves_room: bool = False) -> None:
        super().__init__(directory, read_only=read_only)
        self._free_ids = SALVAGE_IDS if leaves_room else 0

    def verify_after(self, row_id: int) -> int:
        """Check a batch of rows, and that each is in the index. Returns the last id, or 0 if there are no more."""
        is_indexed = "EXISTS (SELECT 1 FROM readings AS other WHERE end_s = readings.end_s AND seq + 0 = readings.seq)"
        query = f"SELECT {_ALL_COLUMNS}, {is_indexed} FROM {self._table} WHERE seq > ? ORDER BY seq LIMIT ?"
        last_row_id = 0
        with as_store_errors(self.path):
            for *row, is_found in self._connection.execute(query, (row_id, CHECK_BATCH_ROWS)):
                if not (is_found and schema.is_sound(row) and row[0] > max(row_id, last_row_id)):
                    raise DamagedDatabaseError(self.path, "holds a row that is not a reading, or is out of place")
                last_row_id = row[0]
        return last_row_id

    def add(self, entries: Iterable[StoredReading]) -> list[int]:
        """Commit new entries, and return their row ids."""
        with self.transaction():
            return [self._append(entry) for entry in entries]

    def add_salvaged(self, rows: Iterable[Sequence[Any]]) -> None:
        """Commit rows of `ROW_COLUMNS`, except those that are here already. A row without an id gets the next."""
        marks = {name: f"?{number}" for number, name in enumerate(ROW_COLUMNS, start=1)}
        same = " AND ".join(f"{name} IS {marks[name]}" for name in ("start_s", "end_s", "boot", *COLUMNS))
        query = f"""INSERT OR IGNORE INTO readings ({_ALL_COLUMNS}) SELECT {", ".join(marks.values())}
                    WHERE NOT EXISTS (SELECT 1 FROM readings INDEXED BY by_time WHERE {same})"""
        with self.transaction():
            self._connection.executemany(query, map(_bindable, rows))
            self._renew_identity()  # whoever has pulled past these ids must look again

    def mark_sent(self, through: int) -> bool:
        """Mark a batch of the rows up to an id as sent, and return whether that was the last."""
        batch = f"SELECT seq FROM readings {_UNSENT} AND seq <= ? ORDER BY seq LIMIT {WRITE_BATCH_ROWS}"
        return self._change(f"UPDATE readings SET sent = 1 WHERE seq IN ({batch})", through) < WRITE_BATCH_ROWS

    def note_clock(self, clock_state: ClockState) -> None:
        """Note that a boot's unsynced rows are to follow this state, if it has any. The note outlasts the boot."""
        query = "REPLACE INTO redating SELECT ?1, ?2, ?3 WHERE EXISTS (SELECT 1 FROM readings WHERE boot = ?1)"
        self._change(query, clock_state.boot, clock_state.offset, clock_state.trusted)

    def noted_clock(self) -> ClockState | None:
        """A clock state that some rows have yet to follow."""
        if not self._query("SELECT 1 FROM sqlite_master WHERE name = 'redating'"):  # read-only, and not yet migrated
            return None
        rows = self._query("SELECT boot, clock_offset, trusted FROM redating LIMIT 1")
        self._require_numbers(chain.from_iterable(rows))
        return next((ClockState(boot, offset, bool(trusted)) for boot, offset, trusted in rows), None)

    def forget_clock(self, boot: int) -> None:
        self._change("DELETE FROM redating WHERE boot = ?", boot)

    def unsynced(self, boot: int, before: int, limit: int) -> list[StoredReading]:
        """The newest of a boot's unsynced rows with an id below `before`, newest first."""
        return self._entries("WHERE boot = ? AND seq < ? ORDER BY seq DESC LIMIT ?", boot, before, limit)

    def rewrite(self, entry: StoredReading) -> None:
        """Commit a change to a row."""
        with self.transaction():
            self._write(entry, entry.row_id)

    def prune(self, before: int, sent_through: int) -> tuple[int, bool]:
        """Take one batch of rows out of an overlong outbox, and delete one of sent rows that are too old or too many.

        Rows are too old if they ended by `before`. Those up to the id `sent_through` are sent, though not yet marked.
        Returns how many rows will now never be sent, and whether there may be more to prune.
        """
        newest = self.newest_row_id()
        batch = f"LIMIT {WRITE_BATCH_ROWS}"
        overflow = f"SELECT seq FROM readings {_UNSENT} AND seq > ? AND seq <= ? ORDER BY seq {batch}"
        with self.transaction():
            drop = f"UPDATE readings SET sent = 1 WHERE seq IN ({overflow})"
            dropped = self._change(drop, sent_through, newest - MAX_UNSENT_ROWS)
            counts = [dropped]
            for column, bound in (("end_s", before), ("seq", newest - MAX_ROWS)):
                excess = f"SELECT seq FROM readings WHERE {column} <= ? ORDER BY {column} {batch}"
                # The newest row stays, or its id would be used again.
                deletion = f"DELETE FROM readings WHERE seq IN ({excess}) AND sent AND seq < ?"
                counts.append(self._change(deletion, bound, newest))
        return dropped, max(counts) > WRITE_BATCH_ROWS // 2

    def unsent(self, after: int, limit: int) -> list[StoredReading]:
        """The oldest unsent rows with an id above `after`."""
        return self._entries(f"{_UNSENT} AND seq > ? ORDER BY seq LIMIT ?", after, limit)

    def count_unsent(self, after: int = 0) -> int:
        return self._integer(f"SELECT count(*) FROM readings {_UNSENT} AND seq > ?", after)

    def between(self, after: int, until: int) -> Series:
        """The readings with after < end <= until."""
        span = f"{self._table} WHERE end_s > ? AND end_s <= ?"
        names = self._quantities(span, after, until)  # reading the empty columns would take as long as all the rest
        positions = [0, 1, *(2 + COLUMNS.index(name) for name in names)]
        query = f"SELECT {', '.join(('start_s', 'end_s', *names))} FROM {span} {_BY_TIME}"
        blocks = []
        with as_store_errors(self.path):
            by_end = groupby(self._connection.execute(query, (after, until)), key=itemgetter(1))
            counting_rows = (next(rows) for _, rows in by_end)
            while rows := list(islice(counting_rows, READ_BATCH_ROWS)):
                block = np.full((len(rows), 2 + len(COLUMNS)), np.nan)
                try:
                    block[:, positions] = np.array(rows, dtype=np.float64)
                except ValueError:
                    self._require_numbers(chain.from_iterable(rows))
                    raise
                blocks.append(block)
        return Series.of_rows(blocks)

    def latest_entries(self, after: int, until: int) -> list[StoredReading]:
        """The last few rows with after < end <= until, hidden or not."""
        clause = "WHERE end_s > ? AND end_s <= ? ORDER BY end_s DESC, seq DESC LIMIT ?"
        return self._entries(clause, after, until, 2 * MAX_ROWS_AN_INTERVAL)

    def contests(self, after: int, through: int) -> list[list[StoredReading]]:
        """For each row with an id in that span that shares its interval, the first few that have it, in order."""
        rival = "SELECT 1 FROM readings WHERE end_s = own.end_s AND start_s = own.start_s AND seq != own.seq"
        query = f"SELECT DISTINCT start_s, end_s FROM readings AS own WHERE seq > ? AND seq <= ? AND EXISTS ({rival})"
        in_order = f"WHERE start_s = ? AND end_s = ? {_BY_TIME} LIMIT {MAX_CONTESTANTS}"
        return [self._entries(in_order, start, end) for start, end in self._query(query, after, through)]

    def latest_end(self) -> int:
        """The latest time at which a row ends, or 0."""
        return self._integer("SELECT max(end_s) FROM readings")

    def end_before_newest(self, rows: int) -> int:
        """The end of the row that was stored that many before the newest, or 0."""
        earlier = "SELECT end_s FROM readings WHERE seq <= ? ORDER BY seq DESC LIMIT 1"
        return self._integer(f"SELECT ({earlier})", self.newest_row_id() - rows)

    def oldest_row_id(self) -> int:
        """The lowest id, or else the one that the first row will get."""
        return self._integer("SELECT min(seq) FROM readings") or self._free_ids + 1

    def newest_row_id(self) -> int:
        """The id before the one that the next row will get."""
        return self._integer("SELECT max(seq) FROM readings") or self._free_ids

    def entries_after(self, row_id: int, limit: int) -> list[StoredReading]:
        return self._entries("WHERE seq > ? ORDER BY seq LIMIT ?", row_id, limit)

    def quantities(self) -> list[str]:
        """The columns that have a value in any row."""
        return self._quantities(self._table)

    def __iter__(self) -> Iterator[Reading]:
        """Yield the readings in order of time, one for each interval."""
        with as_store_errors(self.path):
            rows = self._connection.execute(f"SELECT {_ALL_COLUMNS} FROM {self._table} {_BY_TIME}")
            for _, ending_together in groupby((self._to_entry(row).reading for row in rows), lambda each: each.end):
                by_start: dict[int, Reading] = {}
                for reading in ending_together:
                    by_start.setdefault(reading.start, reading)
                yield from (reading for _, reading in sorted(by_start.items()) if reading.values)

    def _quantities(self, rows: str, *parameters: object) -> list[str]:
        counters = ", ".join(f"count({name})" for name in COLUMNS)
        (counts,) = self._query(f"SELECT {counters} FROM {rows}", *parameters)
        return [name for name, count in zip(COLUMNS, counts, strict=True) if count]

    def _entries(self, clause: str, *parameters: object) -> list[StoredReading]:
        rows = self._query(f"SELECT {_ALL_COLUMNS} FROM {self._table} {clause}", *parameters)
        return [self._to_entry(row) for row in rows]

    def _to_entry(self, row: Sequence[Any]) -> StoredReading:
        if not schema.is_sound(row):
            raise DamagedDatabaseError(self.path, "holds a row that is not a reading")
        row_id, sent, boot, offset, night_zero, start, end = row[:7]
        cells = dict(zip(ROW_COLUMNS, row, strict=True))
        values = {name: float(cells[name]) for name in COLUMNS if cells[name] is not None}
        reading = Reading(start, end, values, bool(night_zero), int(cells["missed_s"] or 0))
        unsynced_clock = None if boot is None else ClockState(boot, offset, trusted=False)
        return StoredReading(reading, unsynced_clock, bool(sent), row_id)

    def _append(self, entry: StoredReading) -> int:
        newest = self.newest_row_id()
        end = int(entry.reading.end)
        if entry.unsynced_clock:
            surplus = f"SELECT seq FROM readings WHERE end_s = ? {_BY_TIME} LIMIT 100 OFFSET {MAX_ROWS_AN_INTERVAL - 1}"
            deletion = f"DELETE FROM readings WHERE seq IN ({surplus}) AND sent AND boot != ?"
            self._change(deletion, end, entry.unsynced_clock.boot)
        else:
            self._distrust_rows_ahead(end, newest)
            self._shorten_unfinished(newest, int(entry.reading.start), end)
        self._write(entry, newest + 1)
        return newest + 1

    def _distrust_rows_ahead(self, now: int, newest: int) -> None:
        """If the newest rows lie over a day ahead, and those before them in the past, the clock was wrong for them."""
        query = "SELECT seq, end_s FROM readings NOT INDEXED WHERE seq > ? AND end_s <= ? ORDER BY seq DESC LIMIT 1"
        for row_id, end in self._query(query, newest - WRITE_BATCH_ROWS, now + DAY):
            if row_id < newest and end <= now:
                distrust = "UPDATE readings SET boot = ?, clock_offset = 0 WHERE seq > ? AND boot IS NULL"
                self._change(distrust, DISPROVED_BOOT, row_id)

    def _shorten_unfinished(self, row_id: int, next_start: int, next_end: int) -> None:
        """After a restart with a shorter `average_seconds`, end the unfinished row where the next begins."""
        new_end = "CASE WHEN start_s < ?2 THEN ?2 ELSE ?3 END"
        query = f"""UPDATE readings SET end_s = {new_end}, missed_s = max(missed_s - end_s + {new_end}, 0)
                    WHERE seq = ?1 AND missed_s AND boot IS NULL AND start_s <= ?2 AND {new_end} < end_s"""
        self._change(query, row_id, next_start, next_end)

    def _write(self, entry: StoredReading, row_id: int | None) -> None:
        """Insert or replace one row."""
        reading = entry.reading
        clock = entry.unsynced_clock
        boot, offset = (clock.boot, clock.offset) if clock else (None, None)
        # SQLite would store text or a NumPy scalar as it is, and that would later be taken for damage.
        numbers = [None if cell is None else float(cell) for cell in reading.row()]
        row = (row_id, entry.sent, boot, offset, bool(reading.night_zero), int(reading.missed_seconds), *numbers)
        marks = ", ".join("?" * len(row))
        columns = f"seq, sent, boot, clock_offset, night_zero, missed_s, {_READING_COLUMNS}"
        self._connection.execute(f"REPLACE INTO readings ({columns}) VALUES ({marks})", _bindable(row))


def _bindable(row: Sequence[Any]) -> list[Any]:
    """The row with NaN for None. SQLite takes both for NULL, and Python passes None to it several times slower."""
    return [math.nan if cell is None else cell for cell in row]
