"""Read the cells of a history file. Anything that could be read in two ways is refused, with its line."""

import csv
import gzip
import io
import math
import zlib
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NoReturn, TextIO
from zoneinfo import ZoneInfo

import numpy as np

from sunahead.arrays import Floats
from sunahead.errors import InputError, excerpt, nearest
from sunahead.files import encoding_of
from sunahead.quantities import COLUMNS

LONGEST_LINE = 65_536
MOST_LINES = 20_000_000
NO_VALUE = {"", "-", "--", "na", "n/a", "#n/a", "null", "none"}
EARLIEST, LATEST = 315_532_800, 4_102_444_800  # 1980 and 2100


@dataclass(frozen=True)
class Layout:
    """The name of the time column, the columns that must be there, and all that are read."""

    time: str
    required: tuple[str, ...]
    columns: tuple[str, ...]


HISTORY = Layout("time", ("power_w",), COLUMNS)


@dataclass(frozen=True)
class Cells:
    """Rows in the file's order."""

    times: Floats
    columns: dict[str, Floats]
    notes: list[str]


def parse(path: Path, timezone: ZoneInfo, layouts: Sequence[Layout] = (HISTORY,)) -> Cells:
    """Reads the first layout whose time column is in the header."""
    try:
        with path.open("rb") as raw:
            stream = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
            # Every cell that is used is ASCII, so the code page of any other text does not matter.
            with io.TextIOWrapper(stream, encoding_of(stream.peek(2)), errors="replace") as text:
                return _Reader(path, timezone).read(text, layouts)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: the gzip data is damaged or cut short; copy the file again") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); give the path of a history") from None


class _Reader:
    def __init__(self, path: Path, timezone: ZoneInfo) -> None:
        self._path, self._timezone = path, timezone
        self._line = 0
        self._times = array("d")
        self._repeated_hour: list[tuple[int, float]] = []
        self._notes: list[str] = []

    def read(self, text: TextIO, layouts: Sequence[Layout]) -> Cells:
        lines = self._lines(text)
        if (first := next(lines, None)) is None:
            raise InputError(f"{self._path}: is empty; a history starts with a line such as time,power_w")
        separator = max(",;\t", key=first.count)
        try:
            header = [name.strip().lower() for name in next(csv.reader([first], delimiter=separator))]
            time_at, places = self._places(header, next((one for one in layouts if one.time in header), layouts[0]))
            columns = {name: array("d") for name in places}
            for row in csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True):
                if len(row) != len(header):
                    row = self._refit(row, header)
                self._add_time(row[time_at])
                for name, place in places.items():
                    columns[name].append(self._number(name, row[place]))
        except csv.Error as error:
            self._fail(f"is not valid CSV ({error}); check the quotes")
        return Cells(self._settled_times(), {name: np.array(cells) for name, cells in columns.items()}, self._notes)

    def _fail(self, problem: str) -> NoReturn:
        raise InputError(f"{self._path}: line {self._line}: {problem}")

    def _lines(self, text: TextIO) -> Iterator[str]:
        while line := text.readline(LONGEST_LINE):
            self._line += 1
            if len(line) == LONGEST_LINE or "\0" in line:
                self._fail("is not CSV text; save the history as CSV in UTF-8")
            if self._line > MOST_LINES:
                self._fail(f"a history may have {MOST_LINES:,} lines; use fewer years or longer intervals")
            if line.strip(' \t\n,;"\x1a') and not line.startswith(("#", "sep=")):
                yield line

    def _places(self, header: list[str], layout: Layout) -> tuple[int, dict[str, int]]:
        known = (layout.time, *layout.columns)
        for name in (needed := (layout.time, *layout.required)):
            if name not in header:
                near = nearest(name, set(header) - set(known))
                remedy = f"if it is {excerpt(near)}, rename that" if near else f"start the file with {','.join(needed)}"
                self._fail(f'no "{name}" column in {excerpt(",".join(header))}; {remedy}')
        for name in header:
            if name in known and header.count(name) > 1:
                self._fail(f'there are two "{name}" columns; remove one')
            if name and name not in known:
                near = nearest(name, set(known) - set(header))
                self._notes.append(
                    f"ignored the column {excerpt(name)}" + (f'; did you mean "{near}"?' if near else "")
                )
        return header.index(layout.time), {name: header.index(name) for name in layout.columns if name in header}

    def _refit(self, row: list[str], header: list[str]) -> list[str]:
        """Forgive a separator at the end of the header or of a row, but not a cell too many or too few."""
        if "".join(row[len(header) :]).strip() or any(header[len(row) :]):
            self._fail(f"has {len(row)} cells and the header has {len(header)}; mend or remove the line")
        return row

    def _number(self, name: str, cell: str) -> float:
        try:
            return float(cell) if cell else math.nan
        except ValueError:
            if cell.strip().lower() not in NO_VALUE:
                self._fail(f"{name} is {excerpt(cell)}; write a plain number such as 1234.5, or leave the cell empty")
        return math.nan

    def _add_time(self, cell: str) -> None:
        try:
            moment = datetime.fromisoformat(cell.strip().upper())
            time = (moment if moment.tzinfo else moment.replace(tzinfo=self._timezone)).timestamp()
        except (ValueError, OverflowError):
            self._fail(f"time is {excerpt(cell)}; write it in ISO 8601, such as 2026-06-01T10:00:00Z")
        if not EARLIEST <= time < LATEST:
            self._fail(f"time is {excerpt(cell)}, outside 1980 to 2099; remove rows logged while the clock was unset")
        if not moment.tzinfo:
            later = moment.replace(tzinfo=self._timezone, fold=1).timestamp()
            if later < time and len(cell.strip()) > len("2026-06-01"):  # in some zones, midnight is what is skipped
                self._fail(
                    f"{excerpt(cell)} does not exist in {self._timezone}; add the offset to each time, Z for UTC"
                )
            if later > time:
                self._repeated_hour.append((len(self._times), later))
        self._times.append(time)

    def _settled_times(self) -> Floats:
        """When the clocks go back, a local time that does not move forward is the hour's second pass."""
        times = np.array(self._times)
        newest_first = len(times) > 1 and times[0] > times[-1]
        previous = -math.inf
        for row, later in reversed(self._repeated_hour) if newest_first else self._repeated_hour:
            if times[row] <= previous:
                times[row] = later
            previous = times[row]
        return times
