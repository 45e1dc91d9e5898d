"""Parse a sheet's rows into timestamps and numbers, a chunk at a time, so that its text is never all in memory."""

import gc
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import tzinfo
from itertools import compress

import numpy as np
import pandas as pd

from sunahead.base.errors import InputError, excerpt
from sunahead.base.numeric import Ints
from sunahead.base.times import HOUR
from sunahead_trainer.importer.cells import names
from sunahead_trainer.importer.cells.growing import GrowingArray
from sunahead_trainer.importer.cells.numbers import NumberReader, parse_number
from sunahead_trainer.importer.cells.timestamps import TimestampReader, Timestamps, is_date, shape_of
from sunahead_trainer.importer.errors import NoReadingsError
from sunahead_trainer.importer.options import ImportOptions
from sunahead_trainer.importer.tables import damage
from sunahead_trainer.importer.tables.header import Header
from sunahead_trainer.importer.tables.reader import RowReader, filled_cells
from sunahead_trainer.importer.tables.rows import Row, is_blank
from sunahead_trainer.importer.tables.table import LongLayout, ParsedTable, TableForm
from sunahead_trainer.importer.tables.time_columns import TimeColumns, find_time_columns
from sunahead_trainer.importer.tables.titles import stated_date, title_names_end, zone_in_title

MAX_SENSORS = 2000
MAX_SAMPLED_COLUMNS = 100
UNIT_SAMPLE_CELLS = 30


def table_form(reader: RowReader, options: ImportOptions, site_zone: tzinfo) -> TableForm:
    header = reader.header
    time_columns = find_time_columns(reader.sheet.name, header, options, site_zone)
    samples = (dict.fromkeys(header.sample_cells(heading.index)[:UNIT_SAMPLE_CELLS]) for heading in header.headings)
    cell_units = (next(filter(None, (parse_number(cell).format.unit for cell in cells)), None) for cells in samples)
    return TableForm(
        headings=tuple(header.headings),
        cell_units=tuple(cell_units),
        separator=header.separator_text,
        time_columns=time_columns,
        stated_zone=time_columns.stated_zone(site_zone) or zone_in_title(header.rows_above),
        names_end=time_columns.names_end or title_names_end(header.rows_above),
        long_layout=_find_long_layout(header),
    )


def _find_long_layout(header: Header) -> LongLayout | None:
    def indexes_named(pattern: re.Pattern[str]) -> list[int]:
        return [heading.index for heading in header.headings if pattern.fullmatch(names.normalize(heading.name))]

    values = indexes_named(names.VALUE)
    unit = next(iter(indexes_named(names.UNIT)), None)
    for sensor in indexes_named(names.SENSOR):
        if values and any(parse_number(cell).format.text for cell in header.sample_cells(sensor)[:5]):
            return LongLayout(sensor, values[0], unit)
    return None


@contextmanager
def _garbage_collection_paused() -> Iterator[None]:
    """Pause the collector. Rows make no cycles, and searching millions of them takes as long as reading them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_garbage_collection_paused()
def parse_table(reader: RowReader, form: TableForm, indexes: Sequence[int], site_zone: tzinfo) -> ParsedTable:
    """Parse the times and the columns at `indexes`."""
    time_columns = form.time_columns
    sample_marks = _sample_decimal_marks(reader.header, time_columns)
    # Nobody who separates with commas writes a decimal comma without quotes, so there a point is decimal.
    known_mark = "." if form.separator == "," and "," not in sample_marks else ""
    number_readers = {index: NumberReader(known_mark) for index in indexes}
    time_reader = TimestampReader(site_zone)
    line_numbers = GrowingArray(np.int32)
    sensor_rows: dict[str, list[Ints]] = defaultdict(list)
    first_time_text = ""
    last_date = "" if time_columns.date_form else stated_date(reader.sheet, reader.header.rows_above)
    for rows, lines in reader.chunks(site_zone):
        columns: list[Sequence[str]] = list(zip(*rows, strict=True))
        texts, last_date = time_columns.join_cells(columns, last_date)
        if not time_columns.date_form:
            texts = damage.without_glued_clocks(texts)
        is_dated = time_reader.add_dated(texts)
        if not is_dated.all():
            for row in np.flatnonzero(~is_dated).tolist():
                _skip_undated(reader, rows[row], texts[row], time_columns, lines[row])
            columns = [list(compress(cells, is_dated)) for cells in columns]
        if form.long_layout:
            _group_by_sensor(reader, columns, form.long_layout, len(line_numbers), sensor_rows)
        for index, number_reader in number_readers.items():
            number_reader.add(columns[index])
        line_numbers.extend(np.array(lines)[is_dated])
        first_time_text = first_time_text or next(compress(texts, is_dated), "")

    if reader.skipped.counts[damage.UNREADABLE] > damage.MAX_UNREADABLE_SHARE * len(line_numbers):
        place, problem = reader.skipped.firsts[damage.UNREADABLE]
        raise NoReadingsError(f"{reader.sheet.name}: {place}: {problem}")
    timestamps = time_reader.finish()
    if not time_columns.date_form and not form.long_layout:
        _check_one_day(reader, timestamps, last_date)
    numbers = {index: number_reader.finish() for index, number_reader in number_readers.items()}
    return ParsedTable(
        form=form,
        sheet_names=[reader.sheet.name],
        first_rows=[0],
        line_numbers=line_numbers.finish(),
        timestamps=timestamps,
        first_time_text=first_time_text,
        columns=numbers,
        sensor_rows={sensor: np.concatenate(rows) for sensor, rows in sensor_rows.items()},
        decimal_marks=sample_marks.union(*(column.decimal_marks for column in numbers.values())),
        skipped=reader.skipped,
    )


def _sample_decimal_marks(header: Header, time_columns: TimeColumns) -> frozenset[str]:
    time_indexes = {heading.index for heading in time_columns.headings}
    indexes = set(range(min(len(header.headings), MAX_SAMPLED_COLUMNS))) - time_indexes
    cells = {cell for index in indexes for cell in header.sample_cells(index)}
    one_of_each_shape = {(shape_of(cell), cell.lstrip("-")[:1] == "0"): cell for cell in cells}.values()
    return frozenset(parse_number(cell).decimal_mark for cell in one_of_each_shape) - {""}


def _skip_undated(reader: RowReader, row: Row, time_text: str, time_columns: TimeColumns, line: int) -> None:
    """Skip a repeated header, a total, a remark or a row whose time is damaged. Refuse another header."""
    if is_blank(row) or reader.is_from_above(row):
        return
    cells = filled_cells(row)
    time_heading = time_columns.headings[0]
    if row[time_heading.index].strip() in time_heading.parts and len(cells) > 1:
        raise reader.error(line, "starts a table with other columns; put each table in a file of its own")
    has_number = any(not math.isnan(parse_number(cell).value) for cell in cells)
    if is_date(time_text) or (has_number and re.match(r"[\s'=\"]*\d|.*\d:\d\d", time_text)):
        reader.skip_unreadable(
            line,
            f"time is {excerpt(time_text)} in {time_columns.name}, which is not a date and time; write it as "
            "2026-06-01T10:00:00Z, or name another column with --column time=NAME",
        )
    else:
        reader.skipped.add(damage.UNDATED, line)


def _check_one_day(reader: RowReader, timestamps: Timestamps, date: str) -> None:
    """Refuse times of day that start again. Only the first or the last row may be the next midnight."""
    steps = np.diff(timestamps.seconds[1:-1])
    is_backwards = steps * np.sign(np.sign(steps).sum()) < -2 * HOUR
    if 0 < is_backwards.sum() < len(steps) / 4:
        raise NoReadingsError(
            f"{reader.sheet.name}: has the times of more than one day, but only the date {excerpt(date)}; "
            "add a column with the date"
        )


def _group_by_sensor(
    reader: RowReader,
    columns: list[Sequence[str]],
    layout: LongLayout,
    first_row: int,
    sensor_rows: dict[str, list[Ints]],
) -> None:
    """Note each sensor's rows in a chunk of a long table, and append each row's unit to its value."""
    sensor_codes, sensors = pd.factorize(np.array(columns[layout.sensor], dtype=object))
    if layout.unit is not None:  # a missing value has no unit, so the sensor's name cannot carry it
        pairs = zip(columns[layout.value], columns[layout.unit], strict=True)
        columns[layout.value] = [f"{value} {unit}" if value[-1:].isdecimal() else value for value, unit in pairs]
    for code, sensor in enumerate(sensors):
        sensor_rows[sensor.strip()].append(first_row + np.flatnonzero(sensor_codes == code))
        if len(sensor_rows) > MAX_SENSORS:
            raise InputError(f"{reader.sheet.name}: has over {MAX_SENSORS:,} sensors, which is the limit; export fewer")
