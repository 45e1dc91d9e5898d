"""Split a sheet's lines into rows as wide as its header, a chunk at a time."""

import csv
import re
from collections.abc import Iterator
from datetime import tzinfo
from itertools import accumulate, chain, islice

from sunahead.base.errors import InputError
from sunahead_trainer.importer.cells.timestamps import is_date, is_time_of_day
from sunahead_trainer.importer.files.sheets import Sheet
from sunahead_trainer.importer.files.text import HOLE
from sunahead_trainer.importer.tables import damage
from sunahead_trainer.importer.tables.day_rows import find_day_rows
from sunahead_trainer.importer.tables.header import find_header
from sunahead_trainer.importer.tables.rows import Row, is_blank, split_lines

SAMPLE_LINES = 400
CELLS_PER_CHUNK = 40_000
MAX_QUOTED_LINES = 100
# If more of the first rows than this are short, the program that wrote them leaves out empty cells at the end.
MAX_CUT_SHARE = 0.1


class RowReader:
    """Finds a sheet's header when created, so that the caller can choose columns, and then yields its rows once.

    A row for each day is unfolded, and `header` is then that of the unfolded rows. If `is_strict` is set, a row that
    is short or unreadable is refused. Otherwise it is counted in `skipped`.
    """

    def __init__(self, sheet: Sheet) -> None:
        head = list(islice(sheet.lines, SAMPLE_LINES))
        written = find_header(sheet.name, list(map(damage.after_hole, head)), sheet.is_workbook)
        self.sheet = sheet
        self.is_strict = False
        self.skipped = damage.SkippedRows()
        self._day_rows = find_day_rows(written)
        self.header = self._day_rows.header if self._day_rows else written
        self._written = written
        self._lines = chain(head[written.line_count :], sheet.lines)
        self._rows_above = {filled_cells(row) for row in written.rows_above}
        self._named_width = max((heading.index + 1 for heading in written.headings if heading.parts), default=0)
        short_count = sum(len(row) < self._named_width for row in written.sample)
        has_many_short = short_count > max(MAX_CUT_SHARE * len(written.sample), 1) or short_count == len(written.sample)
        self._omits_empty_cells = sheet.is_workbook or has_many_short

    def chunks(self, site_zone: tzinfo) -> Iterator[tuple[list[Row], list[int]]]:
        """Yield rows and their line numbers."""
        width = len(self._written.headings)
        first_line = self._written.line_count + 1
        while lines := list(islice(self._lines, max(CELLS_PER_CHUNK // width, 1))):
            rows, line_numbers = self._split(lines, first_line)
            first_line += len(lines)
            if set(map(len, rows)) != {width}:
                rows = [
                    row if len(row) == width else self._resize(row, line)
                    for row, line in zip(rows, line_numbers, strict=True)
                ]
                line_numbers = [line for row, line in zip(rows, line_numbers, strict=True) if row]
                rows = [row for row in rows if row]
            if self._day_rows:
                rows, line_numbers = self._unfold(rows, line_numbers, site_zone)
            if rows:
                yield rows, line_numbers

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.sheet.name}: line {line}: {problem}")

    def skip_unreadable(self, line: int, problem: str) -> None:
        if self.is_strict:
            raise self.error(line, problem)
        self.skipped.add(damage.UNREADABLE, line, problem)

    def is_from_above(self, row: Row) -> bool:
        """Whether the row repeats the header or a title."""
        return filled_cells(row) in self._rows_above

    def _split(self, lines: list[str], first_line: int) -> tuple[list[Row], list[int]]:
        """Split lines into rows and their line numbers. If `lines` ends inside quotes, more are appended to it."""
        separator = self._written.separator
        if "".join(lines).count('"') % 2:
            for line in islice(self._lines, MAX_QUOTED_LINES):
                lines.append(line)
                if line.count('"') % 2:
                    break
        text = "".join(lines)
        if HOLE in text:
            lines = damage.without_holes(lines, first_line, self._written.separator_text, self.skipped)
        if "#" in text:
            lines = [line if line[:1] != "#" else "" for line in lines]
        line_numbers = list(range(first_line, first_line + len(lines)))
        try:
            rows = list(split_lines(lines, separator, strict=True))
        except csv.Error:  # a quote is left open, and must not swallow the lines after it
            return list(map(self._split_alone, lines, line_numbers)), line_numbers
        if len(rows) < len(lines):
            heights = (1 + "".join(row).count("\n") for row in rows[:-1])
            line_numbers = list(accumulate(heights, initial=first_line))
        return rows, line_numbers

    def _split_alone(self, line: str, line_number: int) -> Row:
        try:
            return next(split_lines([line], self._written.separator, strict=True), [])
        except csv.Error as error:
            self.skip_unreadable(line_number, f"is not valid CSV ({error}); check the quotes")
            return []

    def _resize(self, row: Row, line: int) -> Row:
        """The row at the header's width, or [] to drop it. Spare separators are allowed, but not a spare value."""
        if is_blank(row) or self.is_from_above(row):
            return []
        width = len(self._written.headings)
        time_index = self._written.time_index
        resized = (row + [""] * width)[:width]
        time_cell = resized[time_index].strip()
        is_long = bool("".join(row[width:]).strip())
        is_short = len(row) < self._named_width
        is_dated = is_date(time_cell) or is_time_of_day(time_cell) or time_cell.isdecimal()
        if is_long and self._day_rows and is_dated:
            self.skipped.add(damage.CLOCK_CHANGES, line)
            return []
        if is_dated and (is_long or (is_short and self.is_strict and not self.sheet.is_workbook)):
            self.skip_unreadable(line, f"has {len(row)} cells and the header has {width}; fix or remove the line")
            return []
        has_values = len(row) > time_index + 1
        is_whole = self._omits_empty_cells and (self.sheet.is_workbook or (has_values and (is_dated or not time_cell)))
        if is_short and not is_whole and (is_dated or re.match(r"\W*\d", time_cell) or not time_cell):
            self.skipped.add(damage.CUT_SHORT, line)
            return []
        return resized

    def _unfold(self, day_rows: list[Row], day_lines: list[int], zone: tzinfo) -> tuple[list[Row], list[int]]:
        assert self._day_rows
        rows: list[Row] = []
        line_numbers: list[int] = []
        for row, line in zip(day_rows, day_lines, strict=True):
            if is_blank(row) or self.is_from_above(row):
                continue
            if not re.search(r"\d", row[self._day_rows.date_index]):
                self.skipped.add(damage.UNDATED, line)
            elif self._day_rows.has_clock_change(row, zone):
                self.skipped.add(damage.CLOCK_CHANGES, line)
            else:
                rows += self._day_rows.unfold(row)
                line_numbers += [line] * (len(rows) - len(line_numbers))
        return rows, line_numbers


def filled_cells(row: Row) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, row)))
