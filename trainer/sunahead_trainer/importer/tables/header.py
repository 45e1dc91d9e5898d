"""Find a table's separator, its first row of data and its header, from the first lines of a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

from sunahead.base.errors import InputError, excerpt
from sunahead_trainer.importer.cells.timestamps import is_date, is_time_of_day
from sunahead_trainer.importer.errors import NoReadingsError, NoRowsError, too_few_rows_error
from sunahead_trainer.importer.files.packing import MAX_LINE_LENGTH
from sunahead_trainer.importer.tables.data_rows import find_data_rows, first_data_row
from sunahead_trainer.importer.tables.fixed_width import FixedWidths
from sunahead_trainer.importer.tables.headings import Heading, read_headings
from sunahead_trainer.importer.tables.rows import Row, is_blank, split_lines

SEPARATORS = "\t;,|"
NOT_TABLES = ("<", "{", "[{", "%PDF")
MAX_COLUMNS = 2000
MAX_LINES_PER_ROW = 12


@dataclass(frozen=True)
class Header:
    """A table's layout. `line_count` lines come before the data, and hold `rows_above`; `sample` starts the data.

    `time_index` is the column by which the data was told from the rest.
    """

    separator: str | FixedWidths
    line_count: int
    headings: list[Heading]
    time_index: int
    rows_above: list[Row]
    sample: list[Row]

    @property
    def separator_text(self) -> str:
        return self.separator if isinstance(self.separator, str) else " "

    def sample_cells(self, index: int) -> list[str]:
        """A column's cells in the sample, without the empty ones."""
        return self._sample_columns[index] if index < len(self._sample_columns) else []

    @cached_property
    def _sample_columns(self) -> list[list[str]]:
        return [list(filter(None, map(str.strip, cells))) for cells in zip_longest(*self.sample, fillvalue="")]


def find_header(sheet_name: str, lines: Sequence[str], is_workbook: bool) -> Header:
    """Try each separator, then fixed widths, and take the header that fits the rows best."""
    text = "".join(lines)
    if not text.strip():
        raise NoRowsError(f"{sheet_name}: is empty; a history starts with a line such as time,power_w")
    separators = [","] if is_workbook else [separator for separator in SEPARATORS if separator in text]
    # Decimal commas split a row as evenly as its separator does, but not its header.
    candidates = [_header_with(lines, separator) for separator in separators]
    best = max(filter(None, candidates), key=_fit_score, default=None)
    is_poor = best is None or _fit_score(best)[0] < 0.5
    if is_poor and not is_workbook:
        spaced = _header_with(lines, FixedWidths.detect(lines) or " ")
        is_spaced = spaced is not None and (isinstance(spaced.separator, FixedWidths) or _fit_score(spaced)[0] == 1)
        best = max(filter(None, (best, spaced if is_spaced else None)), key=_fit_score, default=None)
    if best is None:
        has_one_line = sum(bool(line.strip()) for line in lines) == 1 and not text.lstrip().startswith(NOT_TABLES)
        if has_one_line:
            raise too_few_rows_error(sheet_name, 0)
        raise NoReadingsError(f"{sheet_name}: {_why_no_header(lines)}")
    if len(best.headings) > MAX_COLUMNS:
        raise InputError(f"{sheet_name}: has over {MAX_COLUMNS:,} columns, which is the limit; export fewer")
    return best


def _fit_score(header: Header) -> tuple[float, int]:
    """1 if most rows fit under the header, 0 if not, or 0.5 with no rows; and the number of named columns."""
    width = len(header.headings)
    fits = [len(row) > 1 and not "".join(row[width:]).strip() for row in header.sample]
    most_fit = round(sum(fits) / len(fits)) if fits else 0.5
    return most_fit, sum(bool(heading.parts) for heading in header.headings)


def _why_no_header(lines: Sequence[str]) -> str:
    numbers = [number for number, line in enumerate(lines, 1) if line.strip()]
    texts = [lines[number - 1].strip() for number in numbers]
    first_cells = [re.split(r"[\t;,|]", text)[0].strip('" ') for text in texts]
    if texts[0].startswith(NOT_TABLES):
        return "is a web page, XML, JSON or PDF, not a table; export or save it as CSV or xlsx"
    if all(map(is_date, texts[-3:])):
        return "has times but no column of readings; export it again with the PV power"
    if all(is_date(cell) or is_time_of_day(cell) or cell.isdecimal() for cell in first_cells[:2]):
        return f"line {numbers[0]}: the columns have no names; add a first line such as time,power_w"
    middle = len(texts) // 2
    return (
        f"line {numbers[middle]}: found no header above rows with a date, a time and a value, in lines such as "
        f"{excerpt(texts[middle])}; dates need a year, as in 2026-06-01 10:00, "
        "and daily or monthly totals are too coarse"
    )


def _header_with(lines: Sequence[str], separator: str | FixedWidths) -> Header | None:
    rows, start_lines = _split_sample(lines, separator)
    filled = [n for n, row in enumerate(rows) if not is_blank(row) and not row[0].startswith("sep=")]
    data = find_data_rows(rows, filled)
    dated, time_index = data.numbers, data.time_index
    first = first_data_row(rows, filled, data)
    if first is None:
        # A header with no rows, or with rows whose times cannot be read, which a later message will show.
        named = [n for n in filled if len(rows[n]) > 1 and rows[n][0].strip().lower() in ("time", "date")]
        if dated or not named:
            return None
        first = named[0] + 1
        time_index = 0
    line_count = start_lines[first] if first < len(rows) else len(lines)
    headings = read_headings(rows[:first], time_index, isinstance(separator, FixedWidths))
    rows_above = [rows[n] for n in filled if n < first]
    sample = [rows[n] for n in filled if n >= first and (n in dated or not dated)]
    return Header(separator, line_count, headings, time_index, rows_above, _without_odd_rows(sample))


def _without_odd_rows(sample: list[Row]) -> list[Row]:
    """Where nearly all rows have one width, the others are damaged, and would mislead."""
    for width, count in Counter(map(len, sample)).most_common(1):
        if count >= 0.9 * len(sample):
            return [row for row in sample if len(row) == width]
    return sample


def _split_sample(lines: Sequence[str], separator: str | FixedWidths) -> tuple[list[Row], list[int]]:
    """The rows, and the line on which each starts."""
    if not any('"' in line for line in lines):
        return list(split_lines(lines, separator)), list(range(len(lines)))
    rows, start_lines = [], []
    start = 0
    while start < len(lines):
        height = _row_height(lines[start : start + MAX_LINES_PER_ROW], separator) if isinstance(separator, str) else 1
        rows.append(next(split_lines(lines[start : start + height], separator), []))
        start_lines.append(start)
        start += height
    return rows, start_lines


def _row_height(lines: Sequence[str], separator: str) -> int:
    """How many lines the first row takes, since a name in quotes may run over a few."""
    heights = range(1, len(lines) + 1)
    height = next((n for n in heights if "".join(lines[:n]).count('"') % 2 == 0), 1)
    if height == 1 or sum(map(len, lines[:height])) >= MAX_LINE_LENGTH:
        return 1
    return height if len(list(split_lines(lines[:height], separator))) == 1 else 1
