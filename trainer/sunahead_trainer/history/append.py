"""Add rows or cells to a history file as text, so that whatever else the file holds stays as it is.

The importer cannot do this: it keeps no cell's text, and forgives what could not be written back.
"""

import csv
import io
import math
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import NoReturn
from zoneinfo import ZoneInfo

from sunahead.base.errors import InputError, excerpt
from sunahead.base.files import atomic_write, encoding_of
from sunahead.base.quantities import COLUMNS, FORECAST_COLUMNS
from sunahead.base.times import iso
from sunahead_trainer.importer.cells.missing import PLAIN_MISSING
from sunahead_trainer.importer.files.packing import GZIP_ERRORS, MAX_LINE_LENGTH, unpacked

_REMEDY = "turn it into a history with sunahead-trainer import, or give --out a new name"


@dataclass(frozen=True, slots=True)
class PulledRow:
    """A row from a site. `previous_start` is the time that an earlier pull gave it, if the clock has since stepped.

    Where the site has several rows for one interval, all but one are `hidden`, and that one `replaces` their values.
    """

    row_id: int
    start: int
    trusted: bool
    final: bool
    values: Mapping[str, float]
    previous_start: int | None = None
    hidden: bool = False
    replaces: Sequence[Mapping[str, float]] = ()


@dataclass(frozen=True)
class HistoryTail:
    """Enough about a history file to append later rows without reading it, which for years of rows takes seconds.

    The fields' names and order are stored in the pull bookmark.
    """

    names: list[str]
    separator: str
    newest: int

    def can_take(self, rows: Sequence[PulledRow]) -> bool:
        names = set(self.names)
        is_unmoved = all(row.previous_start is None for row in rows)
        return is_unmoved and all(
            row.hidden or (row.start > self.newest and row.values.keys() <= names) for row in rows
        )

    def append(self, path: Path, rows: Sequence[PulledRow]) -> tuple[list[PulledRow], "HistoryTail"]:
        """Append the rows. Returns those that were added, and the new tail."""
        added = sorted(_one_per_time(rows).values(), key=lambda row: row.start)
        if not added:
            return [], self
        with atomic_write(path, extend=True) as out:
            writer = csv.writer(out, delimiter=self.separator, lineterminator="\n")
            writer.writerows(_cells(row, self.names) for row in added)
        return added, replace(self, newest=added[-1].start)


class HistoryFile:
    """A history file that takes rows at any time. Opening reads it through, so a bad file is refused untouched."""

    def __init__(self, path: Path, timezone: ZoneInfo, remedy: str = _REMEDY) -> None:
        self._path = path
        self._remedy = remedy
        self._timezone = timezone
        self._line_number = 0
        self._separator = ","
        self._header = ["time"]
        self._indexes: dict[str, int] = {}
        self._has_offsets = True
        self._times = array("q")
        repeated: list[tuple[int, int]] = []
        for number, cells in self._rows():
            earlier, later = self._parse_row(cells)
            self._times.append(earlier)
            if later > earlier:
                repeated.append((number, later))
        if repeated and self._times[0] > self._times[-1]:
            repeated.reverse()
        # When the clocks go back, a local time that does not move forward is the hour's second pass.
        previous = -math.inf
        for number, later in repeated:
            if self._times[number] <= previous:
                self._times[number] = later
            previous = self._times[number]

    @property
    def newest(self) -> int:
        return max(self._times, default=0)

    @property
    def times(self) -> Sequence[int]:
        """Each row's time, in the file's order."""
        return self._times

    def lacks_any(self, names: Sequence[str]) -> list[bool]:
        """Whether each row is missing a value in any of these columns."""
        if not self._indexes.keys() >= set(names):
            return [True] * len(self._times)
        indexes = [self._indexes[name] for name in names]
        return [any(_is_missing(cells[index]) for index in indexes) for _, cells in self._rows()]

    def copy_filled(self, out: Path, names: Sequence[str], rows: Iterable[Sequence[float]]) -> int:
        """Copy the file, with each row's values of these columns in its missing cells. Returns how many rows changed.

        A column that the file lacks is added at the end. NaN fills nothing.
        """
        header = [*self._header, *(name for name in names if name not in self._indexes)]
        lowercase = [name.strip().lower() for name in header]
        remaining = iter(rows)
        changed = 0
        with atomic_write(out) as file:
            write_row = csv.writer(file, delimiter=self._separator, lineterminator="\n").writerow
            for record in self._records():
                if isinstance(record, tuple):
                    write_row(header)
                elif isinstance(record, str):
                    file.write(record.rstrip("\r\n") + "\n")
                else:
                    cells = record + [""] * (len(header) - len(record))
                    values = zip(names, next(remaining), strict=True)
                    filled = cells.copy()
                    _fill_missing_cells(filled, lowercase, {n: value for n, value in values if not math.isnan(value)})
                    changed += filled != cells
                    write_row(filled)
        return changed

    def merge(self, rows: Sequence[PulledRow]) -> tuple[list[PulledRow], HistoryTail | None]:
        """Insert new rows, move re-dated ones, replace hidden ones and fill empty cells.

        Returns the rows that were added or took another's place, and the tail if the file was written.
        """
        by_time = _one_per_time(rows)
        names = [name.strip().lower() for name in self._header]
        pulled_names = {name for row in by_time.values() for name in row.values}
        names += [name for name in COLUMNS if name in pulled_names and name not in names]

        removed: set[int] = set()
        if moved := {row.previous_start: row for row in rows if row.previous_start is not None}:
            removed = {n for n, cells in self._rows() if _is_copy(cells, names, moved.get(self._times[n]))}
        existing = {time for number, time in enumerate(self._times) if time in by_time and number not in removed}
        added = sorted((row for row in by_time.values() if row.start not in existing), key=lambda row: row.start)
        updates = {time: by_time[time] for time in existing if by_time[time].final or by_time[time].replaces}
        if not (removed or added or updates):
            return [], None
        replacing = self._rewrite(names, removed, added, updates)
        kept = (time for number, time in enumerate(self._times) if number not in removed)
        return added + replacing, HistoryTail(names, self._separator, max(chain(kept, by_time), default=0))

    def _rewrite(
        self, names: list[str], removed: set[int], added: list[PulledRow], updates: dict[int, PulledRow]
    ) -> list[PulledRow]:
        """Copy the file with these column names, without the `removed` row numbers, and with the `added` rows.

        Returns those of the `updates` that replaced another row.
        """
        replacing = []
        pending = added[::-1]
        time_index = names.index("time")
        number = 0
        with atomic_write(self._path) as out:
            write_row = csv.writer(out, delimiter=self._separator, lineterminator="\n").writerow

            def write_pending_before(time: float) -> None:
                while pending and pending[-1].start < time:
                    write_row(_cells(pending.pop(), names))

            for record in self._records():
                if isinstance(record, tuple):
                    write_row([*record, *names[len(record) :]])
                elif isinstance(record, str):
                    out.write(record.rstrip("\r\n") + "\n")
                else:
                    time = self._times[number]
                    cells = record + [""] * (len(names) - len(record))
                    write_pending_before(time)
                    if not self._has_offsets:  # or the file would mix local times with UTC
                        cells[time_index] = iso(time)
                    if time in updates and number not in removed and _update_cells(cells, names, updates[time]):
                        replacing.append(updates[time])
                    if number not in removed:
                        write_row(cells)
                    number += 1
            write_pending_before(math.inf)
        return replacing

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        return enumerate(record for record in self._records() if isinstance(record, list))

    def _records(self) -> Iterator[str | tuple[str, ...] | list[str]]:
        """Yield each comment as its text, the header as a tuple, and each row as a list of cells."""
        has_header = False
        for line in self._lines():
            if line.startswith(("#", "sep=")):
                yield line
            elif line.strip(' \t\r\n,;"\x1a'):
                if not has_header:
                    self._separator = max(",;\t", key=line.count)
                try:
                    cells = next(csv.reader([line], delimiter=self._separator, skipinitialspace=True, strict=True))
                except csv.Error as error:
                    self._fail(f"is not valid CSV ({error})")
                yield self._trim_to_header(cells) if has_header else self._parse_header(cells)
                has_header = True
        if not has_header:
            yield tuple(self._header)

    def _lines(self) -> Iterator[str]:
        self._line_number = 0
        try:
            with self._path.open("rb") as raw:
                stream = unpacked(raw)
                with io.TextIOWrapper(stream, encoding_of(stream.peek(2))) as text:
                    while line := text.readline(MAX_LINE_LENGTH):
                        self._line_number += 1
                        if len(line) == MAX_LINE_LENGTH or "\0" in line:
                            self._fail("is not CSV text")
                        yield line
        except FileNotFoundError:
            return
        except UnicodeError:
            raise InputError(f"{self._path}: is not UTF-8 text; save it as CSV in UTF-8") from None
        except GZIP_ERRORS:
            raise InputError(f"{self._path}: the gzip data is damaged or cut short; restore the file") from None
        except OSError as error:
            raise InputError(f"{self._path}: cannot be read ({error.strerror})") from None

    def _parse_header(self, cells: list[str]) -> tuple[str, ...]:
        names = [cell.strip().lower() for cell in cells]
        self._indexes = {name: names.index(name) for name in ("time", *COLUMNS) if name in names}
        if "time" not in self._indexes or len(self._indexes) < 2:
            self._fail(f"{excerpt(self._separator.join(cells))} is not a history's header, such as time,power_w")
        if duplicates := [name for name in self._indexes if names.count(name) > 1]:
            self._fail(f'there are two "{duplicates[0]}" columns')
        self._header = cells
        return tuple(cells)

    def _trim_to_header(self, cells: list[str]) -> list[str]:
        width = len(self._header)
        if "".join(cells[width:]).strip() or any(self._header[len(cells) :]):
            self._fail(f"has {len(cells)} cells and the header has {width}")
        return cells[:width]

    def _parse_row(self, cells: list[str]) -> tuple[int, int]:
        """Check a row, and return its earlier and later Unix time. They differ only for a local time that repeats."""
        for name, index in self._indexes.items():
            if name != "time" and _parse_number(cells[index]) is None:
                self._fail(f"{name} is {excerpt(cells[index])}, which is not a plain number")
        text = cells[self._indexes["time"]]
        try:
            moment = datetime.fromisoformat(text.strip().upper())
            if moment.tzinfo:
                time = round(moment.timestamp())
                return time, time
            self._has_offsets = False
            earlier = round(moment.replace(tzinfo=self._timezone, fold=0).timestamp())
            later = round(moment.replace(tzinfo=self._timezone, fold=1).timestamp())
        except (ValueError, OverflowError):
            self._fail(f"time is {excerpt(text)}, which is not ISO 8601")
        if later < earlier:
            self._fail(f"{excerpt(text)} does not exist in {self._timezone}")
        return earlier, later

    def _fail(self, problem: str) -> NoReturn:
        raise InputError(f"{self._path}: line {self._line_number}: {problem}; {self._remedy}")


def _one_per_time(rows: Sequence[PulledRow]) -> dict[int, PulledRow]:
    """The rows that count, by time. Where the site has not said which, a trusted clock wins, and else the first."""
    by_time: dict[int, PulledRow] = {}
    for row in sorted((row for row in rows if row.values and not row.hidden), key=lambda row: not row.trusted):
        if row.start not in by_time or by_time[row.start].values in row.replaces:
            by_time[row.start] = row
    return by_time


def _update_cells(cells: list[str], names: list[str], row: PulledRow) -> bool:
    """Put a row in the place of one that it hides, or else fill the missing cells. Returns whether it replaced one."""
    numbers = {name: _parse_number(cell) for name, cell in zip(names, cells, strict=True) if name in COLUMNS}
    held = [values for values in row.replaces if values and values.items() <= numbers.items()]
    is_replacing = bool(held) and not row.values.items() <= numbers.items()
    for name in chain.from_iterable(held):
        cells[names.index(name)] = ""
    if held or row.final:
        _fill_missing_cells(cells, names, row.values)
    return is_replacing


def _fill_missing_cells(cells: list[str], names: list[str], values: Mapping[str, float]) -> None:
    for name, value in values.items():
        index = names.index(name)
        if _is_missing(cells[index]):
            cells[index] = str(value)


def _is_missing(cell: str) -> bool:
    return cell.strip().lower() in PLAIN_MISSING


def _cells(row: PulledRow, names: list[str]) -> list[str | float]:
    return [iso(row.start) if name == "time" else row.values.get(name, "") for name in names]


def _parse_number(cell: str) -> float | None:
    """The cell's number: NaN if it is missing, and None if it is not a number."""
    try:
        return float(cell)
    except ValueError:
        return math.nan if _is_missing(cell) else None


def _is_copy(cells: list[str], names: list[str], row: PulledRow | None) -> bool:
    """Whether the cells hold nothing that the row does not, but for a night's 0 W or the weather of the wrong time."""
    if row is None:
        return False
    values = {"power_w": 0, **row.values}
    filled = ((name, cell) for name, cell in zip(names, cells, strict=False) if name != "time" and cell.strip())
    return all(name in FORECAST_COLUMNS or _parse_number(cell) == values.get(name, math.nan) for name, cell in filled)
