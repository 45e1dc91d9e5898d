"""Tell the rows of readings from the titles and names above them: by a date, else a time of day, else numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from sunahead_trainer.importer.cells.numbers import parse_number
from sunahead_trainer.importer.cells.timestamps import is_date, is_time_of_day
from sunahead_trainer.importer.tables.headings import MAX_HEADER_ROWS, names_time
from sunahead_trainer.importer.tables.rows import Row, cell_at

MAX_DATE_INDEX = 40
MAX_CLOCK_INDEX = 6
# A row of this many cells is no title, even if all but its first are times of day or numbers.
MIN_WIDE_ROW = 24
_NUMBER = re.compile(r"\s*[+-]?\d[\d.,]*\s*")
_LETTER = re.compile(r"[^\W\d]")


@dataclass(frozen=True)
class DataRows:
    """The numbers of the rows that look like readings, and the column that most likely holds their time."""

    numbers: set[int]
    time_index: int


def find_data_rows(rows: Sequence[Row], filled: Sequence[int]) -> DataRows:
    """`filled` has the numbers of the rows that are not blank."""
    split = [n for n in filled if len(rows[n]) > 1]
    dates = {(n, index) for n in split for index, cell in enumerate(rows[n][:MAX_DATE_INDEX]) if is_date(cell)}
    dated = _in_fullest_column(dates)
    if len(dated.numbers) > 0.9 * len(filled):
        return dated
    clocks = {(n, index) for n in split for index, cell in enumerate(rows[n][:MAX_CLOCK_INDEX]) if is_time_of_day(cell)}
    timed = _in_fullest_column(clocks)
    is_mostly_timed = len(timed.numbers) > max(len(filled) / 4, 2 * len(dated.numbers - timed.numbers))
    if is_mostly_timed or (split and split[-1] in timed.numbers and len(timed.numbers) >= len(dated.numbers)):
        # Some files date only a day's first row. A date in a row with no time of day is a title's.
        dated = _in_fullest_column({(n, index) for n, index in dates if n in timed.numbers})
        return DataRows(dated.numbers | timed.numbers, (dated if dated.numbers else timed).time_index)
    if len(dated.numbers) <= len(filled) / 3:
        numeric = _numeric_rows(rows, split)
        if len(numeric.numbers - dated.numbers) >= len(dated.numbers) and numeric.numbers:
            return numeric
    return dated


def first_data_row(rows: Sequence[Row], filled: Sequence[int], data: DataRows) -> int | None:
    """The first that has names above it, and a number in it or another such row after it. A title may be dated too."""

    def other_cells(n: int) -> Row:
        return [cell for index, cell in enumerate(rows[n]) if index != data.time_index]

    for position, n in enumerate(filled):
        if n not in data.numbers:
            continue
        above = [k for k in filled[max(position - MAX_HEADER_ROWS, 0) : position] if k not in data.numbers]
        if not any(len(rows[k]) > MIN_WIDE_ROW or _LETTER.search("".join(other_cells(k))) for k in above):
            continue
        following = filled[min(position + 1, len(filled) - 1)]
        has_number = any(cell.strip() and not parse_number(cell).format.text for cell in other_cells(n))
        if following in data.numbers or has_number:
            return n
    return None


def _in_fullest_column(cells: set[tuple[int, int]]) -> DataRows:
    """Of cells by row and column, those in the first column that has nearly as many as any."""
    counts = Counter(index for _, index in cells)
    max_count = max(counts.values(), default=0)
    time_index = min((index for index, count in counts.items() if count >= 0.8 * max_count), default=0)
    return DataRows({n for n, index in cells if index == time_index}, time_index)


def _numeric_rows(rows: Sequence[Row], split: Sequence[int]) -> DataRows:
    """The rows with a number under the last row of words above most of them. A title may hold numbers too."""
    has_number = {n: any(map(_NUMBER.fullmatch, rows[n])) for n in split}
    runs = [list(run) for is_numeric, run in groupby(split, has_number.get) if is_numeric]
    if not runs:
        return DataRows(set(), 0)
    longest = max(runs, key=len)
    width = min(len(rows[n]) for n in longest[:3])
    first_seen = {tuple(rows[n]): n for n in reversed(split)}  # a logger may write its header again at each start
    worded = [n for n in first_seen.values() if n < longest[0] and not has_number[n] and len(rows[n]) >= width - 1]
    if not worded:
        return DataRows(set(), 0)
    nearest_first = sorted(worded, reverse=True)[:MAX_HEADER_ROWS]
    time_indexes = (index for n in nearest_first for index in range(width) if names_time(cell_at(rows[n], index)))
    return DataRows({n for n in split if n > nearest_first[0] and has_number[n]}, next(time_indexes, 0))
