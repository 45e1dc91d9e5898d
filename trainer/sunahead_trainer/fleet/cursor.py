"""The pull bookmark: how far a history has been pulled. It lies beside it; losing it costs only a longer pull."""

import hashlib
import json
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sunahead.base.errors import InputError
from sunahead.base.records import from_json
from sunahead.base.state_file import StateFile, StateFileError
from sunahead_trainer.history.append import HistoryTail, PulledRow

VERSION = 1


@dataclass
class RowRun:
    """Rows with consecutive ids, whose starts are evenly spaced."""

    first_row_id: int
    first_start: int
    count: int = 1
    spacing_seconds: int = 0

    def start_of(self, row_id: int) -> int:
        return self.first_start + self.spacing_seconds * (row_id - self.first_row_id)


@dataclass
class PullCursor:
    """The position of a history in the database, `store_id`, of the site that it is pulled from.

    A row is final once no step of the site's clock can re-date it. `last_row` and `last_final_row` are each a row id
    and a start. `provisional` has the rows that were added to the history before they were final, so that they can be
    moved if they are re-dated. `tail` lets rows be appended without reading the history.
    """

    site_id: str
    store_id: int = 0
    last_row: list[int] | None = None
    last_final_row: list[int] | None = None
    provisional: list[RowRun] = field(default_factory=list)
    tail: HistoryTail | None = None

    @classmethod
    def read(cls, history: Path, site_id: str) -> "PullCursor":
        """The saved cursor of a history, or one at the beginning if either file is absent or cannot be used."""

        def parse(content: dict[str, Any], _: bytes) -> tuple[PullCursor, bool]:
            if content["checksum"] != _checksum(content["bookmark"]):
                raise ValueError("wrong checksum")
            return cls._from_json(content["bookmark"]), content["history"] == _file_digest(history)

        try:
            saved = _state_file(history).read(parse)
        except StateFileError:
            saved = None
        if saved is None:
            return cls(site_id)
        cursor, is_history_unchanged = saved
        if cursor.site_id != site_id:
            problem = f'was pulled from the site "{cursor.site_id}", not "{site_id}"'
            raise InputError(f"{history}: {problem}; choose another --out")
        if is_history_unchanged:
            return cursor
        # Someone else has written the history, so it may lack any row.
        return cls(site_id, cursor.store_id, provisional=cursor.provisional)

    def write(self, history: Path) -> None:
        bookmark = self._to_json()
        content = {"history": _file_digest(history), "checksum": _checksum(bookmark), "bookmark": bookmark}
        _state_file(history).write(content)

    @property
    def marks(self) -> list[list[int]]:
        """The rows to resume after, best first. The agent picks the first that still has the same start."""
        return [mark for mark in (self.last_row, self.last_final_row) if mark]

    @property
    def last_provisional_row_id(self) -> int:
        if not self.provisional:
            return 0
        run = self.provisional[-1]
        return run.first_row_id + run.count - 1

    def provisional_start(self, row_id: int) -> int | None:
        """The start under which a provisional row is in the history, or None for any other row."""
        position = bisect_right(self.provisional, row_id, key=lambda run: run.first_row_id)
        if position == 0:
            return None
        run = self.provisional[position - 1]
        return run.start_of(row_id) if row_id < run.first_row_id + run.count else None

    def drop_provisional_after(self, row_id: int) -> None:
        self.provisional = [run for run in self.provisional if run.first_row_id <= row_id]
        for run in self.provisional:
            run.count = min(run.count, row_id + 1 - run.first_row_id)

    def add_provisional(self, rows: Iterable[PulledRow]) -> None:
        for row in rows:
            if self.provisional and row.row_id == self.last_provisional_row_id + 1:
                run = self.provisional[-1]
                if run.count == 1:
                    run.spacing_seconds = row.start - run.first_start
                if row.start == run.start_of(row.row_id):
                    run.count += 1
                    continue
            self.provisional.append(RowRun(row.row_id, row.start))

    def _to_json(self) -> dict[str, Any]:
        """The stored form. Every release must write these keys in this order, since the checksum depends on it."""
        ending = None
        if self.tail:
            ending = {"names": self.tail.names, "separator": self.tail.separator, "newest": self.tail.newest}
        return {
            "site": self.site_id,
            "store": self.store_id,
            "latest": self.last_row,
            "settled": self.last_final_row,
            "loose": [[run.first_row_id, run.first_start, run.count, run.spacing_seconds] for run in self.provisional],
            "ending": ending,
        }

    @classmethod
    def _from_json(cls, bookmark: dict[str, Any]) -> "PullCursor":
        provisional = [RowRun(*_integers(run)) for run in bookmark["loose"]]
        marks = [_integers(bookmark[key]) if bookmark[key] else None for key in ("latest", "settled")]
        tail = from_json(HistoryTail, bookmark["ending"]) if bookmark["ending"] else None
        if tail and tail.separator not in (",", ";", "\t"):
            raise ValueError("not a separator")
        return cls(bookmark["site"], from_json(int, bookmark["store"]), marks[0], marks[1], provisional, tail)


def _integers(values: list[object]) -> list[int]:
    return [from_json(int, value) for value in values]


def _state_file(history: Path) -> StateFile:
    return StateFile(history.with_name(f".{history.name}.pulled"), VERSION)


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _checksum(bookmark: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(bookmark).encode()).hexdigest()[:16]
