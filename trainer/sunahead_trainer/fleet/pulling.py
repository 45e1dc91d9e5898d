"""Fetch what a site has stored since the last time, a chunk at a time."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sunahead.base.checked import CheckedMapping
from sunahead.base.errors import SunaheadError
from sunahead.base.quantities import COLUMNS
from sunahead.base.site import Site
from sunahead.outputs.requests import MAX_ANSWER_ROWS, ROW_HEAD
from sunahead.storage.database import MAX_ROWS as MAX_STORED_ROWS
from sunahead_trainer.fleet.cursor import PullCursor
from sunahead_trainer.fleet.remote import OfflineError, RemoteSite
from sunahead_trainer.history.append import HistoryFile, PulledRow
from sunahead_trainer.importer.times.zones import EARLIEST, LATEST

# What has arrived is saved this often, so that even a kill does not send the pull back to its start.
SAVE_SECONDS = 30.0
SAVE_ROWS = 200_000
MIN_ANSWER_ROWS = 10
BUSY_WAIT_SECONDS = 0.5
MAX_EXACT_INTEGER = 2**53


@dataclass
class PullCounts:
    """How many rows were fetched, added to the history, and moved in it because the site had re-dated them."""

    fetched: int = 0
    added: int = 0
    moved: int = 0


class Pull:
    """One pull into a history file. It resumes where the last one ended, and keeps what it has if it is cut short."""

    def __init__(self, site: Site, path: Path) -> None:
        self._site = site
        self._path = path
        self._cursor = PullCursor.read(path, site.id)
        if not self._cursor.marks:  # with marks, the file is as the last pull left it
            HistoryFile(path, site.timezone)  # raises if rows cannot be added to it
        self._unsaved: list[PulledRow] = []
        self._counts = PullCounts()
        self._rows_per_answer = MAX_ANSWER_ROWS
        self._saved_at = time.monotonic()

    def run(self, remote: RemoteSite, on_chunk: Callable[[PullCounts], None] = lambda _: None) -> PullCounts:
        try:
            while self._take_answer(self._request(remote)):
                on_chunk(self._counts)
                if len(self._unsaved) >= SAVE_ROWS or time.monotonic() - self._saved_at >= SAVE_SECONDS:
                    self._save_if_safe()
        except (SunaheadError, KeyboardInterrupt) as error:
            self._save_if_safe()
            if self._counts.added and isinstance(error, SunaheadError):
                kept = f"{self._counts.added:,} rows were added to {self._path}, and the next pull goes on from there"
                raise type(error)(f"{error}. {kept}") from None
            raise
        self._save()
        return self._counts

    def _request(self, remote: RemoteSite) -> CheckedMapping:
        """Ask for the next rows. A site that is salvaging or re-dating its rows has the timeout to finish."""
        began = time.monotonic()
        while True:
            try:
                return remote.request("history/get", self._request_parameters)
            except SunaheadError as error:
                is_busy = not isinstance(error, OfflineError) and remote.read("history/rows").get("busy")
                if not is_busy or time.monotonic() - began >= remote.timeout_seconds:
                    raise
                time.sleep(BUSY_WAIT_SECONDS)

    def _request_parameters(self, tries: int) -> dict[str, Any]:
        if tries:  # the broker may have a small packet limit, or the line may be slow
            self._rows_per_answer = max(self._rows_per_answer // 3, MIN_ANSWER_ROWS)
        cursor = self._cursor
        is_provisional = cursor.last_row != cursor.last_final_row
        limit = self._rows_per_answer
        return {"store": cursor.store_id, "marks": cursor.marks, "provisional": is_provisional, "limit": limit}

    def _take_answer(self, answer: CheckedMapping) -> bool:
        """Take in an answer's rows, and return whether the site has more."""
        store_id = answer.integer("store", -(2**31), 2**31)
        after_row_id = answer.integer("after", 0, MAX_EXACT_INTEGER)
        rows = _parse_rows(answer, after_row_id)
        has_more = answer.flag("more")
        if (has_more and not rows) or self._counts.fetched > 2 * MAX_STORED_ROWS:
            answer.fail("the history has no end")
        if store_id != self._cursor.store_id:
            self._save()
            self._cursor = PullCursor(self._site.id, store_id)
        while self._unsaved and self._unsaved[-1].row_id > after_row_id:  # the clock has stepped during this pull
            self._unsaved.pop()
        for row in rows:
            previous_start = self._cursor.provisional_start(row.row_id)
            has_moved = previous_start not in (None, row.start)
            self._unsaved.append(replace(row, previous_start=previous_start) if has_moved else row)
            self._cursor.last_row = [row.row_id, row.start]
            if row.final:
                self._cursor.last_final_row = self._cursor.last_row
        self._counts.fetched += len(rows)
        return has_more

    def _save_if_safe(self) -> None:
        """Save, unless provisional rows are still to come: a moved row could land on one that has yet to move."""
        if self._unsaved and self._unsaved[-1].row_id >= self._cursor.last_provisional_row_id:
            self._save()

    def _save(self) -> None:
        rows = self._unsaved
        if not rows:
            return
        self._unsaved = []
        written = self._write_history(rows)

        cursor = self._cursor
        # Only a row that a pull wrote, now or earlier, may ever be moved.
        movable_ids = {row.row_id for row in written}
        movable_ids |= {row.row_id for row in rows if cursor.provisional_start(row.row_id) == row.start}
        cursor.drop_provisional_after(0 if any(row.final for row in rows) else rows[0].row_id - 1)
        cursor.add_provisional(row for row in rows if row.row_id in movable_ids and not row.final)
        if self._path.exists():
            cursor.write(self._path)
        moved = sum(row.previous_start is not None for row in written)
        self._counts.added += len(written) - moved
        self._counts.moved += moved
        self._saved_at = time.monotonic()

    def _write_history(self, rows: list[PulledRow]) -> list[PulledRow]:
        """Append the rows, or else merge them in, and return those that the history did not have."""
        # A row outside these years was dated by a clock that was never set.
        rows = [row if EARLIEST <= row.start < LATEST else replace(row, hidden=True) for row in rows]
        # Read again, since someone may have written the file in the meantime.
        tail = PullCursor.read(self._path, self._site.id).tail
        if tail and tail.can_take(rows):
            written, self._cursor.tail = tail.append(self._path, rows)
        else:
            written, new_tail = HistoryFile(self._path, self._site.timezone).merge(rows)
            self._cursor.tail = new_tail or tail
        return written


def _parse_rows(answer: CheckedMapping, after_row_id: int) -> list[PulledRow]:
    """The rows, each with what the site says of the others that have its interval. An older agent says nothing."""
    hidden_ids = answer.values.get("hidden", [])
    if not isinstance(hidden_ids, list) or any(type(row_id) is not int for row_id in hidden_ids):
        answer.fail("hidden must be a list of places")
    hidden = set(hidden_ids)
    replaced: dict[int, list[Mapping[str, float]]] = {}
    for row in _parse_table(answer, answer.values.get("replaced", [])):
        replaced.setdefault(row.start, []).append(row.values)

    rows = []
    for row in _parse_table(answer, answer.values.get("rows")):
        if row.row_id <= after_row_id:
            answer.fail("has rows out of order")
        after_row_id = row.row_id
        if row.row_id in hidden:
            rows.append(replace(row, hidden=True))
        else:
            rows.append(replace(row, replaces=replaced[row.start]) if row.start in replaced else row)
    return rows


def _parse_table(answer: CheckedMapping, table: object) -> Iterator[PulledRow]:
    names = answer.texts("columns")
    head = len(ROW_HEAD)
    if names[:head] != ROW_HEAD or not isinstance(table, list):
        answer.fail(f"must have rows, and columns that begin with {', '.join(ROW_HEAD)}")
    for cells in table:
        has_all_columns = isinstance(cells, list) and len(cells) == len(names)
        if not has_all_columns or any(type(cell) is not int for cell in cells[:head]):
            answer.fail("has a row that does not fit its columns")
        row_id, start, trusted, final = cells[:head]
        if row_id >= MAX_EXACT_INTEGER or abs(start) >= MAX_EXACT_INTEGER:
            answer.fail("has rows out of order")
        values = {name: cell for name, cell in zip(names, cells, strict=True) if name in COLUMNS and cell is not None}
        if not all((type(value) is float and math.isfinite(value)) or type(value) is int for value in values.values()):
            answer.fail("has a value that is not a number")
        yield PulledRow(row_id, start, bool(trusted), bool(final), values)
