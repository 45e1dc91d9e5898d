"""Unfold a table that has a row for each day and a column for each interval, as grid operators give them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo

from sunahead.base.times import DAY, HOUR, MINUTE
from sunahead.base.units import Dimension
from sunahead_trainer.importer.cells.names import is_flow, meaning_of, normalize
from sunahead_trainer.importer.cells.numbers import parse_number
from sunahead_trainer.importer.cells.timestamps import DATE_ORDERS, parse_timestamps
from sunahead_trainer.importer.tables.header import Header
from sunahead_trainer.importer.tables.headings import Heading
from sunahead_trainer.importer.tables.rows import Row, cell_at
from sunahead_trainer.importer.tables.time_columns import holds_dates
from sunahead_trainer.importer.tables.time_forms import mostly
from sunahead_trainer.importer.units import unit_in_name

# Some portals leave out the night's columns.
MIN_INTERVALS = 12
SAMPLE_DAYS = 10
# The intervals of a day, by how many numbered columns there are. Some tables have room for a day of 25 hours.
INTERVALS_BY_COUNT = {24: 24, 25: 24, 48: 48, 50: 48, 96: 96, 100: 96, 144: 144, 288: 288}
_NUMBERED = re.compile(r"(?:(?:h|he|hr|hour|stunde|heure|hora|ora|q|qh|sp|period|interval) )?(\d{1,3})(?: h| k?wh?)?")
# A title with a date says when the file was "exported", which is not a word for what it holds.
_DATE = re.compile(r"\d+[-./]\d+[-./]\d+")
_CLOCK = re.compile(r"(?<![\d:])(?:\d\d?[:h]\d\d(?::\d\d)?(?: ?[ap]m)?|\d\d? ?[ap]m)", re.IGNORECASE)


@dataclass(frozen=True)
class DayRows:
    """Where such a table has its date, and the labels that tell a day's rows apart if it has several.

    `starts` has the second of the day at which each interval starts, by its column. `header` is the unfolded table's.
    """

    date_index: int
    label_indexes: list[int]
    starts: dict[int, int]
    header: Header

    def unfold(self, row: Row) -> list[Row]:
        """A row for each interval: the date, the clock, perhaps the label, and the value."""
        date = cell_at(row, self.date_index)
        label = [" ".join(cell_at(row, index) for index in self.label_indexes)] if self.label_indexes else []
        starts = ((index, start) for index, start in self.starts.items() if start < DAY)
        return [
            [date, f"{start // HOUR}:{start % HOUR // MINUTE:02}", *label, cell_at(row, index)]
            for index, start in starts
        ]

    def has_clock_change(self, row: Row, zone: tzinfo) -> bool:
        """Whether it fills the columns of 23 or 25 hours as the clocks change. They then stand for other times."""
        day_count = sum(start < DAY for start in self.starts.values())
        filled = [bool(cell_at(row, index)) for index in self.starts]
        count = sum(filled)
        if 24 * count not in (23 * day_count, 25 * day_count) or not all(filled[:count]):
            return False
        dates = parse_timestamps([cell_at(row, self.date_index)], UTC)
        midnights = (dates.wall(order)[0] for order in DATE_ORDERS)
        starts = (datetime.fromtimestamp(time, UTC).replace(tzinfo=zone) for time in midnights if time > 0)
        return any(start.utcoffset() != (start + timedelta(days=1)).utcoffset() for start in starts)


def find_day_rows(header: Header) -> DayRows | None:
    if len(header.headings) <= MIN_INTERVALS:
        return None
    starts = _clock_starts(header.headings) or _numbered_starts(header.headings)
    others = [heading for heading in header.headings if heading.index not in starts]
    dates = [heading for heading in others if holds_dates(header, heading)]
    if not starts or not dates:
        return None
    date = dates[0]
    texts = [heading.index for heading in others if heading not in dates and _holds_text(header, heading)]
    label_indexes = [index for index in texts if _differs_within_a_day(header, date.index, index)]
    constants = [header.sample_cells(index)[0] for index in texts if len(set(header.sample_cells(index))) == 1]
    titles = [cell for row in header.rows_above[:-1] if not _DATE.search("".join(row)) for cell in row]
    value_name = _value_name([*constants, *titles], header.headings[min(starts)])
    names = [date.parts, ("time",), *([("name",), ("value",)] if label_indexes else [value_name])]
    headings = [Heading(index, parts) for index, parts in enumerate(names)]
    layout = DayRows(date.index, label_indexes, starts, header)
    sample = [unfolded for row in header.sample[:SAMPLE_DAYS] for unfolded in layout.unfold(row)]
    return replace(layout, header=replace(header, headings=headings, sample=sample))


def _clock_starts(headings: Sequence[Heading]) -> dict[int, int]:
    """For columns named by a time of day. If the last is midnight, each names the end of its interval."""
    clocks = {heading.index: match[0] for heading in headings if (match := _CLOCK.search(heading.name))}
    seconds = parse_timestamps([f"1970-01-01 {clock}" for clock in clocks.values()], UTC).seconds.tolist()
    times = {index: int(time) for index, time in zip(clocks, seconds, strict=True) if time >= 0}
    if len(times) < MIN_INTERVALS:
        return {}
    first, *_, last = times.values()
    if 0 < first <= HOUR and last % DAY == 0:
        return {index: (time or DAY) - first for index, time in times.items()}
    return times


def _numbered_starts(headings: Sequence[Heading]) -> dict[int, int]:
    """For columns that count a day's intervals, from 0 or from 1."""
    numbers = {
        heading.index: int(match[1]) for heading in headings if (match := _NUMBERED.fullmatch(normalize(heading.name)))
    }
    first = min(numbers.values(), default=0)
    is_count = first <= 1 and sorted(numbers.values()) == list(range(first, first + len(numbers)))
    if not is_count or len(numbers) not in INTERVALS_BY_COUNT:
        return {}
    return {index: (number - first) * DAY // INTERVALS_BY_COUNT[len(numbers)] for index, number in numbers.items()}


def _holds_text(header: Header, heading: Heading) -> bool:
    return mostly(lambda cell: parse_number(cell).format.text, header.sample_cells(heading.index))


def _differs_within_a_day(header: Header, date_index: int, index: int) -> bool:
    dates = {cell_at(row, date_index) for row in header.sample}
    return len({(cell_at(row, date_index), cell_at(row, index)) for row in header.sample}) >= 1.5 * len(dates)


def _value_name(remarks: Sequence[str], first_interval: Heading) -> tuple[str, ...]:
    """The word "value", then the first remark that says what it is, and the first unit that is stated."""
    meanings = [text for text in remarks if meaning_of(text, None) or is_flow(text)]
    units = [first_interval.unit, *map(unit_in_name, [*meanings, *remarks])]
    known_units = [unit.name for unit in units if unit and unit.dimension != Dimension.OTHER]
    return ("value", *meanings[:1], *known_units[:1])
